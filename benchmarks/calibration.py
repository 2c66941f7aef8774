"""How well calibration recovers simulated sensors in real noise.

python benchmarks/calibration.py ../shared/data/continuous/*.mseed
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

import click
import numpy as np

from rste.block import Block
from rste.dsp.calibrator import Signal, Waveform
from rste.dsp.identify import identify
from rste.dsp.seismometer import Seismometer
from rste.formats import mseed
from rste.sources.coil import Coil
from rste.times import to_ns

# Each with a period that suits it.
SENSORS = (
    (Seismometer(0.1, 0.707, 4e8), 20.0),
    (Seismometer(1.0, 0.3, 4e8), 5.0),
    (Seismometer(4.5, 0.6, 4e8), 4.0),
)
DURATION_S, SETTLE_S = 40, 10


def noises(traces: list[Block], count: int, rng: np.random.Generator) -> Iterator[Block]:
    """Stretches from anywhere in the recordings, with whatever transients they hold."""
    for number in range(count):
        trace = traces[number % len(traces)]
        length = round((DURATION_S + SETTLE_S) * trace.rate_hz)
        first = int(rng.integers(len(trace) - length))
        yield trace.part(first, first + length)


def trial(
    noise: Block, sensor: Seismometer, played: Signal, snr: float, delay_s: float
) -> list[float]:
    """The errors of frequency, damping and gain, and the standard errors claimed for them."""
    response = Coil(sensor, played, noise.start_ns + to_ns(delay_s), noise.rate_hz).counts(noise)
    scale = snr * noise.samples.std() / np.abs(response).max()
    found = identify(np.rint(noise.samples[0] + scale * response), noise.rate_hz, played)
    truth = sensor.natural_hz, sensor.damping, sensor.counts_per_m_s * scale
    return [*np.abs(np.divide(list(vars(found.sensor).values()), truth) - 1), *found.errors]


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--snr", default=1000.0, help="Peak of the response over the RMS of the noise.")
@click.option("--trials", default=16, help="For each sensor and waveform.")
def main(files: tuple[Path, ...], snr: float, trials: int) -> None:
    traces = [block for file in files for block in mseed.decode(file.read_bytes())]
    rng = np.random.default_rng(0)
    print("errors in percent: median / worst")
    print("waveform   frequency     damping        gain   within 1 % and 3 %   over 4 sigma  CPU s")
    for waveform in get_args(Waveform):
        started_s = time.process_time()
        results = 100 * np.array(
            [
                trial(
                    noise,
                    sensor,
                    Signal(waveform, 1e-3, period_s, DURATION_S),
                    snr,
                    rng.uniform(0, 3),
                )
                for sensor, period_s in SENSORS
                for noise in noises(traces, trials, rng)
            ]
        )
        errors, claimed = results[:, :3], results[:, 3:]
        columns = "  ".join(f"{np.median(e):5.3f}/{e.max():4.2f}" for e in errors.T)
        within = np.sum((errors[:, 0] <= 1) & (errors[:, 1] <= 3))
        surprises = np.sum((errors > 4 * claimed).any(axis=1))
        each_s = (time.process_time() - started_s) / len(results)
        print(f"{waveform:9} {columns}  {within:13} of {len(results)} {surprises:14} {each_s:6.2f}")


if __name__ == "__main__":
    main()
