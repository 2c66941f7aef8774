"""All that waits for the centre."""

import logging
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace

from rste.dispatch import plan, tiers
from rste.dispatch.ledger import Ledger
from rste.errors import RsteError, describe
from rste.fs.events import Event
from rste.fs.storage import Storage
from rste.kermit.events import Note
from rste.mailbox import NoReplyError
from rste.task import Task

log = logging.getLogger(__name__)

_MOST_NOTES = 64
_UNREADABLE_BYTES = 2**62


class Outbox:
    def __init__(self, task: Task) -> None:
        self.ledger = Ledger()
        self.notes: deque[Note] = deque(maxlen=_MOST_NOTES)  # urgent, and not yet confirmed
        self.must_redial = False  # for a config on probation
        self.missing: set[str] = set()  # events that the centre is known not to have whole
        self._task = task
        self._costs_bytes: dict[tuple[str, str], int] = {}

    async def open(self) -> None:
        try:
            self.ledger = await self._task.disk(Ledger.load)
        except (RsteError, OSError, TypeError) as error:  # the centre will say what it has
            log.error("the dispatcher's ledger starts afresh: %s", describe(error))

    async def save(self) -> None:
        """On a failing disk the ledger goes on in memory, so that nothing is sent twice."""
        try:
            await self._task.disk(self._snapshot().save)
        except NoReplyError:  # the station is shutting down
            pass
        except (RsteError, OSError) as error:
            log.error("the dispatcher's ledger is not saved: %s", describe(error))

    def drop_note(self, note: Note) -> None:
        if note in self.notes:
            self.notes.remove(note)

    async def waiting(self) -> list[Event]:
        ledger = self._snapshot()

        def sift(storage: Storage) -> tuple[list[Event], list[str]]:
            lacking = [event for event in storage.events.all() if ledger.lacks(event, event.send)]
            return lacking, [one for one in ledger.sent if one not in storage.events]

        waiting, gone = await self._task.storage(sift)
        for event_id in gone:
            self.ledger.sent.pop(event_id, None)
        ids = {event.id for event in waiting}
        self.missing &= ids
        self._costs_bytes = {key: cost for key, cost in self._costs_bytes.items() if key[0] in ids}
        return waiting

    async def next_batch(self, reserve_bytes: int = 0) -> list[plan.Parcel]:
        allowance_bytes = self.ledger.allowance_bytes(self._task.config.dispatcher, time.time_ns())
        return await plan.next_batch(
            await self.waiting(), self.ledger, allowance_bytes - reserve_bytes, self._cost_bytes
        )

    async def mark_sent(self, batch: list[plan.Parcel]) -> None:
        for parcel in batch:
            self.ledger.sent[parcel.event_id] = parcel.tier

        def mark_delivered(storage: Storage) -> None:
            for parcel in batch:
                if parcel.tier == "waveform":
                    with suppress(RsteError, OSError):  # deleted meanwhile, or the disk fails
                        storage.events.mark_delivered(parcel.event_id)

        await self._task.storage(mark_delivered)
        await self.save()

    def _snapshot(self) -> Ledger:
        """For a job off the event loop."""
        return replace(self.ledger, sent=dict(self.ledger.sent))

    async def _cost_bytes(self, event_id: str, tier: str) -> int:
        if (event_id, tier) not in self._costs_bytes:
            try:
                cost_bytes = await tiers.cost_bytes(self._task, event_id, tier)
            except (RsteError, OSError) as error:  # one bad file must not block the others
                log.error("event %s cannot be sent: %s", event_id, describe(error))
                if isinstance(error, OSError | NoReplyError):  # which may pass
                    return _UNREADABLE_BYTES
                cost_bytes = _UNREADABLE_BYTES
            self._costs_bytes[event_id, tier] = cost_bytes
        return self._costs_bytes[event_id, tier]
