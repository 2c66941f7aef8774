"""CONFIG: checks a new config, stores it, and only then tells the other tasks."""

import asyncio
import logging

from rste.config.load import decode
from rste.config.remote import merge
from rste.messages.control import ActivateConfig, ConfigChanged, Status
from rste.task import Task, handler

log = logging.getLogger(__name__)


class ConfigTask(Task):
    name = "config"

    async def status(self) -> Status:
        latest = (await self.storage(lambda storage: storage.configs.history()))[-1]
        facts = {"version": latest.number, "since": latest.time, "origin": latest.origin}
        return Status(facts, (f"version {latest.number}, {latest.origin}, {latest.time}",))

    @handler
    async def on_activate(self, message: ActivateConfig) -> str:
        source = decode(message.data, message.name)
        running_source = await self.storage(lambda storage: storage.configs.source())
        merged = await asyncio.to_thread(merge, source, message.name, running_source, self.config)
        origin = f"{message.name} from {message.user}"
        number = await self.storage(lambda storage: storage.configs.activate(merged.source, origin))
        changed = [key for key, table in merged.config if table != getattr(self.config, key)]
        self.config = merged.config
        await self.bus.publish(ConfigChanged(merged.config))
        summary = f"config {number} is running; changed: {', '.join(changed) or 'nothing'}"
        log.info("%s (%s)", summary, origin)
        return f"{summary}; kept as they were: {', '.join(merged.kept)}" if merged.kept else summary
