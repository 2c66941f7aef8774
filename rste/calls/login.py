"""The answering end's check of a caller."""

import logging
import secrets
from asyncio import Lock, sleep, to_thread
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from time import monotonic

from scramp import ScramException, ScramMechanism

from rste.calls.conversation import Conversation
from rste.errors import RsteError
from rste.kermit.events import Done, Request, Verb
from rste.links.link import Link
from rste.users import User, Users

log = logging.getLogger(__name__)

FIRST_DELAY_S = 1.0
_LONGEST_DELAY_S = 8.0  # short, so that guessing cannot keep the operator out
_FORGIVEN_AFTER_S = 600.0
_MOST_PLACES = 1000


@dataclass
class _Record:
    turn: Lock = field(default_factory=Lock)
    failures: int = 0
    failed_s: float = 0.0


class WrongPasswordError(RsteError):
    def __init__(self, name: str) -> None:
        super().__init__("wrong user name or password")
        self.name = name


class Doorman:
    """Checks one password at a time from each place, and ever more slowly after wrong ones."""

    def __init__(self) -> None:
        self.failures = 0
        self._records: dict[str, _Record] = {}

    async def plain(self, talk: Conversation, link: Link, request: Request, users: Users) -> User:
        """A stock Kermit's REMOTE LOGIN."""
        name, password, *_ = (*request.arguments, "")
        async with self._turn(link):
            accepted = await to_thread(users.verifier(name).accepts, password)
            if not accepted or not (user := users.find(name)):
                raise WrongPasswordError(name)
        await talk.send(Done(f"logged in as {user.name} ({user.role})"))
        return user

    async def scram(self, talk: Conversation, link: Link, request: Request, users: Users) -> User:
        names = []

        def look_up(name: object) -> tuple[bytes, bytes, bytes, int]:
            names.append(str(name))
            return users.verifier(str(name))

        mechanism = ScramMechanism("SCRAM-SHA-256-PLUS" if link.binding else "SCRAM-SHA-256")
        binding = ("tls-server-end-point", link.binding) if link.binding else None
        server = mechanism.make_server(look_up, binding, secrets.token_urlsafe(12))
        try:
            server.set_client_first("".join(request.arguments))
        except (ScramException, ValueError) as error:
            raise RsteError(f"cannot log in: {error}") from None
        await talk.send(Done(server.get_server_first()))
        proof = await talk.expect(Request)
        async with self._turn(link):
            try:
                server.set_client_final("".join(proof.arguments))
            except (ScramException, ValueError):
                raise WrongPasswordError(names[0]) from None
            if proof.verb != Verb.SCRAM or not (user := users.find(names[0])):
                raise WrongPasswordError(names[0])
        await talk.send(Done(server.get_server_final()))
        return user

    @asynccontextmanager
    async def _turn(self, link: Link) -> AsyncIterator[None]:
        # The wait comes before the check, so hanging up on a slow answer gains nothing.
        record = self._records[link.peer] = self._records.pop(link.peer, _Record())
        if len(self._records) > _MOST_PLACES:
            del self._records[next(iter(self._records))]
        async with record.turn:
            since_s = monotonic() - record.failed_s
            if since_s > _FORGIVEN_AFTER_S:
                record.failures = 0
            if record.failures:
                delay_s = min(FIRST_DELAY_S * 2 ** min(record.failures - 1, 10), _LONGEST_DELAY_S)
                await sleep(delay_s - since_s)
            try:
                yield
            except WrongPasswordError as error:
                log.warning("wrong password for %r from %s", error.name[:40], link.peer)
                self.failures += 1
                record.failures, record.failed_s = record.failures + 1, monotonic()
                raise
