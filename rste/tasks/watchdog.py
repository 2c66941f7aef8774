"""WATCHDOG: runs the other tasks, and restarts one that dies or stops making progress."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from rste import __version__
from rste.errors import describe
from rste.messages.control import RestartTasks, Status, Trouble
from rste.task import Context, Task, cancel, handler

log = logging.getLogger(__name__)

_PATROL_S = 1
_FINISH_S = 10
_FIRST_DELAY_S = 0.1
_LONGEST_DELAY_S = 30


class Watchdog(Task):
    name = "watchdog"

    def __init__(self, context: Context, kinds: Sequence[type[Task]]) -> None:
        """`kinds` lists the tasks from upstream to downstream."""
        super().__init__(context)
        self._kinds = kinds
        self._running: dict[str, tuple[Task, asyncio.Task[None]]] = {}
        self._started_s = time.monotonic()
        self.restarts: Counter[str] = Counter()

    async def start(self) -> None:
        for kind in self._kinds:
            self.spawn(self._keep_running(kind))
        self.spawn(self._patrol())

    async def finish(self) -> None:
        for kind in self._kinds:
            try:
                async with asyncio.timeout(_FINISH_S):
                    await self.bus.mailboxes[kind.name].drain()
                    if kind.name in self._running:
                        await self._running[kind.name][0].finish()
            except TimeoutError:
                log.error("%s did not finish its work in time", kind.name)

    async def status(self) -> Status:
        uptime_s = round(time.monotonic() - self._started_s)
        restarts = ", ".join(f"{name} {count}" for name, count in self.restarts.items())
        line = (
            f"rste {__version__}, up {timedelta(seconds=uptime_s)}; restarts: {restarts or 'none'}"
        )
        facts = {"version": __version__, "uptime_s": uptime_s, "restarts": dict(self.restarts)}
        return Status(facts, (line,))

    @handler
    async def on_restart_tasks(self, message: RestartTasks) -> None:
        for kind in self._kinds:
            if kind.name in message.names:
                await self.bus.mailboxes[kind.name].drain()
                task, work = self._running[kind.name]
                await task.finish()
                await cancel(work)

    async def _keep_running(self, kind: type[Task]) -> None:
        delay_s = _FIRST_DELAY_S
        while True:
            task = kind(replace(self.context, config=self.config))
            work = asyncio.create_task(task.run(), name=kind.name)
            self._running[kind.name] = task, work
            started_s = time.monotonic()
            try:
                await asyncio.wait([work])
            finally:
                await cancel(work)
            if work.cancelled() or not (error := work.exception()):
                continue
            log.error("%s died", kind.name, exc_info=error)
            self._count_restart(kind.name, f"it died: {describe(error)}")
            ran_long = time.monotonic() - started_s > _LONGEST_DELAY_S
            delay_s = _FIRST_DELAY_S if ran_long else min(2 * delay_s, _LONGEST_DELAY_S)
            await asyncio.sleep(delay_s)

    async def _patrol(self) -> None:
        while True:
            await asyncio.sleep(_PATROL_S)
            stall_s = self.config.watchdog.stall_s
            # Furthest downstream first: those above it may only be waiting for it.
            for kind in reversed(self._kinds):
                mailbox = self.bus.mailboxes[kind.name]
                if mailbox.stalled_s() > stall_s and self._running[kind.name][1].cancel():
                    self._count_restart(kind.name, f"it made no progress for {stall_s:g} s")
                    mailbox.note_progress()
                    break

    def _count_restart(self, name: str, reason: str) -> None:
        self.restarts[name] += 1
        self.bus.offer(Trouble("restart", f"{name} is restarted: {reason}"))
