"""The newest packets, made once for all clients. Each client only keeps its place in them."""

import asyncio
import random
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from rste.block import Block, join
from rste.formats import mseed

SEQUENCES = 1 << 24
_CAPACITY = 4096
_SAMPLE_COUNT = slice(30, 32)  # in the header of miniSEED 2


@dataclass(frozen=True, slots=True)
class Packet:
    channel: str
    start_ns: int
    end_ns: int
    record: bytes

    def numbered(self, number: int) -> bytes:
        return b"SL%06X" % (number % SEQUENCES) + self.record


@dataclass(slots=True)
class Progress:
    """How far a channel has come since the server started."""

    first_ns: int
    packed_until_ns: int
    received_until_ns: int
    received_at_s: float


def packets(row: Block) -> list[Packet]:
    """None if the codes are too long for miniSEED 2, which is all that SeedLink 3 carries."""
    made, first = [], 0
    for record in mseed.encode_records(row):
        if record.startswith(b"MS"):
            break
        stop = first + int.from_bytes(record[_SAMPLE_COUNT])
        made.append(Packet(row.channels[0], row.time_ns(first), row.time_ns(stop), record))
        first = stop
    return made


class Ring:
    def __init__(self) -> None:
        # From a random start, so that a number from before a restart is not taken for one of ours.
        self.oldest = self.next = random.randrange(1, SEQUENCES)
        self.started_ns = time.time_ns()
        self.packets: dict[int, Packet] = {}
        self.progress: dict[str, Progress] = {}
        self.unpacked_samples = 0
        self._unpacked: list[Block] = []
        self._held: dict[str, tuple[Block, float]] = {}  # less than a record, and since when
        self._packed = asyncio.Event()

    def add(self, blocks: Iterable[Block], now_s: float) -> None:
        for block in blocks:
            self._unpacked.append(block)
            self.unpacked_samples += block.samples.size
            start_ns, end_ns = block.start_ns, block.end_ns
            for channel in block.channels:
                if channel not in self.progress:
                    self.progress[channel] = Progress(start_ns, start_ns, end_ns, now_s)
                progress = self.progress[channel]
                progress.received_until_ns, progress.received_at_s = end_ns, now_s

    def pack(self, now_s: float, hold_s: float) -> None:
        """Make packets of all samples but those in a last record that may still wait to fill."""
        rows = defaultdict(list, {channel: [row] for channel, (row, _) in self._held.items()})
        for block in join(self._unpacked):
            for row in block.rows():
                rows[row.channels[0]].append(row)
        self._unpacked, self.unpacked_samples = [], 0
        made = [p for parts in rows.values() for p in self._pack(join(parts), now_s, hold_s)]
        for packet in made:
            self.packets[self.next] = packet
            self.progress[packet.channel].packed_until_ns = packet.end_ns
            self.next += 1
        while self.next - self.oldest > _CAPACITY:
            del self.packets[self.oldest]
            self.oldest += 1
        self._packed.set()
        self._packed.clear()

    async def wait(self) -> None:
        """Until the next packing, whether or not it brings packets."""
        await self._packed.wait()

    def find(self, sequence: int) -> int | None:
        """The number that a client's six digits stand for, if it is here or is the next."""
        number = self.oldest + (sequence - self.oldest) % SEQUENCES
        return number if number <= self.next else None

    def _pack(self, rows: list[Block], now_s: float, hold_s: float) -> list[Packet]:
        last, made = rows[-1], [packet for row in rows for packet in packets(row)]
        _, since_s = self._held.pop(last.channels[0], (last, now_s))
        since_s = since_s if len(made) == 1 else now_s
        if made and now_s - since_s < hold_s:
            rest = last.part(last.index_at(made.pop().start_ns))
            self._held[last.channels[0]] = rest, since_s
        return made
