"""Commands that read the disk loop."""

import asyncio
from collections import defaultdict

import click

from rste.block import matches
from rste.commands.base import Call, command
from rste.errors import RsteError
from rste.formats import mseed
from rste.fs.loop import Stretch, TooManySamplesError
from rste.messages.archive import ListLoop, ReadLoop
from rste.messages.control import Attachment
from rste.times import to_datetime, to_iso
from rste.when import parse_window

MOST_SAMPLES = 3_000_000  # what the station can hold and pack within its memory
_READ_TIMEOUT_S = 120


@command("fetch")
@click.option("--start", required=True, help="As 2026-03-04 12:30, or 10 min ago; UTC.")
@click.option("--end", required=True, help="A time, or a length such as +10min.")
@click.option("--channels", default="*", help="Patterns, with commas between.")
async def fetch(call: Call, start: str, end: str, channels: str) -> Attachment:
    """Cut a window from the disk loop, as miniSEED."""
    start_ns, end_ns = parse_window(start, end)
    patterns, bus = split_patterns(channels), call.task.bus
    stored = await bus.request(ListLoop())
    if not (chosen := [stretch for stretch in stored if matches(stretch.channel, patterns)]):
        names = sorted({stretch.channel for stretch in stored})
        some = ", ".join(names[:8]) + (" and more" if names[8:] else "")
        raise RsteError(f"the loop has no {channels}, but {some}" if names else "the loop is empty")
    try:
        rows = await bus.request(
            ReadLoop(start_ns, end_ns, patterns, MOST_SAMPLES), _READ_TIMEOUT_S
        )
    except TooManySamplesError:
        rates_hz = {stretch.channel: stretch.rate_hz for stretch in chosen}
        raise RsteError(
            f"one fetch brings at most {MOST_SAMPLES:,} samples, which is "
            f"{MOST_SAMPLES // sum(rates_hz.values()):.0f} s of these channels; ask for less"
        ) from None
    if not rows:
        window = f"{to_iso(start_ns, 'seconds')} to {to_iso(end_ns, 'seconds')}"
        raise RsteError(f"there are no samples from {window}; the loop has {_span(chosen)}")
    first, last = (f"{to_datetime(time_ns):%Y%m%dT%H%M%S}" for time_ns in (start_ns, end_ns))
    name = f"{call.task.config.station.code.replace('.', '_')}_{first}_{last}.mseed"
    return Attachment(name, await asyncio.to_thread(mseed.encode, rows))


@command("loop")
async def loop(call: Call) -> str:
    """List the channels in the disk loop, with their first and last times."""
    by_channel = defaultdict(list)
    for stretch in await call.task.bus.request(ListLoop()):
        by_channel[stretch.channel].append(stretch)
    lines = [
        f"{channel:16} {stretches[-1].rate_hz:7g} Hz  {_span(stretches)}"
        for channel, stretches in sorted(by_channel.items())
    ]
    return "\n".join(lines) or "the loop is empty"


def _span(stretches: list[Stretch]) -> str:
    start_ns, end_ns = min(s.start_ns for s in stretches), max(s.end_ns for s in stretches)
    return f"{to_iso(start_ns, 'seconds')} to {to_iso(end_ns, 'seconds')}"


def split_patterns(typed: str) -> tuple[str, ...]:
    return tuple(typed.replace(",", " ").replace(";", " ").split()) or ("*",)
