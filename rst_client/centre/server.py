"""The centre's listeners."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path

from rst_client.centre.session import Audience, StationSession
from rste.calls.conversation import Conversation
from rste.calls.server import Session, Switchboard
from rste.fs import DiskFileSystem
from rste.links.address import Address
from rste.links.lines import Listener
from rste.users import User, Users


class Centre(Switchboard):
    most_callers = 1000

    def __init__(self, folder: Path, audience: Audience | None = None) -> None:
        super().__init__()
        self.folder = folder
        self._fs = DiskFileSystem(folder)
        self._audience = audience

    async def users(self) -> Users:
        return await asyncio.to_thread(Users, self._fs)

    def open_session(self, talk: Conversation, user: User) -> Session:
        # An earlier call of the same station is dead, and must not write beside the new one.
        for caller in self.callers:
            if caller.session and caller.session.user == user:
                self.dismiss(caller)
        return StationSession(talk, user, self._fs, self._audience)

    @asynccontextmanager
    async def listening(self, addresses: Sequence[Address]) -> AsyncIterator[list[Listener]]:
        listeners = [Listener(address, self.folder, self.answer) for address in addresses]
        running = [asyncio.create_task(listener.run()) for listener in listeners]
        try:
            yield listeners
        finally:
            for work in running:
                work.cancel()
            await asyncio.wait(running)
