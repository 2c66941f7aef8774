"""Messages to the disk loop."""

from dataclasses import dataclass

from rste.block import Block
from rste.mailbox import Request


@dataclass(frozen=True)
class GetLoopSpan(Request[tuple[int, int] | None]):
    """The reply is the time of the first sample and the end of the last, if there are any."""


@dataclass(frozen=True)
class ReadLoop(Request[list[Block]]):
    """The reply holds one channel a block, each channel in time order."""

    start_ns: int
    end_ns: int
    channels: tuple[str, ...] = ("*",)
