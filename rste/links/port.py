"""Serial ports."""

import asyncio
import errno
import os
import re
import select
from contextlib import suppress
from dataclasses import dataclass

from serial import Serial
from serial_asyncio_fast import SerialTransport

from rste.kermit.framing import SEVEN_BITS
from rste.links.address import Address
from rste.links.link import READ_BYTES, Link, LinkError

_FIRST_PACKET = re.compile(rb"\x01[ -\x7f] [A-Z]")  # a mark, a length, number 0 and a type


@dataclass
class Port(Link):
    """A line that is always there: a call begins with a first packet, and not with noise."""

    _first: bytes = b""

    async def answer(self) -> None:
        heard = b""
        while not _FIRST_PACKET.search(heard.translate(SEVEN_BITS)):
            if not (data := await self.read()):
                raise LinkError("the port has gone")
            heard = heard[-3:] + data
        self._first = heard

    async def read(self) -> bytes:
        first, self._first = self._first, b""
        return first or await super().read()

    async def close(self) -> None:
        try:
            await super().close()
        finally:  # output that flow control holds back would keep the port open for good
            if (port := self.writer.get_extra_info("serial")) and port.is_open:
                with suppress(Exception):  # pyserial lets termios' own errors through
                    port.reset_output_buffer()


class _Transport(SerialTransport):
    def _fatal_error(self, exc: BaseException, message: str = "") -> None:
        """Without the library's traceback: the reader gets the error, and tells of it."""
        self._abort(exc)

    def _write_data(self, data: bytes | bytearray | memoryview) -> None:
        """The library's own spins, and so stops the station, once the port's buffer is full."""
        self._remove_writer()
        if os.name == "posix" and not select.select([], [self._serial], [], 0)[1]:
            self._write_buffer.append(data)
            self._ensure_writer()
        else:
            super()._write_data(data)


async def open_streams(address: Address) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    options = address.options
    try:
        port = await asyncio.to_thread(
            Serial,
            address.device,
            baudrate=int(options.get("baud", 9600)),
            bytesize=7 if address.seven_bit else 8,
            parity=options.get("parity", "none")[0].upper(),
            xonxoff=options.get("flow") == "xonxoff",
            rtscts=options.get("flow") == "rtscts",
            exclusive=True,
        )
    except Exception as error:  # pyserial lets termios' own errors through
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if number else str(error)
        reason = "another program is using it" if number == errno.EAGAIN else reason
        raise LinkError(f"cannot open {address.device}: {reason}") from None
    loop, reader = asyncio.get_running_loop(), asyncio.StreamReader(READ_BYTES)
    protocol = asyncio.StreamReaderProtocol(reader)
    return reader, asyncio.StreamWriter(_Transport(loop, protocol, port), protocol, reader, loop)


async def open_port(address: Address) -> Port:
    return Port(*await open_streams(address), address.device, seven_bit=address.seven_bit)
