"""DETECTOR: scans the samples for triggers, and hands both to the recorder."""

from dataclasses import replace

from rste.block import Block
from rste.config import Config
from rste.dsp.scan import Scanner
from rste.dsp.tuning import choose_bands
from rste.dsp.vote import Ballot, Trigger
from rste.messages.control import Status
from rste.messages.detection import Scanned
from rste.messages.samples import Samples, StreamBreak
from rste.task import Context, Task, handler
from rste.times import to_ns

_END_OF_TIME_NS = 2**63


class Detector(Task):
    name = "detector"
    capacity = 128

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._scanners: dict[tuple[str, ...], Scanner] = {}
        self._ballot = self._new_ballot()
        self._until_ns = 0
        self._triggers = 0

    async def reconfigure(self, old: Config) -> None:
        if (old.detector, old.recorder) != (self.config.detector, self.config.recorder):
            await self.bus.publish(Scanned((), self._until_ns, self._close(), self._until_ns))

    async def status(self) -> Status:
        state = "triggered" if self._ballot.triggered else "quiet" if self._scanners else "idle"
        facts = {"state": state, "triggers": self._triggers}
        return Status(facts, (f"{state}; triggers since the start: {self._triggers}",))

    @handler
    async def on_samples(self, message: Samples) -> None:
        for block in message.blocks:
            self._scan(block.select(self.config.detector.channels))
        self._until_ns = message.until_ns
        for channels, scanner in list(self._scanners.items()):
            if scanner.end_ns + scanner.delay_ns < message.until_ns:
                self._ballot.add(self._scanners.pop(channels).close())
        # Twice the delay: a silent channel is only now known to have gone dead back then.
        delay_ns = max((scanner.delay_ns for scanner in self._scanners.values()), default=0)
        counted_ns = message.until_ns - 2 * delay_ns
        triggers = self._count(counted_ns)
        open_since_ns = self._ballot.open_since_ns(counted_ns)
        in_progress = tuple(self._ballot.in_progress(message.until_ns))
        await self.bus.publish(
            Scanned(message.blocks, message.until_ns, triggers, open_since_ns, False, in_progress)
        )

    @handler
    async def on_stream_break(self, message: StreamBreak) -> None:
        until_ns = self._until_ns
        await self.bus.publish(Scanned((), until_ns, self._close(), until_ns, last=True))

    def _scan(self, block: Block) -> None:
        if not block.channels:
            return
        settings = self.config.detector
        if (scanner := self._scanners.get(block.channels)) and not scanner.is_continued_by(block):
            self._ballot.add(self._scanners.pop(block.channels).close())
        if block.channels not in self._scanners:
            bands = choose_bands(
                block.rate_hz, settings.low_hz, settings.high_hz, settings.sta_s, settings.lta_s
            )
            if not bands:
                return
            ratios = settings.model_dump(include={"on_ratio", "off_ratio"}, exclude_none=True)
            scanner = Scanner(block, [replace(band, **ratios) for band in bands])
            self._scanners[block.channels] = scanner
        self._ballot.add(self._scanners[block.channels].scan(block))

    def _count(self, until_ns: int) -> tuple[Trigger, ...]:
        triggers = tuple(self._ballot.count(until_ns))
        self._triggers += len(triggers)
        return triggers

    def _close(self) -> tuple[Trigger, ...]:
        """End any trigger in progress, and start afresh."""
        while self._scanners:
            self._ballot.add(self._scanners.popitem()[1].close())
        triggers = self._count(_END_OF_TIME_NS)
        self._ballot = self._new_ballot()
        return triggers

    def _new_ballot(self) -> Ballot:
        settings = self.config.detector
        longest_ns = to_ns(self.config.recorder.longest_event_s)
        return Ballot(settings.votes, to_ns(settings.window_s), to_ns(settings.hold_s), longest_ns)
