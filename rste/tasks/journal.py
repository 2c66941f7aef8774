"""JOURNAL: keeps the troubles that the operator should hear of."""

import logging

from rste.messages.control import Trouble
from rste.task import Task, handler

log = logging.getLogger(__name__)


class Journal(Task):
    name = "journal"

    @handler
    async def on_trouble(self, message: Trouble) -> None:
        log.warning("%s: %s", message.topic, message.text)
