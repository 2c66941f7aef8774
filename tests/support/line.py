"""Two Kermit connections on a bad line, in virtual time."""

import heapq
import math
import random
from dataclasses import dataclass
from itertools import count

from rste.kermit.connection import Connection
from rste.kermit.events import Accept, Data, Done, Failed, FileEnd, FileStart, Request, Verb


@dataclass
class Line:
    baud: float = 9600
    delay_s: float = 0.0
    bit_errors: float = 0.0
    byte_drops: float = 0.0
    burst_losses: float = 0.0  # the chance that a whole write is lost
    duplicates: float = 0.0  # or arrives twice
    jitter_s: float = 0.0
    seven_bit: bool = False
    swallows: bytes = b""
    cut_at_s: float = math.inf

    def damage(self, data, rng):
        data = bytearray(data)
        for bit in _hits(self.bit_errors, 8 * len(data), rng):
            data[bit // 8] ^= 1 << bit % 8
        for index in reversed(list(_hits(self.byte_drops, len(data), rng))):
            del data[index]
        if self.seven_bit:
            data = bytearray(byte & 127 for byte in data)
        return bytes(data).translate(None, self.swallows)


def _hits(rate, length, rng):
    at = -1
    while rate and (at := at + 1 + int(rng.expovariate(rate))) < length:
        yield at


class Pair:
    def __init__(self, line, seed=0, *, extend=True, **options):
        self.line, self.now_s, self.wire_bytes = line, 0.0, 0
        seven_bit = line.seven_bit and not extend
        self.client = Connection(serving=False, seven_bit=seven_bit, **options)
        self.server = Connection(serving=True, **options)
        self._rng = random.Random(seed)
        self._arrivals, self._order = [], count()
        self._free_s = {self.client: 0.0, self.server: 0.0}
        self._latest_s = dict(self._free_s)
        self.client.greet(0.0, extend=extend)
        self.run(lambda: not self.client.busy)

    def run(self, finished):
        """Let time pass until `finished`, which is called after every step, is true."""
        while True:
            done = finished()
            self._transmit(self.client, self.server)
            self._transmit(self.server, self.client)
            if done:
                return
            arrival_s = self._arrivals[0][0] if self._arrivals else math.inf
            deadline_s = min(self.client.deadline_s(), self.server.deadline_s()) + 1e-6
            self.now_s = max(min(arrival_s, deadline_s), self.now_s)
            assert self.now_s < 1e6, "both ends wait for ever"
            if arrival_s <= self.now_s:
                _, _, end, data = heapq.heappop(self._arrivals)
                end.receive(data, self.now_s)

    def _transmit(self, source, target):
        line, rng = self.line, self._rng
        wire = source.to_send(self.now_s)
        self.wire_bytes += len(wire)
        for packet in wire.split(b"\x01")[1:] * (2 if rng.random() < line.duplicates else 1):
            start_s = max(self._free_s[source], self.now_s)
            self._free_s[source] = start_s + (len(packet) + 1) * 10 / line.baud
            due_s = self._free_s[source] + line.delay_s + rng.random() * line.jitter_s
            due_s = self._latest_s[source] = max(due_s, self._latest_s[source])
            if due_s < line.cut_at_s and rng.random() >= line.burst_losses:
                data = line.damage(b"\x01" + packet, rng)
                heapq.heappush(self._arrivals, (due_s, next(self._order), target, data))

    def transfer(self, content, *, upload=False):
        """Move one file. Returns what arrived, or None if an end reported a failure."""
        sender, receiver = (self.client, self.server) if upload else (self.server, self.client)
        arrived, outcome = bytearray(), []

        def send(end, *events):
            for event in events:
                end.send(event, self.now_s)

        def start():
            send(sender, FileStart("file", len(content)), Data(content), FileEnd(), Done())

        def step():
            self.client.expect(True)
            for end in (sender, receiver):
                while end.inbox:
                    match end.inbox.popleft():
                        case Request():
                            start()
                        case FileStart() | FileEnd() if not end.extended:
                            send(end, Accept())
                        case Data(data):
                            arrived.extend(data)
                        case Done() if end is receiver:
                            outcome.append(bytes(arrived))
                        case Failed():
                            outcome.append(None)
            return outcome

        start() if upload else send(self.client, Request(Verb.GET, ("file",)))
        self.run(step)
        return outcome[0]
