"""One client, from its first command to its last packet."""

import asyncio
import re
from collections.abc import AsyncIterator
from dataclasses import dataclass

from rste.errors import RsteError
from rste.fs.loop import Stretch
from rste.mailbox import Bus
from rste.messages.archive import ListLoop
from rste.seedlink import info
from rste.seedlink.feed import Shared, StationFeed
from rste.seedlink.handshake import Handshake
from rste.seedlink.ring import Ring

_LONGEST_LINE_BYTES = 255
_BUFFER_BYTES = 16_384
_PATIENCE_S = 300  # for a command of the handshake, and for a client that reads nothing
_LINGER_S = 10


@dataclass(frozen=True)
class Offer:
    """What the server has for a client."""

    bus: Bus
    ring: Ring
    hold_s: float
    description: str
    channels: frozenset[str]  # those that the config promises


class Connection:
    def __init__(
        self, offer: Offer, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._offer, self._reader, self._writer = offer, reader, writer
        self._commands = self._read_commands()
        writer.transport.set_write_buffer_limits(_BUFFER_BYTES)

    async def serve(self) -> None:
        stations = self._stations(await self._offer.bus.request(ListLoop()))
        handshake = Handshake(stations, self._offer.description)
        while not handshake.done:
            words = await asyncio.wait_for(anext(self._commands, None), _PATIENCE_S)
            if words is None:
                return
            if not await self._answer_info(words):
                await self._send(handshake.answer(words).encode("ascii", "replace"))
        async with asyncio.TaskGroup() as group:
            transfer = group.create_task(self._transfer(handshake))
            async for words in self._commands:
                await self._answer_info(words)
            transfer.cancel()

    async def _transfer(self, handshake: Handshake) -> None:
        offer = self._offer
        shared = Shared(offer.bus, offer.ring, offer.hold_s, self._send, asyncio.Lock())
        async with asyncio.TaskGroup() as group:
            for subscription in handshake.subscriptions:
                group.create_task(StationFeed(shared, subscription).run())
        await self._send(b"END")
        await asyncio.sleep(_LINGER_S)  # it is for the client to hang up
        self._writer.close()

    async def _answer_info(self, words: list[str]) -> bool:
        if words[0] != "INFO":
            return False
        offer, level = self._offer, "".join(words[1:])
        stored = [] if level == "ID" else await offer.bus.request(ListLoop())
        stations = self._stations(stored)
        await self._send(info.answer(level, offer.description, offer.ring, stations, stored))
        return True

    def _stations(self, stored: list[Stretch]) -> set[str]:
        channels = {*self._offer.channels, *self._offer.ring.progress, *(s.channel for s in stored)}
        return {channel.rsplit(".", 2)[0] for channel in channels}

    async def _read_commands(self) -> AsyncIterator[list[str]]:
        """The words of each line, until the client says BYE or hangs up."""
        rest = b""
        while data := await self._reader.read(4096):
            *lines, rest = re.split(b"[\r\n]", rest + data)
            if max(map(len, [*lines, rest])) > _LONGEST_LINE_BYTES:
                raise RsteError(f"a command has more than {_LONGEST_LINE_BYTES} bytes")
            for line in lines:
                if (words := line.decode("ascii", "replace").upper().split()) == ["BYE"]:
                    return
                if words:
                    yield words

    async def _send(self, data: bytes) -> None:
        self._writer.write(data)
        try:
            async with asyncio.timeout(_PATIENCE_S):
                await self._writer.drain()
        except TimeoutError:
            raise RsteError(f"it has read nothing for {_PATIENCE_S} s") from None
        await asyncio.sleep(0)  # a fast client must not have the event loop to itself
