"""The vote: a trigger needs several sites to turn on within a time window."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from rste.block import site_of
from rste.dsp.tuning import default_votes


class State(IntEnum):
    DEAD = 0
    QUIET = 1
    ON = 2


class Reading(NamedTuple):
    time_ns: int
    channel: str
    state: State
    ratio: float


class Vote(NamedTuple):
    channel: str
    time_ns: int
    peak_ratio: float


@dataclass(frozen=True)
class Trigger:
    start_ns: int  # the first vote
    end_ns: int
    votes: tuple[Vote, ...] = ()
    cause: str = "trigger"


class Ballot:
    """Counts readings in time order, so the result does not depend on how they were batched."""

    def __init__(self, votes: int | None, window_ns: int, hold_ns: int, longest_ns: int) -> None:
        self._votes = votes
        self._window_ns, self._hold_ns, self._longest_ns = window_ns, hold_ns, longest_ns
        self._waiting: list[Reading] = []  # a heap
        self._states: dict[str, State] = {}
        self._cast: dict[str, Vote] = {}  # within the window, or in the trigger in progress
        self._start_ns: int | None = None
        self._needed = 0
        self._quiet_since_ns: int | None = None
        self._ended: list[Trigger] = []

    @property
    def triggered(self) -> bool:
        return self._start_ns is not None

    def add(self, readings: Iterable[Reading]) -> None:
        for reading in readings:
            heapq.heappush(self._waiting, reading)

    def count(self, until_ns: int) -> list[Trigger]:
        """Given every reading before a time, the triggers that have ended by then."""
        while self._waiting and self._waiting[0].time_ns < until_ns:
            reading = heapq.heappop(self._waiting)
            self._end_if_due(reading.time_ns)
            self._take(reading)
        self._end_if_due(until_ns)
        ended, self._ended = self._ended, []
        return ended

    def in_progress(self, until_ns: int) -> list[Trigger]:
        return [] if self._start_ns is None else [self._trigger(self._start_ns, until_ns)]

    def open_since_ns(self, until_ns: int) -> int:
        """No trigger that has yet to end starts before this."""
        return until_ns - self._window_ns if self._start_ns is None else self._start_ns

    def _take(self, reading: Reading) -> None:
        time_ns, channel, state, ratio = reading
        turns_on = state == State.ON and self._states.get(channel) != State.ON
        changes = state != self._states.get(channel)
        self._states[channel] = state
        if turns_on and not self.triggered:
            recent = (v for v in self._cast.values() if time_ns - v.time_ns <= self._window_ns)
            self._cast = {vote.channel: vote for vote in recent}
        if turns_on:
            self._cast.setdefault(channel, Vote(channel, time_ns, ratio))
        if (vote := self._cast.get(channel)) and ratio > vote.peak_ratio:
            self._cast[channel] = vote._replace(peak_ratio=ratio)
        if turns_on and not self.triggered:
            self._needed = self._votes or default_votes(self._sites_at_least(State.QUIET))
            if len(set(map(site_of, self._cast))) >= self._needed:
                self._start_ns = min(vote.time_ns for vote in self._cast.values())
        if changes and self.triggered:
            if self._sites_at_least(State.ON) >= self._needed:
                self._quiet_since_ns = None
            elif self._quiet_since_ns is None:
                self._quiet_since_ns = time_ns

    def _trigger(self, start_ns: int, end_ns: int) -> Trigger:
        votes = sorted(self._cast.values(), key=lambda vote: (vote.time_ns, vote.channel))
        return Trigger(start_ns, end_ns, tuple(votes))

    def _sites_at_least(self, state: State) -> int:
        return len({site_of(channel) for channel, now in self._states.items() if now >= state})

    def _end_if_due(self, now_ns: int) -> None:
        if self._start_ns is None:
            return
        due_ns = end_ns = self._start_ns + self._longest_ns
        if self._quiet_since_ns is not None and self._quiet_since_ns + self._hold_ns < due_ns:
            end_ns, due_ns = self._quiet_since_ns, self._quiet_since_ns + self._hold_ns
        if now_ns > due_ns:
            self._ended.append(self._trigger(self._start_ns, end_ns))
            self._cast, self._start_ns, self._quiet_since_ns = {}, None, None
