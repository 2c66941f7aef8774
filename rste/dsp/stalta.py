"""The ratio of a short-term to a long-term average of energy (Allen, 1978; Withers, 1998)."""

import numpy as np

from rste.dsp.filters import Floats, Mask, RunningMean

_WARM_UP_STAS = 4


class StaLta:
    """Recursive STA/LTA. Both are means over the live samples seen, not sums that start at zero.

    So the LTA is right within seconds of a start, and holds its value while a channel is dead.
    """

    def __init__(self, channels: int, rate_hz: float, sta_s: float, lta_s: float) -> None:
        self._sta = RunningMean(channels, sta_s * rate_hz)
        self._lta = RunningMean(channels, lta_s * rate_hz)
        self._lta_weight = RunningMean(channels, lta_s * rate_hz)
        self._warm_weight = -np.expm1(-min(_WARM_UP_STAS * sta_s / lta_s, 1))

    def __call__(self, energy: Floats, live: Mask) -> Floats:
        """The ratio; zero where the channel is dead or still warming up."""
        energy = energy * live
        weight = self._lta_weight(live.astype(np.float64))
        sta, lta = self._sta(energy), self._lta(energy)
        usable = live & (weight >= self._warm_weight) & (lta > 0)
        ratio: Floats = np.divide(sta * weight, lta, out=np.zeros_like(sta), where=usable)
        return ratio
