"""Pulling events."""

import asyncio
import time
from pathlib import Path

import click

from rst_client.calling import call
from rst_client.pull import Pull
from rste import text
from rste.event_id import read_ranges
from rste.terminal import say
from rste.when import parse_time


@click.command()
@click.argument("station")
@click.option(
    "--to", type=click.Path(file_okay=False, path_type=Path), required=True, metavar="DIR"
)
@click.option(
    "--tier",
    type=click.Choice(["bulletin", "preview", "waveform"]),
    default="waveform",
    show_default=True,
    help="Where to stop. Lower tiers go into DIR/bulletins and DIR/previews.",
)
@click.option("--since", metavar="TIME", help="Such as '2026-03-04 12:30' or '6h ago'; UTC.")
@click.option("--until", metavar="TIME")
@click.option("--numbers", metavar="LIST", help="Event numbers, such as 7, 3-9,12 or 20-.")
@click.option("--last", type=click.IntRange(1), metavar="N", help="Only the latest N that match.")
@click.option("--min-score", type=float)
@click.option("--min-magnitude", type=float)
@click.option("--max-bytes", type=click.IntRange(0), help="Of an event's miniSEED file.")
@click.option("--dry-run", is_flag=True, help="Only say what it would cost, in bytes and seconds.")
def pull(
    station: str,
    to: Path,
    tier: str,
    since: str | None,
    until: str | None,
    dry_run: bool,
    **limits: str | float | None,
) -> None:
    """Bring every event that is not yet in DIR, as NAME.mseed and NAME.json.

    It is safe to repeat, and goes on where a cut call stopped.
    """
    read_ranges(str(limits["numbers"] or 0))
    limits["since_ns"] = parse_time(since) if since else None
    limits["until_ns"] = parse_time(until) if until else None
    filters = [f"--{k.replace('_', '-')}={v}" for k, v in limits.items() if v is not None]
    if not dry_run:
        to.mkdir(parents=True, exist_ok=True)
    say(asyncio.run(_pull(station, to, tier, filters, dry_run)))


async def _pull(station: str, folder: Path, tier: str, filters: list[str], dry_run: bool) -> str:
    async with call(station) as client:
        started_s = time.monotonic()
        job = Pull(client, folder, tier, say)
        await job.choose(filters, with_digest=not dry_run)
        what = text.count(len(job.wanted), "event" if tier == "waveform" else tier)
        if dry_run:
            so_far_bytes = client.talk.driver.line_bytes
            cost = await job.estimate()
            size = text.size(so_far_bytes + cost.line_bytes)
            return f"Pulling {what} would take about {size} and {cost.seconds:.0f} s."
        await job.run()
    if not job.wanted:
        return "Nothing new."
    cost_so_far = (
        f"{text.size(client.talk.driver.line_bytes)} in {time.monotonic() - started_s:.1f} s"
    )
    return f"Pulled {what} into {folder}: {cost_so_far} on the line."
