"""Classic Kermit: one transaction at a time, each opened by a packet with sequence number 0."""

from collections import deque
from dataclasses import replace
from math import inf

from rste.kermit import fields
from rste.kermit.events import (
    Accept,
    Data,
    Done,
    Event,
    Failed,
    FileStart,
    LineError,
    PeerError,
    Request,
)
from rste.kermit.framing import Frame
from rste.kermit.pacing import Pacer
from rste.kermit.parameters import Offer, Terms, verify, verify_offer
from rste.kermit.receiver import Receiver
from rste.kermit.sender import SHORTEST_TIMEOUT_S, Sender

PATIENCE_S = 90.0  # without progress, before the line counts as dead

_REQUEST_KINDS = "RJGCHVWOK"
_NUDGE_S = 10.0


class Classic:
    """Opens transactions for either role, and leaves the files to a Sender or a Receiver."""

    def __init__(self, offer: Offer, pacer: Pacer, inbox: deque[Event], *, serving: bool) -> None:
        self.terms = Terms()
        self.stream_version = 0  # agreed in the latest I exchange
        self._offer, self._pacer, self._inbox, self._serving = offer, pacer, inbox, serving
        self._transfer: Sender | Receiver | None = None
        self._later: deque[Event] = deque()  # for the next transaction
        self._wire = b""
        self._progress_s = self._heard_s = 0.0
        self._asking: tuple[str, bytes] | None = None  # a client's unanswered I or request
        self._greeting = b""  # the answer to a client's I, of which copies may still come
        self._answering = False  # a server's request is with the layer above
        self._greeted = False
        self._repeatable: tuple[bytes, bytes] = (b"", b"")  # a request, and its short answer

    @property
    def busy(self) -> bool:
        return bool(self._asking or self._later or (self._transfer and not self._transfer.finished))

    @property
    def strips_parity(self) -> bool:
        """Between transactions too, since a serial line's next caller may use parity."""
        return self.terms.seven_bit or not (self.busy or self._greeted)

    @property
    def backlog_bytes(self) -> int:
        queue = self._transfer.queue if isinstance(self._transfer, Sender) else self._later
        return sum(len(event.data) for event in queue if isinstance(event, Data))

    def greet(self, offer: Offer, now_s: float) -> None:
        self._ask("I", offer.to_bytes(), now_s)

    def send(self, event: Event, now_s: float) -> None:
        self._progress_s = now_s
        transfer = self._transfer if self.busy else None
        if isinstance(event, Failed):
            self._fail(event.text)
        elif isinstance(event, Accept):
            if isinstance(transfer, Receiver):
                transfer.accept(event)
        elif isinstance(transfer, Sender) and not transfer.closed:
            transfer.add(event)
        elif self._asking or (transfer and not transfer.finished):
            self._later.append(event)
        elif isinstance(event, Request):
            # An I first, as C-Kermit does: it lets the server tell a new request from a repeat.
            self._later.append(event)
            self.greet(self._offer, now_s)
        elif isinstance(event, FileStart):
            self._open_sender().add(event)
        elif isinstance(event, Done) and self._answering:
            self._reply(event.text)

    def receive(self, frame: Frame, now_s: float) -> None:
        self._heard_s = now_s
        try:
            moved = self._open(frame, now_s) or (
                self._transfer and self._transfer.receive(frame, now_s)
            )
        except PeerError as error:
            self._fail(str(error))
            self._inbox.append(Failed(str(error)))
            return
        if moved:
            self._progress_s = now_s
            self._follow_transfer(now_s)

    def hear(self, now_s: float) -> None:
        """Bytes are arriving, so a long packet may be on its way."""
        self._heard_s = now_s

    def deadline_s(self) -> float:
        if not self.busy:
            return inf
        due_s = self._pacer.deadline_s(SHORTEST_TIMEOUT_S)
        if isinstance(self._transfer, Receiver) and not self._asking:
            due_s = self._heard_s + _NUDGE_S
        return min(due_s, self._progress_s + PATIENCE_S)

    def to_send(self, now_s: float) -> bytes:
        if self.busy and now_s >= self._progress_s + PATIENCE_S:
            raise LineError(f"no answer for {PATIENCE_S:.0f} s")
        if now_s >= self.deadline_s():
            if self._asking:
                self._pacer.time_out(now_s)
                self._launch_question(now_s)
            elif isinstance(self._transfer, Receiver):
                self._heard_s = now_s
                self._transfer.nudge()
        wire, self._wire = self._wire, b""
        return wire + (self._transfer.to_send(now_s) if self._transfer else b"")

    def _open(self, frame: Frame, now_s: float) -> bool:
        """Deal with a packet that opens or ends a transaction, if this is one."""
        if frame.kind == "E":
            return self._take_error(frame)
        if frame.kind == "Y" and self._asking:
            return self._take_answer(frame, now_s)
        if frame.kind == "I" and self._serving and (theirs := verify_offer(frame)):
            self._abandon("the caller began something else")
            self._wire += self._agree(theirs)
            self.stream_version = self._offer.answering(theirs).stream_version
            self._greeted, self._repeatable = True, (b"", b"")
            return True
        awaits_files = self._asking[0] != "I" if self._asking else self._serving and not self.busy
        if frame.kind == "S" and awaits_files and (theirs := verify_offer(frame)):
            self._abandon("the caller began something else" if self._serving else None)
            answer = self._agree(replace(theirs, stream_version=0))
            self._transfer = Receiver(self.terms, answer, self._inbox)
            return True
        if frame.kind in _REQUEST_KINDS and self._serving and not self.busy:
            return self._take_request(frame)
        return False

    def _agree(self, theirs: Offer) -> bytes:
        ours = self._offer.answering(theirs)
        self.terms = Terms.agree(ours, theirs, ours.check)
        return self.terms.frame("Y", 0, ours.to_bytes(), self.terms.opening_check)

    def _take_request(self, frame: Frame) -> bool:
        if (data := verify(frame, self.terms.opening_check)) is None or self._answering:
            return False
        if frame.raw == self._repeatable[0]:
            self._wire += self._repeatable[1]
            return False
        self._repeatable, self._greeted = (frame.raw if self._greeted else b"", b""), False
        self._transfer, self._answering = None, True
        if request := fields.read_request(frame.kind, self.terms.decoder.decode(data)):
            self._inbox.append(request)
        else:
            self._fail("this server does not have that command")
        return True

    def _take_answer(self, frame: Frame, now_s: float) -> bool:
        if self._asking and self._asking[0] == "I":
            if not (theirs := verify_offer(frame)) or len(frame.body) < 6:
                return False
            self._settle(now_s)
            self.terms = Terms.agree(self._offer, theirs, theirs.check)
            self.stream_version, self._greeting = theirs.stream_version, frame.raw
            if self._later and isinstance(request := self._later[0], Request):
                self._later.popleft()
                self._ask_for(request, now_s)
            return True
        data = verify(frame, self.terms.opening_check)
        if data is None or frame.seq or frame.raw == self._greeting:
            return False
        self._settle(now_s)
        self._inbox.append(Done(self.terms.decoder.decode(data).decode(errors="replace")))
        return True

    def _take_error(self, frame: Frame) -> bool:
        checked = (verify(frame, check) for check in (self.terms.check, "1"))
        if (data := next((data for data in checked if data is not None), None)) is None:
            return False
        if self._asking and self._asking[0] == "I" and self._greeting:
            return False  # a copy of the error that ended the request before
        self._abandon(self.terms.decoder.decode(data).decode(errors="replace"))
        return True

    def _ask_for(self, request: Request, now_s: float) -> None:
        kind, data = fields.write_request(request)
        if len(data := self.terms.encoder.encode(data)) > self.terms.data_bytes:
            raise PeerError("the request is too long for the other Kermit")
        self._ask(kind, data, now_s)

    def _ask(self, kind: str, data: bytes, now_s: float) -> None:
        self._asking, self._progress_s = (kind, data), now_s
        self._launch_question(now_s)

    def _launch_question(self, now_s: float) -> None:
        if self._asking:
            wire = self.terms.frame(self._asking[0], 0, self._asking[1], self.terms.opening_check)
            self._wire += wire
            self._pacer.launch(0, len(wire), None, now_s)

    def _settle(self, now_s: float) -> None:
        """The question is answered. Timed from its first copy, the round trip errs long."""
        self._pacer.land(self._pacer.flights[0], now_s)
        self._pacer.clear()
        self._asking = None

    def _reply(self, text: str) -> None:
        data = self.terms.encoder.encode(text.encode())
        # Only what is short, since an acknowledgement has the weakest check.
        if "\n" in text or len(data) > min(self.terms.data_bytes, 76):
            self._open_sender().send_text(text)
        else:
            self._answer_shortly("Y", data)

    def _answer_shortly(self, kind: str, data: bytes) -> None:
        wire = self.terms.frame(kind, 0, data, self.terms.opening_check)
        self._wire += wire
        self._answering, self._repeatable = False, (self._repeatable[0], wire)

    def _open_sender(self) -> Sender:
        self._answering = False
        offer = replace(self._offer, check="5") if self.terms.check == "5" else self._offer
        self._transfer = Sender(offer, self.terms, self._pacer, self._inbox)
        return self._transfer

    def _follow_transfer(self, now_s: float) -> None:
        if isinstance(self._transfer, Sender):
            self.terms = self._transfer.terms
            if self._transfer.finished:
                self._transfer = None
                if not self._serving:
                    self._inbox.append(Done())
        if not self._asking and (not self._transfer or self._transfer.finished):
            later, self._later = self._later, deque()
            for event in later:
                self.send(event, now_s)

    def _fail(self, text: str) -> None:
        data = self.terms.encoder.encode(text.replace("\n", "; ").encode())
        data = data[: self.terms.encoder.fitting(data, self.terms.data_bytes)]
        if self._answering:
            self._answer_shortly("E", data)
        elif self._transfer:
            self._wire += self._transfer.error(data)
        self._inbox.clear()
        self._abandon(None)

    def _abandon(self, reason: str | None) -> None:
        if reason is not None and (self.busy or self._answering):
            self._inbox.append(Failed(reason))
        self._transfer, self._asking, self._answering = None, None, False
        self._later.clear()
        self._pacer.clear()
