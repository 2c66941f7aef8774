"""Messages about lines and the calls on them."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from enum import IntEnum

from rste.config import Config
from rste.links.link import Link, LinkError
from rste.mailbox import Bus, Message, Request


class Priority(IntEnum):
    WAITING = 0  # a listener with no call
    ROUTINE = 1
    CALLER = 2
    URGENT = 3


@dataclass(frozen=True, eq=False)
class Claim(Message):
    """Ask for a device. A claim that is sent again changes its priority."""

    ticket: object
    device: str
    priority: Priority
    grant: Callable[[], None]
    revoke: Callable[[], None]  # the holder then lets go, with Release


@dataclass(frozen=True)
class Release(Message):
    ticket: object


@dataclass(frozen=True)
class AnswerCall(Request[Awaitable[None]]):
    """The reply is the call in progress."""

    link: Link


@dataclass(frozen=True)
class GetFailedLines(Request[dict[str, str]]):
    """The state of each listener that cannot be opened, by URL."""


@dataclass(frozen=True)
class OperatorLoggedIn(Message):
    pass


@dataclass(frozen=True)
class CallHomeAnew(Message):
    """Dial the centre afresh, to show that a new config reaches it."""


@dataclass(frozen=True)
class CalledHome(Message):
    config: Config  # with which the call was dialled


@dataclass(frozen=True)
class CallEnded(Message):
    user: str
    in_good_order: bool = True  # so that every reply has arrived


@dataclass(frozen=True)
class GetDigest(Request[str]):
    """What has happened since a user last saw a digest."""

    user: str


class PreemptedError(LinkError):
    pass


SetPriority = Callable[[Priority], Awaitable[None]]


@asynccontextmanager
async def holding(bus: Bus, device: str, priority: Priority) -> AsyncIterator[SetPriority]:
    """Wait for a device and use it. Raises PreemptedError if the allocator takes it back."""
    granted, lease = asyncio.Event(), asyncio.timeout(None)
    ended = False

    def revoke() -> None:
        if not ended and not lease.expired():
            lease.reschedule(0)

    async def claim(priority: Priority) -> None:
        await bus.publish(Claim(granted, device, priority, granted.set, revoke))

    try:
        async with lease:
            await claim(priority)
            await granted.wait()
            yield claim
    except TimeoutError:
        if not lease.expired():
            raise
        raise PreemptedError(f"{device} was needed for something more urgent") from None
    finally:
        ended = True
        bus.offer(Release(granted))
