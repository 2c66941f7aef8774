"""From blocks of samples to the moments at which each channel turns on, off or dead."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from rste.block import Block
from rste.dsp.condition import Conditioner
from rste.dsp.filters import BandPass, Floats, Mask
from rste.dsp.stalta import StaLta
from rste.dsp.tuning import Band
from rste.dsp.vote import Reading, State


class Scanner:
    """Follows one group of channels through one stretch without a gap."""

    def __init__(self, first: Block, bands: Sequence[Band]) -> None:
        rows, rate_hz = len(first.channels), first.rate_hz
        self._channels = first.channels
        self._rate_hz = rate_hz
        self._on_ratios = np.array([band.on_ratio for band in bands])[:, None, None]
        self._off_ratios = np.array([band.off_ratio for band in bands])[:, None, None]
        self._condition = Conditioner(rate_hz)
        self._bands = [
            (BandPass(rows, rate_hz, b.low_hz, b.high_hz), StaLta(rows, rate_hz, b.sta_s, b.lta_s))
            for b in bands
        ]
        self._states = np.full(rows, State.DEAD)
        self._peaks = np.zeros(rows)
        self.end_ns = first.start_ns
        self.delay_ns = round(self._condition.delay_samples * first.period_ns)

    def is_continued_by(self, block: Block) -> bool:
        # A rate that is measured against the clock wanders a little.
        return block.starts_at(self.end_ns) and abs(block.rate_hz / self._rate_hz - 1) < 0.01

    def scan(self, block: Block) -> list[Reading]:
        differences, live = self._condition(block.samples)
        ratios = np.array(
            [stalta(band_pass(differences) ** 2, live) for band_pass, stalta in self._bands]
        )
        ratio = ratios.max(axis=0)
        above: Mask = np.logical_or.reduce(ratios > self._on_ratios)
        below: Mask = np.logical_and.reduce(ratios < self._off_ratios)
        self.end_ns = block.end_ns
        lowest, highest = ratio.min(axis=1), ratio.max(axis=1)
        stays_quiet = (self._states == State.QUIET) & (lowest > 0) & ~above.any(axis=1)
        stays_dead = (self._states == State.DEAD) & (highest == 0)
        delay = self._condition.delay_samples
        return [
            Reading(block.time_ns(index - delay), self._channels[row], state, peak)
            for row in np.flatnonzero(~(stays_quiet | stays_dead)).tolist()
            for index, state, peak in self._changes(row, ratio[row], above[row], below[row])
        ]

    def close(self) -> list[Reading]:
        """The channels go dead where their samples end."""
        return [Reading(self.end_ns - self.delay_ns, c, State.DEAD, 0.0) for c in self._channels]

    def _changes(
        self, row: int, ratio: Floats, above: Mask, below: Mask
    ) -> Iterator[tuple[int, State, float]]:
        """Each change of state, and each new peak while the channel is on."""
        decisive = above | below
        latest = np.maximum.accumulate(np.where(decisive, np.arange(len(ratio)), -1))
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
