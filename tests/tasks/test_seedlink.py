"""The SeedLink server, read by ObsPy, by seedlink-client and over a bare socket."""

import asyncio
import socket
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given
from obspy.clients.seedlink.basic_client import Client

from rste.block import join
from rste.formats import mseed
from rste.messages.samples import StraySamples, StreamBreak
from rste.seedlink import ring
from rste.seedlink.handshake import Handshake
from rste.tasks.loop import DiskLoop
from rste.tasks.seedlink import SeedLinkServer
from tests.support.fuzz import damaged, quick
from tests.support.loop import at, bench, content, noise
from tests.support.stations import free_port, run, until

MIDNIGHT = obspy.UTCDateTime(2026, 3, 4)
SEEDLINK_CLIENT = Path(sys.executable).with_name("seedlink-client")


@asynccontextmanager
async def server(folder, settings="", port=None):
    port = port or free_port()
    settings = f"[seedlink]\nenabled = true\nport = {port}\n{settings}"
    async with bench(folder, settings, (DiskLoop, SeedLinkServer)) as station:
        station.port = port
        yield station


async def record(station, *blocks):
    """Feed samples, and have them packed at once."""
    await station.feed(*blocks)
    await station.bus.publish(StreamBreak())
    await station.bus.drain()


class Bare:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.data, self.next_sequence = b"", None

    async def read(self, samples=None):
        """All that was received, once it is so many samples or has ended."""
        received = 0
        while samples is None or received < samples:
            if (head := await self.reader.readexactly(3)) == b"END":
                break
            packet = head + await self.reader.readexactly(517)
            self.next_sequence = f"{int(packet[2:8], 16) + 1:06X}"
            self.data += packet[8:]
            received += int.from_bytes(packet[38:40])
        return content(mseed.decode(self.data))


@asynccontextmanager
async def bare(station, *commands):
    reader, writer = await asyncio.open_connection("127.0.0.1", station.port)
    try:
        for command in ("STATION RSTE XX", *commands):
            writer.write(f"{command}\r\n".encode())
            assert await reader.readline() == b"OK\r\n"
        writer.write(b"END\rINFO ID\r" if commands == ("DATA",) else b"END\r")
        if commands == ("DATA",):  # the answer shows that the flow has begun
            assert (await reader.readexactly(520)).startswith(b"SLINFO  ")
        yield Bare(reader, writer)
    finally:
        writer.close()


async def test_obspy_lists_streams_and_reads_a_window(tmp_path):
    block = noise(-100, 200, [f"XX.RSTE.{site:02}.HH{axis}" for site in range(6) for axis in "EZ"])
    async with server(tmp_path) as station:
        await station.feed(block)
        client = Client("127.0.0.1", station.port, timeout=100)
        assert len(await asyncio.to_thread(client.get_info, level="channel")) == 12
        window = "XX", "RSTE", "00", "HH*", MIDNIGHT - 50, MIDNIGHT + 50.5
        stream = await asyncio.to_thread(client.get_waveforms, *window)
    assert [trace.stats.starttime for trace in stream] == [MIDNIGHT - 50] * 2
    assert np.array_equal([trace.data for trace in stream.sort()], block.samples[:2, 5000:15051])


async def test_seedlink_client_reads_a_window_and_ends_on_nothing(tmp_path):
    block, dump = noise(0, 60), tmp_path / "dump.mseed"
    async with server(tmp_path) as station:
        await record(station, block)

        async def ask(*arguments):
            return await run(SEEDLINK_CLIENT, *arguments, f"127.0.0.1:{station.port}", check=False)

        window = "2026-03-03T23:00:00/2026-03-04T01:00:00"
        assert (await ask("-S", "XX_RSTE:HHZ", "-tw", window, "-o", dump)).returncode == 0
        assert (await ask("-S", "XX_RSTE", "-tw", "2020-01-01/2020-01-02")).returncode == 0
        assert (await ask("-S", "XX_NONE")).returncode == 1
        assert "HHE" in (await ask("-Q")).stdout
    assert content(mseed.decode(dump.read_bytes())) == content([block.select(["HHZ"])])


@pytest.mark.parametrize(
    "commands",
    [
        ["TIME 2020,1,1,0,0,0 2020,1,2,0,0,0"],
        ["TIME 2090,1,1,0,0,0 2090,1,2,0,0,0"],
        ["TIME 2026,3,4,0,0,5 2026,3,4,0,0,2"],
        ["SELECT BHZ", "TIME 0001,1,1,0,0,0 9999,1,1,0,0,0"],
        ["FETCH"],
    ],
)
async def test_an_empty_request_ends(tmp_path, commands):
    async with server(tmp_path) as station:
        await station.feed(noise(0, 10))
        async with bare(station, *commands) as client:
            assert await client.read() == []


async def test_a_window_that_is_being_recorded_is_waited_for(tmp_path):
    block = noise(0, 30)
    async with server(tmp_path) as station:
        await station.feed(block.part(0, 1000))
        async with bare(station, "TIME 2026,3,4,0,0,5 2026,3,4,0,0,19") as client:
            await client.read(1000)
            await station.feed(block.part(1000))
            assert await client.read() == content([block.between(at(5), at(20))])


@pytest.mark.parametrize("rate_hz", [100.0, 18.75])
async def test_back_fill_joins_the_live_flow_without_gap_or_repeat(tmp_path, rate_hz):
    block = noise(-1500, 3000, rate_hz=rate_hz)
    async with server(tmp_path) as station:
        await record(station, block.part(0, 20_000))
    async with server(tmp_path, "hold_s = 0.1") as station:
        await station.feed(block.part(20_000, 40_001))
        await station.bus.publish(StraySamples((noise(3e8, 5),)))
        async with bare(station, "TIME 2026,3,3,0,0,0") as client:
            await client.read(1)
            await station.feed(block.part(40_001))
            await client.read(block.samples.size - len(mseed.decode(client.data)[0]))
    assert content(mseed.decode(client.data)) == content([block])


async def test_a_client_resumes_by_number_and_after_a_restart_by_time(tmp_path):
    block = noise(0, 90)
    async with server(tmp_path) as station:
        await record(station, noise(-100, 1))
        async with bare(station, "DATA") as first:
            await record(station, block.part(0, 3000))
            assert await first.read(6000) == content([block.part(0, 3000)])
        await record(station, block.part(3000, 6000))
        async with bare(station, f"FETCH {first.next_sequence} 2026,3,4,0,0,29") as second:
            assert await second.read() == content([block.part(3000, 6000)])
        await record(station, block.part(6000))
    async with (
        server(tmp_path, "hold_s = 3") as station,
        bare(station, f"FETCH {second.next_sequence} 2026,3,4,0,0,59") as third,
    ):
        assert await third.read() == content([block.between(at(54), at(90))])


async def test_a_client_that_stops_reading_holds_up_nobody_and_misses_nothing(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(ring, "_CAPACITY", 50)
    block = noise(0, 4000)  # more than the sockets can hold
    async with server(tmp_path) as station:
        await record(station, noise(-100, 1))
        async with bare(station, "DATA") as slow, bare(station, "DATA") as quick:
            reading = asyncio.create_task(quick.read(block.samples.size))
            await record(
                station, *(block.part(n, n + 50_000) for n in range(0, len(block), 50_000))
            )
            assert await reading == content([block])
            assert await slow.read(block.samples.size) == content([block])


def test_records_are_held_until_full_or_late():
    block, live = noise(0, 20, ["XX.RSTE..HHZ"]), ring.Ring()
    counts = []
    for second in range(20):
        live.add([block.part(100 * second, 100 * second + 100)], second)
        live.pack(second, hold_s=5)
        counts.append(len(live.packets))
    live.pack(25, hold_s=5)
    records = b"".join(packet.record for packet in live.packets.values())
    assert counts[0] == 0 < counts[3] and len(records) == len(mseed.encode([block]))
    assert content(join(mseed.decode(records))) == content([block])


@pytest.mark.parametrize(
    ("selectors", "wanted"),
    [
        ("", ".HHZ 00.HHZ 00.HHE 10.BHZ"),
        ("HH?", ".HHZ 00.HHZ 00.HHE"),
        ("00HHZ.D 10???", "00.HHZ 10.BHZ"),
        ("--HHZ", ".HHZ"),
        ("!??Z", "00.HHE"),
        ("D !00???", ".HHZ 10.BHZ"),
        ("HHZ.E L", ""),
    ],
)
def test_selectors(selectors, wanted):
    handshake = Handshake({"XX.RSTE"}, "")
    assert handshake.answer(["SELECT", *selectors.split()]) == "OK\r\n"
    assert handshake.answer(["DATA"]) == ""  # with no STATION, it starts the flow
    (subscription,) = handshake.subscriptions
    streams = [".HHZ", "00.HHZ", "00.HHE", "10.BHZ"]
    assert [s for s in streams if subscription.wants(f"XX.RSTE.{s}")] == wanted.split()


@pytest.mark.parametrize(
    "line",
    [
        "STATION NONE XX",
        "STATION",
        "SELECT TOOLONGBYFAR",
        "DATA XYZ",
        "TIME",
        "TIME 2026,13,1,0,0,0",
        "TIME 2026,1,1,0,0,NAN",
        "TIME 99999999999999999999,1,1,0,0,0",
        "SLPROTO 4.0",
    ],
)
def test_a_wrong_command_is_refused(line):
    assert Handshake({"XX.RSTE"}, "").answer(line.split()) == "ERROR\r\n"


@quick
@given(damaged(b"STATION RSTE XX\nSELECT 00HH?.D\nTIME 2026,3,4,0,0,0 2026,3,5,0,0,0\nDATA 1F"))
def test_any_command_is_taken_or_refused(lines):
    handshake = Handshake({"XX.RSTE"}, "")
    for words in filter(None, map(str.split, lines.decode(errors="replace").splitlines())):
        assert handshake.answer(words) in ("OK\r\n", "ERROR\r\n", "")


async def greeting(port, line=b"HELLO\r"):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(line)
    try:
        return await reader.readline()
    except ConnectionResetError:
        return b""
    finally:
        writer.close()


async def test_only_listed_addresses_are_served_and_only_so_many(tmp_path):
    async with server(tmp_path, 'allow = ["127.0.0.2"]') as station:
        await record(station, noise(0, 1))
        assert await greeting(station.port) == b""
        await station.configure(f"seedlink = {{enabled=true, port={station.port}, most_clients=1}}")
        async with bare(station, "DATA"):
            assert await greeting(station.port) == b""
        assert (await station.facts("seedlink"))["refused"] == 2
        assert (await until(lambda: greeting(station.port))).startswith(b"SeedLink v3.1 ")
        assert await greeting(station.port, b"x" * 1000) == b""
        await station.configure(f"seedlink.port = {station.port}")  # off by default
        with pytest.raises(ConnectionRefusedError):
            await greeting(station.port)


async def test_a_port_in_use_is_reported(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        async with server(tmp_path, port=taken.getsockname()[1]) as station:
            (trouble,) = await until(lambda: station.troubles)
    assert "in use" in trouble.text
