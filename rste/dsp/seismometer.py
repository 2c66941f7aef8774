"""A seismometer as a mass on a damped spring, with a pick-up that reads the mass's velocity."""

from cmath import sqrt
from dataclasses import dataclass
from math import tau

import numpy as np
from numpy.typing import ArrayLike, NDArray

Spectrum = NDArray[np.complex128]


@dataclass(frozen=True)
class Seismometer:
    natural_hz: float
    damping: float  # as a share of critical
    counts_per_m_s: float  # well above the natural frequency

    @property
    def poles_rad_s(self) -> tuple[complex, complex]:
        omega, root = tau * self.natural_hz, sqrt(self.damping**2 - 1)
        return omega * (-self.damping + root), omega * (-self.damping - root)

    def per_acceleration(self, frequencies_hz: ArrayLike) -> Spectrum:
        """Counts per m/s², of the ground or from the calibration coil."""
        s, omega = 1j * tau * np.asarray(frequencies_hz), tau * self.natural_hz
        return np.asarray(self.counts_per_m_s * s / (s * (s + 2 * self.damping * omega) + omega**2))

    def per_velocity(self, frequencies_hz: ArrayLike) -> Spectrum:
        """Counts per m/s of the ground."""
        return np.asarray(
            self.per_acceleration(frequencies_hz) * 1j * tau * np.asarray(frequencies_hz)
        )
