"""From blocks of samples to the moments at which each channel turns on, off or dead."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rste.block import Block
from rste.dsp.condition import Conditioner
from rste.dsp.detectors import make_detector
from rste.dsp.filters import Floats, Mask
from rste.dsp.plan import Group, Tone
from rste.dsp.tone import ToneGuard
from rste.dsp.trigger import Rejection
from rste.dsp.vote import Reading, State

_HIGHEST_LEVEL = 1e30  # which 32 bits still hold


class Scanner:
    """Follows some channels through one stretch without a gap.

    What it finds gathers in `readings`, `tones`, `rejections` and `levels`, for the caller to take.
    """

    def __init__(self, first: Block, group: Group, tone: Tone | None = None) -> None:
        rows, rate_hz = len(first.channels), first.rate_hz
        self.readings: list[Reading] = []
        self.tones: list[Reading] = []  # on for as long as a calibration lasts
        self.rejections: list[Rejection] = []
        self.levels: list[Block] = []  # as in Findings
        self._latest = first.part(0, 0)
        self._rate_hz = rate_hz
        self._condition = Conditioner(rate_hz, group.reject_spikes)
        self._guard = ToneGuard(rows, rate_hz, tone) if tone and tone.fits(rate_hz) else None
        self._detectors = [
            (b, make_detector(group, b, rows, rate_hz)) for b in group.bands(rate_hz)
        ]
        self._lag = self._condition.delay_samples  # samples that have come in but are not judged
        self._states = np.full(rows, State.DEAD)
        self._peaks = np.zeros(rows)
        self._calibrating = np.zeros((rows, 1), bool)

    @property
    def judged_ns(self) -> int:
        """Nothing earlier than this is still to be found."""
        return self._time_ns(0)

    def is_continued_by(self, block: Block) -> bool:
        return block.follows(self._latest.end_ns, self._rate_hz)

    def has_stopped_by(self, time_ns: int) -> bool:
        return self._latest.time_ns(len(self._latest) + self._condition.delay_samples) < time_ns

    def scan(self, block: Block) -> None:
        self._latest = block
        self._lag += len(block)
        differences, live, faults = self._condition(block.samples)
        self.rejections += [
            Rejection(block.time_ns(at - self._condition.delay_samples), block.channels[row], kind)
            for row, at, kind in faults
        ]
        self._detect(differences, live)

    def close(self) -> None:
        """The channels go dead where their samples end."""
        nothing = np.zeros((len(self._states), 0))
        self._detect(nothing, nothing > 0, flush=True)
        dead = [
            Reading(self.judged_ns, channel, State.DEAD, 0) for channel in self._latest.channels
        ]
        self.readings += dead
        self.tones += dead

    def _time_ns(self, index: int) -> int:
        """Of a sample, counted from the first that is not yet judged."""
        return self._latest.time_ns(len(self._latest) - self._lag + index)

    def _detect(self, differences: Floats, live: Mask, *, flush: bool = False) -> None:
        if self._guard:
            differences, live, calibrating = self._guard(differences, live, flush=flush)
            if self._calibrating.any() or calibrating.any():
                self._note_tones(calibrating)
                live = live & ~calibrating
        if not live.size:
            return
        ratio, above, below = np.zeros(live.shape), np.zeros_like(live), np.ones_like(live)
        level = np.zeros(live.shape, np.float32)
        for band, detect in self._detectors:
            in_band = detect(differences, live)
            np.maximum(ratio, in_band, out=ratio)
            np.maximum(level, np.minimum(in_band / band.on_ratio, _HIGHEST_LEVEL), out=level)
            above |= in_band > band.on_ratio
            below &= in_band < band.off_ratio
        self.levels.append(Block(self._latest.channels, self.judged_ns, self._rate_hz, level))
        stays_quiet = (self._states == State.QUIET) & ratio.all(axis=1) & ~above.any(axis=1)
        stays_dead = (self._states == State.DEAD) & ~ratio.any(axis=1)
        self.readings += [
            Reading(self._time_ns(index), self._latest.channels[row], state, peak)
            for row in np.flatnonzero(~(stays_quiet | stays_dead)).tolist()
            for index, state, peak in self._changes(row, ratio[row], above[row], below[row])
        ]
        self._lag -= live.shape[1]

    def _note_tones(self, calibrating: Mask) -> None:
        both = np.hstack((self._calibrating, calibrating))
        self._calibrating = both[:, -1:]
        for row, index in np.argwhere(np.diff(both)).tolist():
            state = State.ON if calibrating[row, index] else State.QUIET
            self.tones.append(Reading(self._time_ns(index), self._latest.channels[row], state, 0))

    def _changes(
        self, row: int, ratio: Floats, above: Mask, below: Mask
    ) -> Iterator[tuple[int, State, float]]:
        """Each change of state, and each new peak while the channel is on."""
        latest = np.maximum.accumulate(np.where(above | below, np.arange(len(ratio)), -1))
        on = np.where(latest < 0, self._states[row] == State.ON, above[latest])
        states = np.where(on, State.ON, np.where(ratio > 0, State.QUIET, State.DEAD))
        edges = [0, *(np.flatnonzero(np.diff(states)) + 1).tolist(), len(ratio)]
        for first, stop in pairwise(edges):
            state = State(states[first])
            if state != self._states[row]:
                self._states[row], self._peaks[row] = state, 0
                if state != State.ON:
                    yield first, state, 0.0
            if state == State.ON:
                peaks = np.maximum.accumulate(np.append(self._peaks[row], ratio[first:stop]))
                self._peaks[row] = peaks[-1]
                for index in np.flatnonzero(np.diff(peaks)).tolist():
                    yield first + index, state, float(peaks[index + 1])
