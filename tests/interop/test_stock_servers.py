"""`rst` calls C-Kermit and G-Kermit."""

import asyncio
import os
import random
from contextlib import asynccontextmanager

import pytest

from tests.support.outside import program
from tests.support.stations import PASSWORD, rst, until
from tests.support.wires import null_modem

CONTENT = random.Random(2).randbytes(30_000) + bytes(500)
SERVER = f"""
set server login operator {PASSWORD}
set file names literal
set transfer mode manual
set file type binary
set file incomplete keep
set reliable off
set delay 0
disable host
server
"""


@asynccontextmanager
async def serving(folder, *command):
    """A Kermit program on its own terminal, and the URL of the line's other end."""
    async with null_modem() as (near, far):
        port = os.open(far, os.O_RDWR | os.O_NOCTTY)
        process = await asyncio.create_subprocess_exec(
            "setsid", "--ctty", *command, stdin=port, stdout=port, stderr=port, cwd=folder
        )
        try:
            yield f"serial://{near}"
        finally:
            if process.returncode is None:
                process.kill()
            await process.wait()
            os.close(port)


@pytest.fixture
def remote(tmp_path):
    (tmp_path / "remote").mkdir()
    (tmp_path / "remote/server.ksc").write_text(SERVER)
    (tmp_path / "remote/down.bin").write_bytes(CONTENT)
    (tmp_path / "up.bin").write_bytes(CONTENT)
    return tmp_path / "remote"


def ckermit_server(folder):
    return serving(folder, program("kermit"), "server.ksc", "-Y", "-H", "-q")


async def test_rst_lists_gets_puts_and_deletes_on_ckermit(tmp_path, remote):
    async with ckermit_server(remote) as line:
        url = f"{line}?login=plain"
        assert "down.bin" in (await rst("ls", url)).stdout
        (tmp_path / ".down.bin.0.part").write_bytes(b"x" * 1000)  # as a cut call leaves it
        await rst("get", url, "down.*", "--to", tmp_path)
        await rst("put", url, tmp_path / "up.bin")
        await rst("rm", url, "down.bin")
        assert (await rst("get", url, "down.bin", "--to", tmp_path, check=False)).returncode == 1
    assert (tmp_path / "down.bin").read_bytes() == b"x" * 1000 + CONTENT[1000:]  # by REGET
    assert (remote / "up.bin").read_bytes() == CONTENT


async def test_rst_keeps_its_password_from_a_stock_kermit(remote):
    async with ckermit_server(remote) as line:
        done = await rst("ls", line, check=False)
    assert done.returncode == 1
    assert "login=plain" in done.stderr


async def test_rst_puts_to_gkermit(tmp_path, remote):
    async with serving(remote, program("gkermit"), "-q", "-i", "-P", "-r") as line:
        await rst("put", f"{line}?login=none", tmp_path / "up.bin")
        await until((remote / "up.bin").exists)
    assert (remote / "up.bin").read_bytes() == CONTENT
