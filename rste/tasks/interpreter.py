"""COMMAND INTERPRETER: runs callers' commands. Nothing here ever reaches a shell."""

import asyncio
from collections.abc import Awaitable

from rste import commands
from rste.messages.control import Attachment, RunCommand
from rste.task import Task, handler


class Interpreter(Task):
    name = "interpreter"

    @handler
    async def on_run_command(self, message: RunCommand) -> Awaitable[str | Attachment]:
        """Only starts the command, so that a slow one holds up no other caller."""
        call = commands.Call(self, message.user, message.folder)
        return asyncio.create_task(commands.run(call, message.line))
