"""FILE SYSTEM: the one task that touches the station's files."""

import asyncio
from typing import Any

from rste import text
from rste.fs.storage import Storage
from rste.messages.control import Status, StorageJob
from rste.task import Context, Task, handler


class FileSystemTask(Task):
    name = "filesystem"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._storage = Storage(context.fs)

    async def status(self) -> Status:
        events = await asyncio.to_thread(self._storage.events.all)
        space = await asyncio.to_thread(self._storage.fs.space)
        undelivered = sum(not event.delivered for event in events)
        facts = {"events": len(events), "undelivered": undelivered, "free_bytes": space.free_bytes}
        stored = f"{text.count(len(events), 'event')}, {undelivered} undelivered"
        return Status(facts, (f"{stored}, {text.size(space.free_bytes)} free",))

    @handler
    async def on_storage_job(self, message: StorageJob[Any]) -> Any:
        return await asyncio.to_thread(message.run, self._storage)
