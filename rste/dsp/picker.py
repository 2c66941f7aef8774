"""P and S onsets at one site.

Each sharp rise of energy may be a P. Each is paired with the best S in its wake, and the best
pair wins, so that neither a strong S nor a small foreshock is taken for the P.
"""

from dataclasses import dataclass
from math import hypot, log

import numpy as np
import scipy

from rste.dsp.energy import Step, Sums, band_energies, causal_filter, find_step, whiten
from rste.dsp.filters import Floats

# Times are in beats and frequencies in cycles a beat. See `beat_for`.
_LOW, _HIGH = 0.5, 64.0
_S_LOW, _S_HIGH = 1.0, 20.0
_P_AFTER, _P_BEFORE = 0.5, 2.0
_LEAST_S_P = 0.25
_HIDDEN_BY_NOISE = 0.15  # of an onset that is as large as the noise
_SLOW_BEAT = 4  # for an event that stands out only in the lowest band
# Ratios of energy.
_LEAST_P_RISE, _LEAST_S_RISE, _LEAST_EXPECTED_RISE = 2.5, 1.3, 2.5
_CHANCE_RISE = 1.15
_DIED_DOWN = 1.3  # over the noise
_MOST_S_OVER_P = 50
_LEVEL = 1.5  # horizontal over vertical
_SLOW_EVENT = 4  # its rise in the lowest band over that in the higher ones
_RINGING = 1e-5  # of a digitizer's own filter, ahead of a strong onset

_LEAST_P_SNR, _LEAST_S_SNR, _CLEAR_S_SNR = 2.0, 1.3, 2.0
_LEAST_S_GAIN = 3.0  # in log-likelihood
_HORIZONTAL_WEIGHT = 0.25  # for P, against the vertical's 1
_CANDIDATES = 8


@dataclass(frozen=True)
class Onset:
    index: int
    snr: float  # amplitude after the onset over that before it
    uncertainty_s: float  # one standard deviation


def beat_for(rate_hz: float) -> float:
    """The picker's unit of time: a second, unless the rate is meant for slower or faster events."""
    return 60 / rate_hz if rate_hz < 32 else 1.0 if rate_hz <= 300 else 100 / rate_hz


class Picker:
    """Takes components x samples, the vertical first, that are noise up to `trigger`."""

    def __init__(
        self, samples: Floats, rate_hz: float, trigger: int, beat_s: float | None = None
    ) -> None:
        self._rate_hz, length = rate_hz, samples.shape[1]
        self.beat_s = beat_s = beat_s or beat_for(rate_hz)
        noise = min(max(trigger - self._count(1), trigger // 2, 16), length)
        self.motion = causal_filter(samples, rate_hz, _LOW / beat_s)
        self._white = whiten(self.motion, noise)
        self._weights = np.array([1] + [_HORIZONTAL_WEIGHT] * (len(samples) - 1))
        bands, edges_hz = band_energies(
            self._white, rate_hz, 1.4 * _LOW / beat_s, _HIGH / beat_s, noise
        )
        # Wide bands know more, but by their full width they would drown a low-frequency event.
        shares = np.outer(np.sqrt(np.diff(edges_hz)), self._weights)
        self._energy = np.tensordot(shares / shares.sum(), bands)  # about 1 in noise
        self._sums = Sums(self._energy)
        self._worth = np.array([(edges_hz[-1] - edges_hz[0]) / rate_hz])
        rises = bands[:, 0, noise : noise + self._count(10)].sum(axis=-1)
        self.is_slow = bool(rises[0] > _SLOW_EVENT * rises[2:].max())
        shaking = causal_filter(samples, rate_hz, _S_LOW / beat_s, _S_HIGH / beat_s) ** 2
        level = slice(1, None) if len(samples) > 1 else slice(1)
        self._shear = shaking[level]
        self._level_sums = Sums(shares[:, 0] @ bands[:, level].mean(axis=1) / shares[:, 0].sum())
        self._vertical_sums, self._shear_sums = Sums(shaking[0]), Sums(self._shear.mean(axis=0))
        self._greatest_shear = self._shear_sums.after(np.arange(length), self._count(0.3)).max()
        self._shear_bands = np.vstack((*bands[:, level], self._shear))
        worth = np.append(np.sqrt(np.diff(edges_hz) * beat_s) / 30, 0.25)
        self._shear_worth = np.repeat(worth, len(self._shear))

    def pick(self, stop: int | None = None) -> tuple[Onset | None, Onset | None]:
        """The P and S of the clearest event whose P comes before sample `stop`."""
        every = np.arange(len(self._energy))
        before = np.maximum(self._sums.before(every, self._count(_P_BEFORE)), 1)
        rise = np.log(self._sums.after(every, self._count(_P_AFTER)) / before)
        peaks, _ = scipy.signal.find_peaks(
            rise, log(_LEAST_P_RISE), distance=self._count(_LEAST_S_P)
        )
        room = self._count(1)
        peaks = peaks[(peaks > room) & (peaks < min(stop or len(rise), len(rise) - room))]
        pairs = []
        for peak in peaks[np.argsort(-rise[peaks])[:_CANDIDATES]].tolist():
            step = self._p_step(peak - self._count(_P_BEFORE), peak + self._count(_P_AFTER))
            if step and not self._is_spike(step.index):
                merit, s_index = self._best_s(step.index, before[peak])
                pairs.append((rise[peak] + merit, step, s_index))
        if not pairs:
            return None, None
        _, step, s_index = max(pairs, key=lambda pair: pair[0])
        if (p := self._p_onset(step)).snr < _LEAST_P_SNR:
            return None, None
        s = None
        if s_index is not None:
            # The first part of the way from P to S is the P wave itself.
            first = p.index + max(self._count(0.1), round((s_index - p.index) * 0.6))
            s = self._s_onset(first, s_index + self._count(0.4))
        if (not s or s.snr < _CLEAR_S_SNR) and self._is_level(p.index):
            return None, p  # its P is lost in the noise
        return p, s if s and s.snr >= _LEAST_S_SNR else None

    def pick_near(self, phase: str, index: int, reach: int) -> Onset | None:
        """An onset within `reach` samples of where a location expects one."""
        first, stop = max(index - reach - self._count(0.3), 0), index + reach + self._count(0.3)
        if not 0 < index < len(self._energy):
            return None
        if phase == "S":
            onset = self._s_onset(first, stop)
        else:
            onset = self._p_onset(step) if (step := self._p_step(first, stop)) else None
        is_good = (
            onset and abs(onset.index - index) <= reach and onset.snr**2 >= _LEAST_EXPECTED_RISE
        )
        return onset if is_good else None

    def rises(self) -> tuple[int, Floats, Floats]:
        """A step in samples, and at each step how strongly a P and an S seem to set in."""
        step, beat = self._count(0.05), self._count(1)
        index = np.arange(0, len(self._energy), step)

        def strength(sums: Sums) -> Floats:
            rise = sums.after(index, self._count(0.4)) / np.maximum(sums.before(index, beat), 1)
            # Capped, so that no one site outweighs the others.
            return scipy.ndimage.maximum_filter1d(
                np.log(rise / _CHANCE_RISE).clip(0, 1) * (index > beat), 3
            )

        return step, strength(self._sums), strength(self._level_sums)

    def _count(self, beats: float) -> int:
        return max(round(beats * self.beat_s * self._rate_hz), 1)

    def _is_level(self, index: int) -> bool:
        """Whether the motion that sets in here is horizontal, in size and against the noise."""
        length = self._count(0.3)
        shear, vertical = self._shear_sums, self._vertical_sums
        after = shear.after(index, length) / vertical.after(index, length)
        before = shear.before(index, 5 * length) / vertical.before(index, 5 * length)
        return bool(after > _LEVEL * max(before, 1))

    def _is_spike(self, index: int) -> bool:
        energy = (self.motion[:, max(index - 3, 0) : index + self._count(2)] ** 2).sum(axis=0)
        return bool(np.sort(energy)[-2:].sum() > 0.8 * energy.sum())

    def _p_step(self, first: int, stop: int) -> Step | None:
        return find_step(self._energy[None], self._worth, first, stop, self._count(0.05))

    def _p_onset(self, rough: Step) -> Onset:
        """Band filters delay an onset, so it is timed without them, and unwhitened if it can be."""
        index, half = rough.index, self._count(_P_AFTER)
        first, stop = index - self._count(1.25), index + self._count(0.25)
        plain, white = (
            sums.after(index, half) / sums.before(index, self._count(_P_BEFORE))
            for sums in (Sums(self.motion[0] ** 2), Sums(self._white[0] ** 2))
        )
        if plain > max(4, white / 10):
            energy = self.motion**2
            energy += _RINGING * energy[:, index : index + half].max(axis=1, keepdims=True)
        else:
            energy = np.vstack((self.motion, self._white)) ** 2
            energy += energy[:, max(first, 0) : index].mean(axis=1, keepdims=True)
        index = (
            find_step(energy, np.resize(self._weights, len(energy)), first, stop, 2) or rough
        ).index
        noise = max(self._sums.before(index, self._count(_P_BEFORE)), 1)
        ratio = self._sums.after(index, self._count(1)) / noise
        return self._onset(index, ratio, hypot(rough.spread_samples, (rough.index - index) / 2))

    def _best_s(self, p_index: int, noise: float) -> tuple[float, int | None]:
        """An S is a rise to near the greatest shaking, and more horizontal than its P.

        The later it comes, the longer it takes to build up, so the windows grow with the delay.
        """
        shear, vertical = self._shear_sums, self._vertical_sums
        index = np.arange(p_index, len(self._energy))
        delay, beat = index - p_index, self._count(1)
        length = np.clip(delay // 4, self._count(0.3), 2 * beat)
        after = shear.after(index, length)
        size = np.log(after / self._greatest_shear)
        rise = np.log(after / shear.before(index, delay * 7 // 10))
        jump = np.log(
            shear.after(index, self._count(0.2)) / shear.before(index, delay.clip(0, beat))
        )
        flatness = np.log(after / vertical.after(index, length))
        too_weak_a_p = np.log(_MOST_S_OVER_P * vertical.after(p_index, beat) / after).clip(max=0)
        merit = (
            size + (rise + jump) / 2 + 0.75 * (flatness - flatness[0]).clip(-2, 2) + too_weak_a_p
        )
        merit[np.maximum(rise, jump) < log(_LEAST_S_RISE)] = -np.inf
        merit[: self._count(_LEAST_S_P)] = -np.inf
        quiet = np.flatnonzero(self._sums.after(index, 2 * beat) < _DIED_DOWN * min(noise, 1.5))
        if len(quiet):
            merit[quiet[0] + 2 * beat :] = -np.inf
        best, alone = int(merit.argmax()), size[:beat].max() - 2
        return (merit[best], p_index + best) if merit[best] > alone else (alone, None)

    def _s_onset(self, first: int, stop: int) -> Onset | None:
        """In bands first, since an S is also a change of spectrum."""
        rough = find_step(self._shear_bands, self._shear_worth, first, stop, self._count(0.05))
        if not rough or rough.gain < _LEAST_S_GAIN:
            return None
        near = max(first, rough.index - self._count(0.5)), rough.index + self._count(0.25)
        energy = np.vstack((self._shear, self._white[-len(self._shear) :] ** 2))
        index = (find_step(energy, np.ones(len(energy)), *near, 3) or rough).index
        before = self._shear_sums.before(index, min(index - first, self._count(1)))
        ratio = self._shear_sums.after(index, self._count(0.3)) / before
        return self._onset(index, ratio, hypot(rough.spread_samples, self._count(0.04)))

    def _onset(self, index: int, energy_ratio: float, spread_samples: float) -> Onset:
        snr = float(np.sqrt(energy_ratio))
        hidden = self._count(_HIDDEN_BY_NOISE) / max(snr, 1)
        return Onset(index, snr, hypot(spread_samples, hidden, 1) / self._rate_hz)


def picker_for(samples: Floats, rate_hz: float, trigger: int) -> Picker:
    """A picker whose beat suits the rate and the event."""
    picker = Picker(samples, rate_hz, trigger)
    if picker.is_slow:
        return Picker(samples, rate_hz, trigger, _SLOW_BEAT * picker.beat_s)
    return picker
