"""The packets for one subscription: from the ring, and from the loop where the ring falls short."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from rste.block import Block
from rste.fs.slices import SLICE_SAMPLES
from rste.mailbox import Bus
from rste.messages.archive import ListLoop, ReadLoop
from rste.seedlink.handshake import Subscription
from rste.seedlink.ring import SEQUENCES, Packet, Ring, packets
from rste.times import to_ns

_BURST_PACKETS = 32
_ALIVE_S = 10
_NEVER_NS = 2**63


@dataclass(frozen=True)
class Shared:
    """What the feeds of one connection share."""

    bus: Bus
    ring: Ring
    hold_s: float
    send: Callable[[bytes], Awaitable[None]]
    back_filling: asyncio.Lock  # so that a slow client has one slice in memory, not one a feed


class StationFeed:
    def __init__(self, shared: Shared, subscription: Subscription) -> None:
        self._shared, self._ring, self._subscription = shared, shared.ring, subscription
        self._sent_until_ns: dict[str, int] = {}
        self._begin_ns = subscription.begin_ns  # for channels of which nothing was sent yet
        # Far from the ring's numbers, so that a client who resumes from one is served by time.
        self._back_fill_number = self._ring.next + SEQUENCES // 2

    async def run(self) -> None:
        if self._subscription.end_ns is None:
            await self._follow()
        else:
            await self._send_window(self._subscription.end_ns)

    async def _send_window(self, end_ns: int) -> None:
        while True:
            more_to_come = self._is_being_recorded(end_ns)
            await self._back_fill(lambda channel: end_ns)
            if not more_to_come:
                return
            await self._ring.wait()

    def _is_being_recorded(self, end_ns: int) -> bool:
        return any(
            (self._begin_ns or 0) - to_ns(_ALIVE_S) <= progress.received_until_ns < end_ns
            and time.monotonic() - progress.received_at_s < _ALIVE_S
            for channel, progress in self._ring.progress.items()
            if self._subscription.wants(channel)
        )

    async def _follow(self) -> None:
        ring, number = self._ring, self._first_number()
        while True:
            if number < ring.oldest:
                number = await self._catch_up()
            elif number < ring.next:
                numbers = range(number, number := min(number + _BURST_PACKETS, ring.next))
                await self._send([(n, ring.packets[n]) for n in numbers])
            elif self._subscription.dial_up:
                return
            else:
                await ring.wait()

    def _first_number(self) -> int:
        """Where to start in the ring; before its oldest if the loop has to help."""
        ring, sequence = self._ring, self._subscription.sequence
        number = ring.next if sequence is None else ring.find(sequence)
        # A client names the time of its last packet, when other channels' were still held.
        margin_ns = to_ns(self._shared.hold_s + 2)
        if self._begin_ns is not None and (sequence is None or number is None):
            self._begin_ns -= 0 if sequence is None else margin_ns
            return ring.oldest - 1
        number = ring.oldest if number is None else number
        self._begin_ns = None
        self._sent_until_ns = {channel: p.packed_until_ns for channel, p in ring.progress.items()}
        for later in reversed(range(number, ring.next)):
            self._sent_until_ns[ring.packets[later].channel] = ring.packets[later].start_ns
        return number

    async def _catch_up(self) -> int:
        """Send from the loop all that comes before the ring's next packet. Returns its number."""
        number = self._ring.next
        packed_ns = {channel: p.packed_until_ns for channel, p in self._ring.progress.items()}
        await self._back_fill(lambda channel: packed_ns.get(channel, self._first_ns(channel)))
        return number

    def _first_ns(self, channel: str) -> int:
        progress = self._ring.progress.get(channel)
        return progress.first_ns if progress else _NEVER_NS

    def _due_from_ns(self, channel: str) -> int:
        begin_ns = self._first_ns(channel) if self._begin_ns is None else self._begin_ns
        return self._sent_until_ns.get(channel, begin_ns)

    async def _back_fill(self, until_ns: Callable[[str], int]) -> None:
        listed = await self._shared.bus.request(ListLoop())
        wanted = [stretch for stretch in listed if self._subscription.wants(stretch.channel)]
        from_ns = {stretch.channel: self._due_from_ns(stretch.channel) for stretch in wanted}
        at_ns = -_NEVER_NS
        while due := [
            (start_ns, stretch)
            for stretch in wanted
            if (start_ns := max(at_ns, stretch.start_ns, from_ns[stretch.channel]))
            < min(stretch.end_ns, until_ns(stretch.channel))
        ]:
            rates_hz = {stretch.channel: stretch.rate_hz for _, stretch in due}
            first_ns = min(start_ns for start_ns, _ in due)
            # From a sample earlier, since the disk rounds times.
            start_ns = max(at_ns, first_ns - to_ns(1 / min(rates_hz.values())))
            at_ns = first_ns + to_ns(SLICE_SAMPLES / sum(rates_hz.values()))
            async with self._shared.back_filling:
                rows = await self._shared.bus.request(ReadLoop(start_ns, at_ns, tuple(rates_hz)))
                await self._send_rows(
                    [
                        _cut(row, from_ns[channel], until_ns(channel))
                        for row in rows
                        if (channel := row.channels[0]) in from_ns
                    ]
                )

    async def _send_rows(self, rows: list[Block]) -> None:
        made = [packet for row in rows if len(row) for packet in packets(row)]
        made.sort(key=lambda packet: packet.start_ns)
        numbered = list(enumerate(made, self._back_fill_number))
        self._back_fill_number += len(made)
        for first in range(0, len(numbered), _BURST_PACKETS):
            await self._send(numbered[first : first + _BURST_PACKETS])

    async def _send(self, numbered: list[tuple[int, Packet]]) -> None:
        data = bytearray()
        for number, packet in numbered:
            channel = packet.channel
            begun = channel in self._sent_until_ns or packet.end_ns > self._due_from_ns(channel)
            if begun and self._subscription.wants(channel):
                data += packet.numbered(number)
                self._sent_until_ns[channel] = packet.end_ns
        await self._shared.send(bytes(data))


def _cut(row: Block, start_ns: int, end_ns: int) -> Block:
    half_ns = round(row.period_ns / 2)
    return row.between(start_ns - half_ns, end_ns - half_ns)
