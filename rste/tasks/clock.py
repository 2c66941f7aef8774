"""TIME: tells the time, and notices when the wall clock jumps."""

import asyncio
import time

from rste.messages.clock import ClockState, GetClock
from rste.messages.control import Status, Trouble
from rste.task import Context, Task, handler
from rste.times import NS_PER_S, to_iso

_CHECK_S = 1
_SMALLEST_STEP_NS = 100_000_000


class Clock(Task):
    name = "time"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._offset_ns = time.time_ns() - time.monotonic_ns()
        self._steps = 0

    async def start(self) -> None:
        self.spawn(self._watch())

    async def status(self) -> Status:
        now = to_iso(time.time_ns(), "seconds")
        return Status({"now": now, "steps": self._steps}, (f"{now}; clock steps: {self._steps}",))

    @handler
    async def on_get_clock(self, message: GetClock) -> ClockState:
        return ClockState()

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_CHECK_S)
            step_ns = time.time_ns() - time.monotonic_ns() - self._offset_ns
            self._offset_ns += step_ns
            if abs(step_ns) >= _SMALLEST_STEP_NS:
                self._steps += 1
                self.bus.offer(Trouble("clock", f"the clock stepped {step_ns / NS_PER_S:+.3f} s"))
