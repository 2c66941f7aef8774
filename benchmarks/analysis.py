"""How honest the error regions are, how true the sizes, and how fast the analysis.

python -m benchmarks.analysis [DATA] [EVENTS]    DATA is ../shared/data; 200 EVENTS a layout
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rste.config.analysis import AnalysisSettings
from rste.dsp import earth, fk
from tests.support import quakes
from tests.support.arrays import obspy_fk, read_array


def best_time_s(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(3):
        started_s = time.process_time()
        work()
        times_s.append(time.process_time() - started_s)
    return min(times_s)


def speed(data: Path, noise: np.ndarray) -> None:
    stream, offsets_km = read_array(data / "array/agfa")
    samples, search = np.array([trace.data for trace in stream]), fk.Search(1, 8, 2, 3, 0.03)
    firsts, *theirs = obspy_fk(stream, search, 7, 14)

    def scan() -> np.ndarray:
        former = fk.Beamformer(offsets_km, stream[0].stats.sampling_rate, search)
        waves = (former.best_wave(samples[:, first : first + former.length]) for first in firsts)
        return np.array([(w.relative_power, w.back_azimuth_deg, w.slowness_s_km) for w in waves])

    ours_s, theirs_s = best_time_s(scan), best_time_s(lambda: obspy_fk(stream, search, 7, 14))
    power, azimuth_deg, slowness_s_km = np.abs(scan() - np.transpose(theirs)).max(axis=0)
    print(
        f"f-k, {len(firsts)} windows: {ours_s:.3f} s, ObsPy {theirs_s:.3f} s:"
        f" {theirs_s / ours_s:.0f} times as fast"
    )
    print(
        f"  they differ by at most {azimuth_deg:.1f} deg, {slowness_s_km:.3f} s/km,"
        f" {power:.4f} in power"
    )
    for name, layout in (("array", quakes.LAYOUTS["array"]), ("network", (quakes.ring(5, 15), 1))):
        scenes = (quakes.random_scene(layout, noise, seed) for seed in range(10))
        times_s = [best_time_s(lambda s=scene: s.analysed(AnalysisSettings())) for scene in scenes]
        print(
            f"analysis of 8 channels, 60 s, {name}: median {np.median(times_s):.2f} s,"
            f" most {max(times_s):.2f} s"
        )


def accuracy(noise: np.ndarray, count: int) -> None:
    print(
        "\n| layout | located | in the 90 % region | median miss, km |"
        " amplitude over ObsPy's | ML less true |"
    )
    print("|---" * 6 + "|")
    for name, layout in quakes.LAYOUTS.items():
        inside, misses_km, ratios, slips = [], [], [], []
        for seed in range(count):
            scene = quakes.random_scene(layout, noise, seed)
            report = scene.analysed()
            if origin := report.origin:
                inside.append(quakes.holds(origin, scene.epicentre))
                place = origin.latitude, origin.longitude
                misses_km.append(earth.distance_and_azimuth(place, scene.epicentre)[0])
            sized = (site for site in report.sites if site.wood_anderson_nm)
            ratios += [s.wood_anderson_nm / scene.wood_anderson_nm[s.site] for s in sized]
            slips += [m.value - scene.magnitude for m in report.magnitudes if m.type == "ML"]
        cells = (
            f"{name} | {len(inside)} of {count} | {np.mean(inside):.0%}",
            f"{np.median(misses_km):.1f}",
            f"{np.mean(ratios):.3f} ± {np.std(ratios):.3f}",
            f"{np.mean(slips):+.2f} ± {np.std(slips):.2f}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    data = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[2] / "shared/data")
    noise = quakes.read_noise(data)
    speed(data, noise)
    accuracy(noise, int(sys.argv[2]) if sys.argv[2:] else 200)


if __name__ == "__main__":
    main()
