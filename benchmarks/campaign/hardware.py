"""Lines that can be cut, serial ports that can be unplugged, and a disk that can fail."""

import asyncio
import os
import tty
from contextlib import asynccontextmanager, suppress
from itertools import count

from rig import free_port, run

_BYTES_PER_S = 50_000
_DISK_MB = 16


class Relay:
    """A slow line to a local port."""

    def __init__(self, far_port):
        self.port, self._far_port = free_port(), far_port
        self.url = f"tcp://127.0.0.1:{self.port}"
        self.is_down = False
        self._ends = set()
        self._left_bytes, self._passed = 0, asyncio.Event()

    async def open(self):
        return await asyncio.start_server(self._connect, "127.0.0.1", self.port)

    async def passing(self, size_bytes):
        """Returns once so many more bytes have gone either way."""
        self._left_bytes = size_bytes
        self._passed.clear()
        await self._passed.wait()

    def cut(self):
        """Returns whether a call was on the line."""
        for end in self._ends:
            end.transport.abort()
        return bool(self._ends)

    async def _connect(self, reader, writer):
        ends = {writer}
        with suppress(OSError, asyncio.CancelledError):
            if not self.is_down:
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._far_port)
                ends.add(far_writer)
                self._ends |= ends
                await asyncio.gather(self._copy(reader, far_writer), self._copy(far_reader, writer))
        self._ends -= ends
        for end in ends:
            end.close()

    async def _copy(self, reader, writer):
        while (data := await reader.read(500)) and not writer.is_closing():
            writer.write(data)
            self._left_bytes -= len(data)
            if self._left_bytes <= 0:
                self._passed.set()
            await asyncio.sleep(len(data) / _BYTES_PER_S)
        writer.close()


@asynccontextmanager
async def plugged_in(link):
    """A pty under a steady name, as udev gives one. Gives the far end's descriptor."""
    far, near = os.openpty()
    tty.setraw(near)
    os.set_blocking(far, False)
    link.symlink_to(os.ttyname(near))
    try:
        yield far
    finally:
        link.unlink()
        os.close(near)
        os.close(far)


@asynccontextmanager
async def digitizer(link, rate_hz):
    async def send(port):
        started_s = asyncio.get_running_loop().time()
        for number in count():
            await asyncio.sleep(started_s + number / rate_hz - asyncio.get_running_loop().time())
            with suppress(BlockingIOError):
                os.write(port, b"%d\r\n" % int.from_bytes(os.urandom(2)))

    async with plugged_in(link) as port:
        sending = asyncio.create_task(send(port))
        try:
            yield
        finally:
            sending.cancel()


@asynccontextmanager
async def null_modem(one_link, other_link):
    def copy(source, target):
        with suppress(BlockingIOError):
            os.write(target, os.read(source, 4096))

    loop = asyncio.get_running_loop()
    async with plugged_in(one_link) as one, plugged_in(other_link) as other:
        loop.add_reader(one, copy, one, other)
        loop.add_reader(other, copy, other, one)
        try:
            yield
        finally:
            loop.remove_reader(one)
            loop.remove_reader(other)


@asynccontextmanager
async def small_disk(folder):
    folder.mkdir(parents=True)
    await run("mount", "-t", "tmpfs", "-o", f"size={_DISK_MB}m", "tmpfs", folder)
    try:
        yield
    finally:
        await run("umount", folder)


@asynccontextmanager
async def full(disk):
    """Whatever room the station makes is taken from it again."""

    def fill():
        with suppress(OSError), (disk / "filler").open("ab", buffering=0) as filler:
            while filler.write(bytes(1 << 20)):
                pass

    async def keep_filling():
        while True:
            await asyncio.sleep(0.02)
            fill()

    fill()
    filling = asyncio.create_task(keep_filling())
    try:
        yield
    finally:
        filling.cancel()
        (disk / "filler").unlink()


@asynccontextmanager
async def read_only(disk):
    for tries_left in reversed(range(20)):  # it is refused in the middle of a write
        try:
            await run("mount", "-o", "remount,ro", disk)
            break
        except RuntimeError:
            if not tries_left:
                raise
    try:
        yield
    finally:
        await run("mount", "-o", "remount,rw", disk)
