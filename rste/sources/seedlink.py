"""A SeedLink 3 client that resumes where it left off.

Packets are framed by their fixed size, so a damaged record costs that record alone.
"""

import asyncio
import re
import time
from contextlib import closing
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import count
from typing import ClassVar, Self
from urllib.parse import unquote

from pydantic import Field, model_validator

from rste.block import Block, Quality
from rste.config.section import SettingError
from rste.errors import RsteError
from rste.formats import mseed
from rste.seedlink.ring import SEQUENCES
from rste.sources.device import Device, Session, host_and_port, split_options
from rste.times import to_datetime, to_ns

_STREAM = re.compile(
    r"(?P<network>[A-Z0-9?*]{1,2})[_.](?P<station>[A-Z0-9?*]{1,5})"
    r"(?::(?P<selectors>[A-Z0-9?!. -]{1,200})"
    r"|\.(?P<location>[A-Z0-9?-]{0,2})\.(?P<code>[A-Z0-9?]{3}))?"
)
_HEADER = re.compile(rb"SL(?:(?P<number>[0-9A-Fa-f]{6})|INFO [ *])")
_BURST_RECORDS, _BURST_PAUSE_S = 50, 0.05  # a back-fill must leave time for the other tasks


@dataclass(frozen=True)
class _Stream:
    network: str
    station: str
    selectors: tuple[str, ...] = ()

    @property
    def code(self) -> str:
        return f"{self.network}.{self.station}"


class SeedLink(Device):
    own_clock: ClassVar[bool] = True
    backfills: ClassVar[bool] = True

    idle_timeout_s: float = Field(default=120, gt=0, le=86_400)

    @model_validator(mode="after")
    def _can_be_asked_for(self) -> Self:
        host_and_port(self.url, 18000)
        self._streams("XX.RSTE")
        return self

    async def acquire(self, session: Session) -> None:
        reader, writer = await asyncio.open_connection(*host_and_port(self.url, 18000))
        with closing(writer):
            streams = await self._negotiate(reader, writer, session)
            session.connected()
            for received in count(1):
                if not (header := _HEADER.fullmatch(start := await reader.readexactly(8))):
                    raise RsteError(f"the server sent {start!r} where a packet should start")
                record = await reader.readexactly(mseed.RECORD_BYTES)
                if header["number"] and (block := _decode(record, session)):
                    session.deliver(block)
                    _mark_place(session, streams, int(header["number"], 16), block)
                if received % _BURST_RECORDS == 0:
                    await asyncio.sleep(_BURST_PAUSE_S)

    def _streams(self, station_code: str) -> list[_Stream]:
        path = split_options(self.url)[0].partition("://")[2].partition("/")[2]
        streams: dict[tuple[str, str], tuple[str, ...]] = {}
        for entry in (unquote(path).upper().strip("/ ") or station_code).split(","):
            if not (found := _STREAM.fullmatch(entry.strip())):
                examples = "AM_R1234, GE_WLF:BH? or GE.WLF.00.BHZ"
                raise SettingError("url", f"{entry!r} is not a stream; write them as {examples}")
            selectors = found["selectors"] or (found["location"] or "") + (found["code"] or "")
            key = found["network"], found["station"]
            streams[key] = (*streams.get(key, ()), *selectors.split())
        return [_Stream(*key, selectors) for key, selectors in streams.items()]

    async def _negotiate(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, session: Session
    ) -> list[_Stream]:
        async def ask(command: str) -> bytes:
            writer.write(command.encode() + b"\r\n")
            try:
                return await reader.readuntil(b"\n")
            except asyncio.LimitOverrunError:
                return b""

        if not (await ask("HELLO")).lower().startswith(b"seedlink"):
            raise RsteError("what answers there is not a SeedLink server")
        await reader.readuntil(b"\n")
        accepted = []
        for stream in (wanted := self._streams(session.station_code)):
            if not (await ask(f"STATION {stream.station} {stream.network}")).startswith(b"OK"):
                if len(wanted) > 1:
                    session.complain("refused", f"has no station {stream.code}")
                continue
            for selector in stream.selectors:
                if not (await ask(f"SELECT {selector}")).startswith(b"OK"):
                    raise RsteError(f"the server refuses the selector {selector} of {stream.code}")
            # Some servers take no time after the number, and some no number that they lack.
            for command in _data_commands(session.resume.get(stream.code)):
                if (await ask(command)).startswith(b"OK"):
                    accepted.append(stream)
                    break
        if not accepted:
            raise RsteError(f"the server does not offer {', '.join(s.code for s in wanted)}")
        writer.write(b"END\r\n")
        return accepted


def _data_commands(place: dict[str, int] | None) -> list[str]:
    if not place:
        return ["DATA"]
    by_number = f"DATA {(place['number'] + 1) % SEQUENCES:06X}"
    if "time_ns" not in place:
        return [by_number, "DATA"]
    return [f"{by_number} {to_datetime(place['time_ns']):%Y,%m,%d,%H,%M,%S}", by_number, "DATA"]


def _decode(record: bytes, session: Session) -> Block | None:
    block = mseed.decode_record(record)
    if block is None and not mseed.holds_no_waveform(record):
        session.complain("defective", "sent a damaged record")
    elif block and Quality.GLITCHES in block.flags:
        session.complain("defective", f"sent a defective record of {block.channels[0]}")
    return block


def _mark_place(session: Session, streams: list[_Stream], number: int, block: Block) -> None:
    for stream in streams:
        if fnmatchcase(block.channels[0], f"{stream.code}.*"):
            place = session.resume.get(stream.code, {}) | {"number": number}
            # A time in the future would have the server hold back everything until then.
            if block.start_ns < time.time_ns() + to_ns(1):
                place["time_ns"] = block.start_ns
            session.resume[stream.code] = place
