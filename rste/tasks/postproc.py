"""POSTPROC: completes each draft event, also those that a crash left behind."""

import logging

from rste.errors import RsteError, describe
from rste.formats.report import Report
from rste.messages.control import Trouble
from rste.messages.events import EventDrafted, EventStored
from rste.task import Task, handler

log = logging.getLogger(__name__)


class PostProcessor(Task):
    name = "postproc"

    async def start(self) -> None:
        self.bus.offer(EventDrafted())

    @handler
    async def on_event_drafted(self, message: EventDrafted) -> None:
        try:
            while draft := await self.storage(lambda storage: storage.events.next_draft()):
                await self._complete(draft[0])
                self.bus.mailboxes[self.name].note_progress()
        except (RsteError, OSError) as error:
            await self.bus.publish(Trouble("disk", f"an event stays a draft: {describe(error)}"))

    async def _complete(self, report: Report) -> None:
        await self.storage(lambda storage: storage.events.complete(report))
        log.info("event %s at %s, score %.1f", report.id, report.trigger_time, report.score)
        await self.bus.publish(EventStored(report))
