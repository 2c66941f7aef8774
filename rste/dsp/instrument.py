"""From counts to ground motion, and to what a Wood-Anderson seismograph would have drawn."""

from math import pi

import numpy as np
import scipy
from numpy.typing import NDArray

from rste.dsp.filters import Floats
from rste.sensors import DERIVATIVES, Response

WOOD_ANDERSON_POLES = (-5.49779 + 5.60886j, -5.49779 - 5.60886j)  # IASPEI 2013; its gain is 1

_TAPER_S = 0.5
_DEEPEST_GAIN = 1e-3  # of the sensor's sensitivity; below it there is only noise to restore


def ground_motion(
    counts: Floats, rate_hz: float, response: Response, kind: str, wanted: str, low_hz: float
) -> Floats:
    """Displacement, velocity or acceleration in SI units, through a causal two-pole high-pass."""
    s = _laplace(counts, rate_hz)
    corner = 2 * pi * low_hz
    high_pass = s**2 / (s**2 + np.sqrt(2) * corner * s + corner**2)
    return _restore(counts, rate_hz, response, kind, high_pass * s ** DERIVATIVES[wanted])


def wood_anderson_nm(counts: Floats, rate_hz: float, response: Response, kind: str) -> Floats:
    s = _laplace(counts, rate_hz)
    seismograph = s**2 / np.prod([s - pole for pole in WOOD_ANDERSON_POLES], axis=0)
    return 1e9 * _restore(counts, rate_hz, response, kind, seismograph)


def _laplace(counts: Floats, rate_hz: float) -> NDArray[np.complex128]:
    """At each frequency but zero, with room for the filters to ring out."""
    return np.asarray(2j * pi * scipy.fft.rfftfreq(_padded(counts), 1 / rate_hz)[1:])


def _padded(counts: Floats) -> int:
    return scipy.fft.next_fast_len(2 * counts.shape[-1], real=True)


def _restore(
    counts: Floats, rate_hz: float, response: Response, kind: str, output: NDArray[np.complex128]
) -> Floats:
    """`output` is the wanted response to ground displacement."""
    length, s = counts.shape[-1], _laplace(counts, rate_hz)
    gain = response.at(s.imag / (2 * pi))
    floor = (_DEEPEST_GAIN * response.sensitivity) ** 2
    inverse = gain.conj() / (np.abs(gain) ** 2 + floor) / s ** DERIVATIVES[kind]
    edge = np.minimum(np.arange(length), np.arange(length)[::-1])
    taper = np.sin(pi / 2 * np.minimum(edge / min(_TAPER_S * rate_hz, length / 20), 1)) ** 2
    level = (counts - counts.mean(axis=-1, keepdims=True)) * taper
    spectrum = scipy.fft.rfft(level, _padded(counts)) * np.append(0, output * inverse)
    return np.asarray(scipy.fft.irfft(spectrum, _padded(counts))[..., :length])
