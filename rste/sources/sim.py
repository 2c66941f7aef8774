"""The simulator: a three-component site in a ring of vertical sensors, noise and earthquakes."""

import asyncio
import time
from collections.abc import AsyncGenerator, Iterator
from datetime import datetime
from itertools import count
from math import cos, sin, tau
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from rste.block import Block
from rste.dsp.filters import Floats, RunningMean
from rste.sources.base import Batch, Pace, Source
from rste.sources.quakes import Quake, ground_velocity
from rste.times import NS_PER_S, from_datetime, to_ns

COUNTS_PER_M_S = 4e8
_FULL_SCALE = 2**23 - 1
_BLOCK_S = 0.25
_MICROSEISM_HZ = (0.13, 0.17, 0.23)


class Simulator(Source):
    live: ClassVar[bool] = True

    url: Literal["sim"]
    seed: int = Field(default=1, ge=0)
    """The same seed gives the same noise and earthquakes."""
    rate_hz: float = Field(default=100, ge=10, le=5000)
    """Samples a second."""
    sites: int = Field(default=6, ge=1, le=100)
    """The centre and the ring together."""
    radius_km: float = Field(default=0.5, gt=0, le=4)
    """Of the ring."""
    noise_counts: float = Field(default=30, ge=0, le=1e6)
    """RMS of each channel's own noise."""
    first_quake_s: float = Field(default=15, ge=0)
    """From the start to the first origin time."""
    quake_interval_s: float = Field(default=60, ge=10)
    """Between origin times."""
    start: datetime | None = None
    """Time of the first sample. Unset: now."""
    speed: float = Field(default=1, gt=0, le=10_000)
    """Multiple of real time."""

    def known_channels(self, station_code: str) -> dict[str, float]:
        band = "C" if self.rate_hz >= 250 else "H" if self.rate_hz >= 80 else "B"
        sensors = [(0, "Z"), (0, "N"), (0, "E"), *((site, "Z") for site in range(1, self.sites))]
        return {f"{station_code}.{site:02d}.{band}H{axis}": self.rate_hz for site, axis in sensors}

    def sites_km(self) -> list[tuple[float, float]]:
        """East and north of the centre, in the order of the location codes."""
        angles = (tau * n / (self.sites - 1) for n in range(self.sites - 1))
        return [(0, 0), *((self.radius_km * sin(a), self.radius_km * cos(a)) for a in angles)]

    def quakes(self, start_ns: int) -> Iterator[Quake]:
        """The earthquakes of a run, which are the truth to test against."""
        for number in count():
            rng = np.random.default_rng([self.seed, 1, number])
            yield Quake(
                origin_ns=start_ns + to_ns(self.first_quake_s + number * self.quake_interval_s),
                back_azimuth_deg=rng.uniform(0, 360),
                distance_km=rng.uniform(8, 30),
                depth_km=rng.uniform(3, 12),
                magnitude=min(1.8 + rng.exponential(1 / np.log(10)), 4),  # Gutenberg-Richter
                seed=int(rng.integers(2**32)),
            )

    def blocks(self, station_code: str, start_ns: int, block_s: float) -> Iterator[Block]:
        channels = tuple(self.known_channels(station_code))
        length = max(round(block_s * self.rate_hz), 1)
        motions = zip(
            self._noise(len(channels), length), self._shaking(start_ns, length), strict=True
        )
        for number, (noise, shaking) in enumerate(motions):
            counts = np.clip(np.rint(noise + shaking), -_FULL_SCALE, _FULL_SCALE).astype(np.int32)
            first_ns = start_ns + to_ns(number * length / self.rate_hz)
            yield Block(channels, first_ns, self.rate_hz, counts)

    async def batches(self, station_code: str) -> AsyncGenerator[Batch]:
        start_ns = from_datetime(self.start) if self.start else time.time_ns() // 10**7 * 10**7
        pace = Pace(start_ns, self.speed)
        blocks = self.blocks(station_code, start_ns, min(_BLOCK_S * max(self.speed, 1), 10))
        while True:
            block = await asyncio.to_thread(next, blocks)
            await pace.reach(block.end_ns)
            yield Batch((block,), block.end_ns)

    def _noise(self, rows: int, length: int) -> Iterator[Floats]:
        rng = np.random.default_rng([self.seed, 0])
        offsets = rng.uniform(-2000, 2000, (rows, 1))
        phases = rng.uniform(0, tau, (len(_MICROSEISM_HZ), 1))
        colour = RunningMean(rows, 2)
        for first in count(0, length):
            times_s = np.arange(first, first + length) / self.rate_hz
            microseism = np.sin(tau * np.outer(_MICROSEISM_HZ, times_s) + phases).sum(axis=0)
            # Drawn sample by sample, so that the noise is the same for any block length.
            own = colour(rng.standard_normal((length, rows)).T) * np.sqrt(3)
            yield offsets + self.noise_counts * (own + 3 * microseism)

    def _shaking(self, start_ns: int, length: int) -> Iterator[Floats]:
        quakes = self.quakes(start_ns)
        quake = next(quakes)
        ahead = np.zeros((self.sites + 2, 0))  # counts, from the next block on
        for first in count(0, length):
            while (
                at := round((quake.origin_ns - start_ns) * self.rate_hz / NS_PER_S) - first
            ) < length:
                velocity = ground_velocity(quake, self.sites_km(), self.rate_hz)
                counts = np.vstack((velocity[0], velocity[1:, 0])) * COUNTS_PER_M_S
                ahead = _extend(ahead, at + counts.shape[1])
                ahead[:, at : at + counts.shape[1]] += counts
                quake = next(quakes)
            ahead = _extend(ahead, length)
            yield ahead[:, :length]
            ahead = ahead[:, length:]


def _extend(samples: Floats, length: int) -> Floats:
    missing = length - samples.shape[1]
    return np.pad(samples, ((0, 0), (0, missing))) if missing > 0 else samples
