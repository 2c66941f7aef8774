"""RECORDER: stores an event for each trigger, command and scheduled window."""

import asyncio
import logging
from itertools import filterfalse

from rste.config import Config
from rste.cutter import Cut, Cutter
from rste.errors import RsteError, describe
from rste.formats import mseed
from rste.formats.report import Report
from rste.fs import eventlog
from rste.messages.control import Status, Trouble
from rste.messages.detection import ForceTrigger, Scanned, SetFreeRun
from rste.messages.events import EventDrafted
from rste.task import Context, Task, handler
from rste.times import NS_PER_S, from_iso

log = logging.getLogger(__name__)

_FREE_RUN_MARK = "private/free-run"  # an empty file, so that a free run outlasts a reboot
_REMEMBERED = 100  # events
_SLACK_NS = 2 * NS_PER_S


class Recorder(Task):
    name = "recorder"
    capacity = 16

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._cutter = Cutter(self.config.recorder)
        self._unfinished: dict[object, str] = {}  # the latest file of each event that goes on
        self._earlier: list[Report] = []  # whose samples a source may send again after a crash

    async def start(self) -> None:
        if not self.context.replay_input:
            mark = await self.storage(lambda storage: storage.fs.stat(_FREE_RUN_MARK))
            self._cutter.set_free_run(mark is not None)
            if any(getattr(source, "backfills", False) for source in self.config.sources.values()):
                self._earlier = await self.storage(lambda s: s.events.latest_reports(_REMEMBERED))

    async def reconfigure(self, old: Config) -> None:
        self._cutter.configure(self.config.recorder)

    async def finish(self) -> None:
        await self._record(self._cutter.close())

    async def status(self) -> Status:
        runs_free = self._cutter.runs_free
        return Status({"free_run": runs_free}, ("free run, until `record stop`",) * runs_free)

    @handler
    async def on_scanned(self, message: Scanned) -> None:
        blocks, triggers = message.blocks, message.triggers
        cuts = self._cutter.feed(blocks, message.until_ns, triggers, message.open_since_ns)
        await self._record(cuts + self._cutter.close() if message.last else cuts)

    @handler
    async def on_force_trigger(self, message: ForceTrigger) -> int:
        return self._cutter.force(message.duration_s, message.cause)

    @handler
    async def on_set_free_run(self, message: SetFreeRun) -> bool:
        if message.running:
            await self.storage(lambda storage: storage.fs.write(_FREE_RUN_MARK, b""))
        else:
            await self.storage(lambda storage: storage.fs.delete(_FREE_RUN_MARK))
        was_running = self._cutter.runs_free
        self._cutter.set_free_run(message.running)
        return was_running

    async def _record(self, cuts: list[Cut]) -> None:
        for cut in filterfalse(self._was_recorded, cuts):
            trigger = cut.trigger
            event = trigger.cause, trigger.net, trigger.start_ns
            origin = {
                "input": self.context.replay_input,
                "continues": self._unfinished.pop(event, None),
            }
            report = await asyncio.to_thread(cut.report, self.config.station.code)
            report = report.model_copy(update=origin)
            if cut.blocks:
                report = await self._store(
                    report, await asyncio.to_thread(mseed.encode, cut.blocks)
                )
            elif trigger.votes:
                log.warning("the trigger at %s has no channel to record", report.trigger_time)
            if trigger.goes_on and (latest := report.id or report.continues):
                self._unfinished[event] = latest
            if cut.blocks or trigger.votes:
                await self._enter(report, (trigger.end_ns - trigger.piece_start_ns) / NS_PER_S)
            self.bus.mailboxes[self.name].note_progress()

    def _was_recorded(self, cut: Cut) -> bool:
        """A detector that has just started may trigger a little earlier or later."""
        trigger = cut.trigger
        return any(
            (report.cause, report.net) == (trigger.cause, trigger.net)
            and from_iso(report.start_time) - _SLACK_NS <= trigger.piece_start_ns
            and trigger.end_ns <= from_iso(report.end_time) + _SLACK_NS
            for report in self._earlier
        )

    async def _store(self, report: Report, waveform: bytes) -> Report:
        try:
            draft = await self.storage(lambda storage: storage.events.add_draft(report, waveform))
        except (RsteError, OSError) as error:
            lost = f"the event at {report.trigger_time} could not be stored: {describe(error)}"
            await self.bus.publish(Trouble("disk", lost))
            return report
        self.bus.offer(EventDrafted())
        return draft

    async def _enter(self, report: Report, duration_s: float) -> None:
        try:
            await self.storage(lambda storage: eventlog.add(storage.fs, report, duration_s))
        except (RsteError, OSError) as error:
            log.error("the event log misses %s: %s", report.trigger_time, describe(error))
