"""The source that explains the most rises of energy at once, for events too weak to pick blind.

As in coalescence mapping (Drew and others, 2013), but the origin time follows from taking one
clear onset as P or as S, which leaves only space to search.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rste.dsp.filters import Floats
from rste.dsp.hypocentre import Earth, Point

_FIRST_POINTS, _BEST_POINTS, _NEW_POINTS = 4000, 25, 20
_NUDGES = (0.2, 0.08)  # of the distance from the anchor
_NEAREST, _FARTHEST = 0.02, 1  # in apertures


@dataclass(frozen=True)
class Rises:
    """How much P and how much S there is at a site, step by step; zero in noise."""

    site_km: Point
    start_s: float
    step_s: float
    p: Floats
    s: Floats

    def at(self, phase: str, times_s: Floats) -> Floats:
        values = self.p if phase == "P" else self.s
        steps = ((times_s - self.start_s) / self.step_s).astype(int)
        return np.where((steps >= 0) & (steps < len(values)), values.take(steps, mode="clip"), 0)


def best_source(
    sites: Sequence[Rises], anchors: Sequence[tuple[int, float]], earth: Earth
) -> tuple[Point, float]:
    """Its place and origin time. An anchor is a site's number and the time of an onset there."""
    rng, sites_km = np.random.default_rng(0), np.array([site.site_km for site in sites])
    numbers, onsets_s = [number for number, _ in anchors], np.array([s for _, s in anchors])

    def stack(points: Floats) -> tuple[Floats, Floats]:
        level_km = np.linalg.norm(points[:, None, :2] - sites_km[:, :2], axis=2)
        travel_s = {
            p: earth.layers.travel_s(p, level_km, points[:, 2:], sites_km[:, 2]) for p in "PS"
        }
        origins_s = np.hstack([onsets_s - travel_s[phase][:, numbers] for phase in "PS"])
        sums = np.zeros(origins_s.shape)
        for phase, times_s in travel_s.items():
            for number, site in enumerate(sites):
                sums += site.at(phase, origins_s + times_s[:, number, None])
        return sums.max(axis=1), origins_s[np.arange(len(points)), sums.argmax(axis=1)]

    centre_km, aperture_km = sites_km[numbers[0]], np.ptp(sites_km, axis=0).max()
    rays = rng.standard_normal((_FIRST_POINTS, 3)) * (1, 1, 0.6)
    rays *= aperture_km * np.geomspace(_NEAREST, _FARTHEST, len(rays))[:, None] / np.sqrt(2)
    points = centre_km + rays
    top_km, bottom_km = earth.depths_km
    points[:, 2] = np.minimum(top_km + np.abs(points[:, 2] - top_km), bottom_km)
    for nudge in _NUDGES:
        best = points[np.argsort(-stack(points)[0])[:_BEST_POINTS]]
        sizes_km = nudge * np.linalg.norm(best - centre_km, axis=1, keepdims=True)
        near = best + sizes_km * rng.standard_normal((_NEW_POINTS, *best.shape))
        points = np.vstack((best, *near))
        points[:, 2] = points[:, 2].clip(top_km, bottom_km)
    sums, origins_s = stack(points)
    east_km, north_km, down_km = points[sums.argmax()].tolist()
    return (east_km, north_km, down_km), float(origins_s[sums.argmax()])
