"""An event in each of the tiers in which it can travel."""

import asyncio

from rste.calls.conversation import Attachment
from rste.errors import RsteError
from rste.formats import bulletin, packing, preview
from rste.formats.report import Report
from rste.fs.events import EventStore
from rste.fs.storage import Storage
from rste.task import Task

# Around a file on the line: its name, size and hash.
_FILE_OVERHEAD_BYTES = 90


async def bulletins(task: Task, event_ids: list[str]) -> bytes:
    """Without those of events that have gone, or cannot be read."""

    def encode(store: EventStore, event_id: str) -> bytes:
        try:
            event = store.get(event_id)
            return bulletin.encode(store.report(event_id), event.waveform_bytes)
        except (RsteError, OSError):
            return b""

    return await task.storage(lambda s: b"".join(encode(s.events, one) for one in event_ids))


def _files(tier: str, report: Report, waveform: bytes) -> list[Attachment]:
    """For a preview or a waveform. The report comes last, since it marks an event as whole."""
    if tier == "preview":
        return [Attachment(f"{report.id}.preview.mseed", preview.make(report, waveform))]
    return [
        Attachment(f"{report.id}.mseed", waveform),
        Attachment(f"{report.id}.json", report.to_bytes()),
    ]


def _packed_bytes(attachments: list[Attachment]) -> int:
    return sum(len(packing.pack(a.name, a.data)[1]) + _FILE_OVERHEAD_BYTES for a in attachments)


async def load(task: Task, event_id: str, tier: str) -> list[Attachment]:
    def read(storage: Storage) -> tuple[Report, bytes]:
        storage.events.get(event_id)
        return storage.events.report(event_id), storage.events.waveform(event_id)

    return await asyncio.to_thread(_files, tier, *await task.storage(read))


async def cost_bytes(task: Task, event_id: str, tier: str) -> int:
    return await asyncio.to_thread(_packed_bytes, await load(task, event_id, tier))
