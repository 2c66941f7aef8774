"""Keeping offsets, flat stretches and non-numbers away from the detector."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from rste.dsp.filters import Floats, Mask

_FLAT_S = 0.3
_FLAT_SAMPLES = 20
_LARGEST_SAMPLE = 1e100  # its square is still finite


class Conditioner:
    """Turns samples into first differences, and says which of them are live.

    A channel is dead where it stays constant or is not a number. Telling that takes a look
    ahead, so the output lags the input by `delay_samples`.
    """

    def __init__(self, rate_hz: float) -> None:
        self.delay_samples = max(round(_FLAT_S * rate_hz), _FLAT_SAMPLES) // 2 * 2 + 2
        self._history: Floats | None = None

    def __call__(self, samples: NDArray[Any]) -> tuple[Floats, Mask]:
        delay = self.delay_samples
        if self._history is None:  # what came before the first sample counts as flat
            self._history = np.repeat(samples[:, :1].astype(np.float64), 2 * delay + 1, axis=1)
        stretch = np.concatenate((self._history, samples), axis=1, dtype=np.float64)
        if samples.dtype.kind == "f":
            stretch[~(np.abs(stretch) < _LARGEST_SAMPLE)] = np.nan
        self._history = stretch[:, -(2 * delay + 1) :].copy()
        differences = np.diff(stretch)
        live = ~np.isnan(differences)
        still = differences == 0
        if still.sum(axis=1).max() >= delay - 1:
            flat = minimum_filter1d(still, delay - 1, axis=1, mode="constant")
            # One wider at each end, for the steps into and out of the flat stretch.
            live &= ~maximum_filter1d(flat, delay + 1, axis=1, mode="constant")
        live = live[:, delay:-delay]
        return np.where(live, differences[:, delay:-delay], 0.0), live
