"""The magnitude at which enough stations of a network see an event (Taylor and Ringdal, 1998).

Station i sees magnitude m with the probability Phi((m - m_i) / sigma_i), whatever the others do.
Stations lie along the first axis. One with m_i = +inf is absent, and one with -inf sees everything.
"""

from math import ceil, log2

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

Magnitudes = NDArray[np.float32]

# An hour of the global grid takes a billion values of Phi, so they come from a table.
_STEPS_PER_SIGMA = 4096
_MIDDLE = 6 * _STEPS_PER_SIGMA
_PHI = ndtr((np.arange(2 * _MIDDLE + 1) + 0.5 - _MIDDLE) / _STEPS_PER_SIGMA).astype(np.float32)
_PHI[[0, -1]] = 0, 1


def probability(
    magnitude: ArrayLike, station_magnitudes: Magnitudes, sigmas: ArrayLike, stations: int
) -> Magnitudes:
    """That at least `stations` of them see an event of this magnitude."""
    magnitude = np.asarray(magnitude, np.float32)
    scales = np.broadcast_to(_STEPS_PER_SIGMA / np.asarray(sigmas), len(station_magnitudes))
    at_least = np.zeros((stations + 1, *station_magnitudes.shape[1:]), np.float32)
    at_least[0] = 1
    for seen_at, scale in zip(station_magnitudes, scales.astype(np.float32), strict=True):
        places = np.clip((magnitude - seen_at) * scale + _MIDDLE, 0, 2 * _MIDDLE)
        at_least[1:] += (at_least[:-1] - at_least[1:]) * _PHI.take(places.astype(np.intp))
    return np.asarray(at_least[-1])


def threshold(
    station_magnitudes: ArrayLike,
    sigmas: ArrayLike,
    stations: int,
    confidence: float,
    tolerance: float = 0.004,
) -> Magnitudes:
    """Where `probability` reaches the confidence; +inf if too few stations are present.

    With one station this is the upper limit of Ringdal and Kværna (1989). With three, and the
    signal-to-noise ratio added, it is their detection capability.
    """
    seen_at = np.asarray(station_magnitudes, np.float32)
    if len(seen_at) < stations:
        return np.full(seen_at.shape[1:], np.inf, np.float32)

    def reached_by_enough(chance: float) -> Magnitudes:
        margins = np.asarray(ndtri(chance) * np.asarray(sigmas), np.float32)
        return np.asarray(np.sort(seen_at.T + margins)[..., stations - 1].T)

    # At `high` the best stations alone are enough. At `low` not even one of the rest is sure.
    low = reached_by_enough(1 - (1 - confidence) ** (1 / len(seen_at)))
    high = reached_by_enough(confidence ** (1 / stations))
    known = np.isfinite(high)
    low = np.where(known, low, 0)
    width = np.where(known, high, 0) - low
    for _ in range(ceil(log2(max(width.max(initial=0) / 2 / tolerance, 1)))):
        width /= 2
        low += width * (probability(low + width, seen_at, sigmas, stations) < confidence)
    return np.where(known, low + width / 2, high)
