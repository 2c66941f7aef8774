"""Calling a station from the operator's terminal."""

import os
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path

from rst_client.progress import showing_progress
from rste.calls.client import Client, Credentials, calling
from rste.calls.receiving import Disk, Received, in_thread
from rste.fs import DiskFileSystem
from rste.links.address import Address
from rste.terminal import ask_password

USER_VARIABLE = "RSTE_USER"
_RESUMABLE_BYTES = 2000  # below this, asking what the station has costs more than sending it


def local_disk(folder: Path) -> Disk:
    folder.mkdir(parents=True, exist_ok=True)
    return in_thread(DiskFileSystem(folder))


class Station(Client):
    """A client that works with local files."""

    async def get(self, pattern: str, folder: Path) -> list[Path]:
        files: list[Received] = await self.download([pattern], local_disk(folder))
        return [folder / file.path for file in files]

    async def put(self, *paths: Path) -> None:
        with ExitStack() as stack:
            files = [(path.name, stack.enter_context(path.open("rb"))) for path in paths]
            if sum(path.stat().st_size for path in paths) > _RESUMABLE_BYTES:
                await self.ask_for_parts()
            await self.upload(files)
        await self.reply()


@asynccontextmanager
async def call(station: str) -> AsyncIterator[Station]:
    address = Address.parse(station)
    user = address.options.get("user") or os.environ.get(USER_VARIABLE) or "operator"
    needs_password = address.options.get("login") != "none"
    password = ask_password(f"Password for {user}") if needs_password else ""
    async with (
        calling(address, Credentials(user, password), Station) as client,
        showing_progress(client.talk),
    ):
        yield client
