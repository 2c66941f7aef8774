"""One end of a line: bytes and the time in, events and bytes out."""

from collections import deque
from dataclasses import replace

from rste.kermit.classic import Classic
from rste.kermit.events import Event
from rste.kermit.framing import Deframer, Frame
from rste.kermit.pacing import Pacer
from rste.kermit.parameters import STREAM_VERSION, Offer, verify_offer
from rste.kermit.stream import Stream

USUAL_PACKET_S = 2.5
_LONGEST_REQUEST_BYTES = 1_000_000
_LONGEST_REPLY_BYTES = 16_000_000


class Connection:
    """Starts as classic Kermit, and changes to the stream if both ends offer it.

    `packet_s` bounds a packet's time on the line, and so how long a Note can be kept waiting.
    """

    def __init__(
        self, *, serving: bool, seven_bit: bool = False, packet_s: float = USUAL_PACKET_S
    ) -> None:
        self.inbox: deque[Event] = deque()
        self.calls = 0  # counts each fresh start by the other end; a login holds for one only
        self.pacer = Pacer(packet_s)
        self._serving, self._packet_s = serving, packet_s
        self._offer = Offer(eighth_bit=b"&" if seven_bit else b"Y")
        self._deframer = Deframer()
        self._classic = Classic(self._offer, self.pacer, self.inbox, serving=serving)
        self._stream: Stream | None = None

    @property
    def extended(self) -> bool:
        return self._stream is not None

    @property
    def busy(self) -> bool:
        """Something that was sent has yet to be confirmed."""
        return self._mode.busy

    @property
    def backlog_bytes(self) -> int:
        return self._mode.backlog_bytes

    @property
    def unconfirmed_bytes(self) -> int:
        return self.backlog_bytes + self.pacer.flight_bytes

    def greet(self, now_s: float, *, extend: bool = True) -> None:
        """A client's first step. It is over when the connection is no longer busy."""
        version = STREAM_VERSION if extend else 0
        self._classic.greet(replace(self._offer, stream_version=version), now_s)

    def expect(self, expecting: bool) -> None:
        """Say whether this end is waiting for the other, so that its silence is an error."""
        if self._stream:
            self._stream.expecting = expecting

    def send(self, event: Event, now_s: float) -> None:
        self._mode.send(event, now_s)

    def receive(self, data: bytes, now_s: float) -> None:
        self._deframer.feed(data)
        self._classic.hear(now_s)
        while frame := self._deframer.next(
            strip_parity=not self._stream and self._classic.strips_parity
        ):
            if self._serving and self._starts_new_call(frame):
                self._start_afresh()
            self._mode.receive(frame, now_s)
            if self._classic.stream_version and not self._stream:
                longest_bytes = _LONGEST_REQUEST_BYTES if self._serving else _LONGEST_REPLY_BYTES
                self._stream = Stream(self.pacer, self.inbox, longest_bytes, now_s)

    def to_send(self, now_s: float) -> bytes:
        """Call this after `send`, after `receive` and at `deadline_s`. May raise LineError."""
        return self._classic.to_send(now_s) + (self._stream.to_send(now_s) if self._stream else b"")

    def deadline_s(self) -> float:
        return self._mode.deadline_s()

    @property
    def _mode(self) -> Classic | Stream:
        return self._stream or self._classic

    def _starts_new_call(self, frame: Frame) -> bool:
        """A serial line has no hang-up, so a caller may be gone without a word."""
        offer = verify_offer(frame) if frame.kind == "I" and frame.header_bytes == 3 else None
        return bool(offer and (offer.stream_version or self._stream))

    def _start_afresh(self) -> None:
        self.calls += 1
        self.inbox.clear()
        self.pacer = Pacer(self._packet_s)
        self._classic = Classic(self._offer, self.pacer, self.inbox, serving=True)
        self._stream = None
