"""Serial ports."""

import asyncio
import errno
import os
from dataclasses import dataclass

from serial_asyncio_fast import open_serial_connection

from rste.links.address import Address
from rste.links.link import READ_BYTES, Link, LinkError


@dataclass
class Port(Link):
    """A line that is always there: a call begins with the first bytes that arrive."""

    _first: bytes = b""

    async def answer(self) -> None:
        self._first = await self.read()
        if not self._first:
            raise LinkError("the port has gone")

    async def read(self) -> bytes:
        first, self._first = self._first, b""
        return first or await super().read()


async def open_streams(address: Address) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    options = address.options
    if "://" in address.device:  # pyserial would take it for one of its own network handlers
        raise LinkError(f"{address.device} is not a device")
    try:
        return await open_serial_connection(
            url=address.device,
            baudrate=int(options.get("baud", 9600)),
            bytesize=7 if address.seven_bit else 8,
            parity=options.get("parity", "none")[0].upper(),
            xonxoff=options.get("flow") == "xonxoff",
            rtscts=options.get("flow") == "rtscts",
            exclusive=True,
            limit=READ_BYTES,
        )
    except Exception as error:  # pyserial lets termios' own errors through
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if number else str(error)
        reason = "another program is using it" if number == errno.EAGAIN else reason
        raise LinkError(f"cannot open {address.device}: {reason}") from None


async def open_port(address: Address) -> Port:
    return Port(*await open_streams(address), address.device, seven_bit=address.seven_bit)
