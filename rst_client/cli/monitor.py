"""Threshold monitoring."""

import math
from pathlib import Path

import click

from rste import text
from rste.errors import RsteError
from rste.terminal import say

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.group()
def monitor() -> None:
    """How small an event could the network have seen, where, and when?"""


@monitor.command()
@click.argument("file", type=_FILE)
@click.option(
    "--snr",
    "log_snr",
    type=click.FloatRange(-10, 10),
    default=0.4,
    show_default=True,
    help="The signal-to-noise ratio that a station needs, as a logarithm.",
)
@click.option("--confidence", type=click.FloatRange(0.001, 0.999), default=0.9, show_default=True)
@click.option(
    "--stations",
    type=click.IntRange(1, 100),
    default=3,
    show_default=True,
    help="How many must detect. 1, with --snr 0, gives the upper limit.",
)
def threshold(file: Path, log_snr: float, confidence: float, stations: int) -> None:
    """Print the magnitude that three or more stations would detect.

    FILE has the number of stations on its first line, and then a line for each: the magnitude
    that its noise amounts to, and its sigma.
    """
    from rst_client.monitor import magnitude_list, probability

    if math.isnan(log_snr + confidence):
        raise click.UsageError("--snr and --confidence must be numbers.")
    magnitudes, sigmas = magnitude_list.read(file)
    if (present := sum(magnitude < math.inf for magnitude in magnitudes)) < stations:
        raise RsteError(f"{file} has {text.count(present, 'station')} up; it takes {stations}")
    root = probability.threshold(magnitudes, sigmas, stations, confidence, tolerance=1e-5)
    say(f"{root + log_snr:.3f}")
