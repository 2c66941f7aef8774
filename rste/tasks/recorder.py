"""RECORDER: keeps the recent samples, and cuts an event from them for each trigger."""

import asyncio
import logging
from collections import deque

from rste.block import Block
from rste.dsp.vote import Trigger
from rste.errors import RsteError, describe
from rste.formats import mseed
from rste.formats.report import Report, Vote
from rste.messages.control import Trouble
from rste.messages.detection import ForceTrigger, Scanned
from rste.messages.events import EventDrafted
from rste.task import Context, Task, handler
from rste.times import to_iso, to_ns

log = logging.getLogger(__name__)


class Recorder(Task):
    name = "recorder"
    capacity = 16

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._recent: deque[Block] = deque()
        self._waiting: list[Trigger] = []  # for their last samples
        self._until_ns: int | None = None

    @handler
    async def on_scanned(self, message: Scanned) -> None:
        self._recent.extend(message.blocks)
        self._waiting.extend(message.triggers)
        self._until_ns = None if message.last else message.until_ns
        for trigger in list(self._waiting):
            if message.last or self._window_ns(trigger)[1] <= message.until_ns:
                self._waiting.remove(trigger)
                await self._record(trigger)
        needed_ns = min([message.open_since_ns, *(trigger.start_ns for trigger in self._waiting)])
        needed_ns -= to_ns(self.config.recorder.pre_event_s)
        while self._recent and (message.last or self._recent[0].end_ns < needed_ns):
            self._recent.popleft()

    @handler
    async def on_force_trigger(self, message: ForceTrigger) -> int:
        if self._until_ns is None:
            raise RsteError("no samples are coming in, so there is nothing to record")
        duration_ns = to_ns(min(message.duration_s, self.config.recorder.longest_event_s))
        self._waiting.append(
            Trigger(self._until_ns, self._until_ns + duration_ns, (), message.cause)
        )
        return self._until_ns

    def _window_ns(self, trigger: Trigger) -> tuple[int, int]:
        settings = self.config.recorder
        post_event_s = settings.post_event_s if trigger.votes else 0
        return trigger.start_ns - to_ns(settings.pre_event_s), trigger.end_ns + to_ns(post_event_s)

    async def _record(self, trigger: Trigger) -> None:
        cut = (block.between(*self._window_ns(trigger)) for block in self._recent)
        chosen = (block.select(self.config.recorder.channels) for block in cut if len(block))
        if not (blocks := [block for block in chosen if block.channels]):
            log.warning("the trigger at %s has no channel to record", to_iso(trigger.start_ns))
            return
        report = self._describe(trigger, blocks)
        waveform = await asyncio.to_thread(mseed.encode, blocks)
        try:
            await self.storage(lambda storage: storage.events.add_draft(report, waveform))
        except (RsteError, OSError) as error:
            lost = f"the event at {report.trigger_time} could not be stored: {describe(error)}"
            await self.bus.publish(Trouble("disk", lost))
            return
        self.bus.offer(EventDrafted())

    def _describe(self, trigger: Trigger, blocks: list[Block]) -> Report:
        votes = [
            Vote(channel=channel, time=to_iso(time_ns), peak_ratio=round(peak_ratio, 1))
            for channel, time_ns, peak_ratio in trigger.votes
        ]
        return Report(
            station=self.config.station.code,
            cause=trigger.cause,
            trigger_time=to_iso(trigger.start_ns),
            start_time=to_iso(min(block.start_ns for block in blocks)),
            end_time=to_iso(max(block.time_ns(len(block) - 1) for block in blocks)),
            input=self.context.replay_input,
            channels=sorted({channel for block in blocks for channel in block.channels}),
            votes=votes,
            score=max((vote.peak_ratio for vote in votes), default=0.0),
        )
