"""Lines between real programs: a pair of ptys, and the slow, noisy line of ../shared."""

import asyncio
import json
import os
import sys
import tty
from contextlib import asynccontextmanager, suppress

from tests.support.outside import shared


class Pty:
    """Programs open `path`; the test holds the other side."""

    def __init__(self):
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self.master, False)
        self.path = os.ttyname(self._slave)
        self._unsent = b""

    def on_data(self, callback):
        asyncio.get_running_loop().add_reader(
            self.master, lambda: callback(os.read(self.master, 4096))
        )

    def write(self, data=b""):
        self._unsent += data
        with suppress(BlockingIOError):
            self._unsent = self._unsent[os.write(self.master, self._unsent) :]
        loop = asyncio.get_running_loop()
        loop.add_writer(self.master, self.write) if self._unsent else loop.remove_writer(
            self.master
        )

    def close(self):
        loop = asyncio.get_running_loop()
        loop.remove_reader(self.master)
        loop.remove_writer(self.master)
        os.close(self.master)
        os.close(self._slave)


@asynccontextmanager
async def null_modem():
    """The paths of two serial ports that are wired to each other."""
    a, b = Pty(), Pty()
    a.on_data(b.write)
    b.on_data(a.write)
    try:
        yield a.path, b.path
    finally:
        a.close()
        b.close()


class SlowLine:
    def __init__(self, process, ends):
        self._process = process
        self.ends = ends
        self.url = f"tcp://127.0.0.1:{ends[0]}"

    async def call(self):
        """The summary of the next call that ends."""
        return json.loads(await self._process.stdout.readline())


@asynccontextmanager
async def slowline(target, *options, near="listen:0"):
    """A line to a TCP URL or to another end. It is unpaced unless the options say otherwise."""
    far = f"connect:{target.rpartition(':')[2]}" if "://" in target else target
    command = [sys.executable, shared("tools/slowline"), near, far, "--baud", 0, *options]
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(*map(str, command), stdout=pipe, stderr=pipe)
    try:
        _, *ends = (await process.stderr.readline()).decode().split()
        yield SlowLine(process, [end.partition(":")[2] for end in ends])
    finally:
        if process.returncode is None:
            process.terminate()
        await process.communicate()
