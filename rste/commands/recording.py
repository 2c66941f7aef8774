"""Commands that steer the recorder."""

import click

from rste.commands.base import Call, command
from rste.messages.detection import ForceTrigger
from rste.times import to_iso


@command("trigger", changes_station=True)
@click.option("--seconds", type=click.IntRange(0, 3600), default=5, help="To record from now on.")
async def trigger(call: Call, seconds: int) -> str:
    """Record an event now."""
    time_ns = await call.task.bus.request(ForceTrigger(seconds))
    return f"triggered at {to_iso(time_ns, 'milliseconds')}; the event is ready in {seconds} s"
