"""DETECTOR: scans the samples for triggers, and hands both to the recorder."""

import logging
from collections import Counter, defaultdict

from rste import text
from rste.config import Config
from rste.dsp.handover import Handover
from rste.dsp.trigger import Findings
from rste.messages.control import Status
from rste.messages.detection import Scanned
from rste.messages.samples import Samples, StreamBreak
from rste.messages.scope import Glimpse
from rste.task import Context, Task, handler
from rste.times import to_iso, to_ns

log = logging.getLogger(__name__)

_LOG_EVERY_S = 600  # of data time, so that a bad cable does not flood the log
_CHANNELS_NAMED = 4


class Detector(Task):
    name = "detector"
    capacity = 128

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._detection = Handover(self.config.detector.plan(self.config.recorder.longest_event_s))
        self._until_ns = 0
        self._triggered = False
        self._triggers = 0
        self._rejected: Counter[str] = Counter()
        self._unlogged: dict[str, Counter[str]] = defaultdict(Counter)  # by kind and channel
        self._logged_ns = 0

    async def reconfigure(self, old: Config) -> None:
        self._detection.change_to(self.config.detector.plan(self.config.recorder.longest_event_s))

    async def finish(self) -> None:
        findings = self._detection.close()
        self._logged_ns = 0
        self._take_stock(findings)
        until_ns = self._until_ns
        await self.bus.publish(Scanned((), until_ns, findings.triggers, until_ns, last=True))

    async def status(self) -> Status:
        watched = len(self._detection.pipeline.channels)
        state = "triggered" if self._triggered else "quiet" if watched else "idle"
        facts = {"state": state, "channels": watched, "triggers": self._triggers}
        line = f"{state}; {text.count(self._triggers, 'trigger')} since the start"
        if rejected := ", ".join(text.count(n, kind) for kind, n in self._rejected.items()):
            line += f"; rejected {rejected}"
        return Status(facts | {"rejected": dict(self._rejected)}, (line,))

    @handler
    async def on_samples(self, message: Samples) -> None:
        blocks, self._until_ns = message.blocks, message.until_ns
        found = self._detection.feed(blocks, self._until_ns)
        self._take_stock(found)
        self.bus.offer(Glimpse(blocks, found.levels, found.judged_ns, self._triggered))
        await self.bus.publish(
            Scanned(
                blocks,
                self._until_ns,
                found.triggers,
                found.open_since_ns,
                False,
                found.in_progress,
            )
        )

    @handler
    async def on_stream_break(self, message: StreamBreak) -> None:
        await self.finish()

    def _take_stock(self, findings: Findings) -> None:
        self._triggered = bool(findings.in_progress)
        self._triggers += sum(t.cause == "trigger" and not t.goes_on for t in findings.triggers)
        for _, channel, kind in findings.rejections:
            self._rejected[kind] += 1
            self._unlogged[kind][channel] += 1
        if self._unlogged and abs(self._until_ns - self._logged_ns) >= to_ns(_LOG_EVERY_S):
            for kind, counts in self._unlogged.items():
                worst = ", ".join(f"{c} {n}" for c, n in counts.most_common(_CHANNELS_NAMED))
                when = to_iso(self._until_ns, "seconds")
                log.info("rejected %s by %s: %s", text.count(counts.total(), kind), when, worst)
            self._unlogged.clear()
            self._logged_ns = self._until_ns
