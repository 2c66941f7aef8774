"""Counted time, against a virtual clock and a device whose true times are known."""

from itertools import pairwise

import numpy as np
import pytest

from rste.block import Quality, join
from rste.sources.serial import SerialAscii
from rste.sources.timebase import Timebase
from tests.support.clocks import BoxClock
from tests.support.devices import Collector


@pytest.fixture
def clock(monkeypatch):
    return BoxClock(monkeypatch)


def counted(arrivals_s, nominal_hz=18.78, at_sample=None):
    """Sample n has the value n. One that arrives at NaN is lost."""
    collector = Collector()
    timebase = Timebase(SerialAscii(url="serial:///x"), collector.session, ["X.X..Z"], nominal_hz)
    for number, arrived_s in enumerate(arrivals_s):
        (at_sample or {}).get(number, lambda _: None)(timebase)
        if not np.isnan(arrived_s):
            timebase.add(np.array([[number]], np.int32), arrived_s)
    timebase.close()
    return collector


def errors_s(clock, blocks, true_s):
    return np.concatenate(
        [
            (b.start_ns - clock.boot_ns) / 1e9
            + np.arange(len(b)) / b.rate_hz
            - true_s[b.samples[0]]
            for b in blocks
        ]
    )


def through_usb(true_s):
    """Up to 16 ms late, and now and then held up for a second by a busy box."""
    rng = np.random.default_rng(1)
    stalls_s = rng.random(len(true_s)) < 0.001
    return np.maximum.accumulate(true_s + rng.uniform(0, 0.016, len(true_s)) + stalls_s)


def test_an_unknown_and_wandering_rate_is_followed_without_a_gap(clock):
    wander = 200e-6 * np.sin(np.linspace(0, np.pi, 34_000))  # over half an hour
    true_s = np.cumsum(1 / (18.7 * (1 + wander)))
    found = counted(through_usb(true_s), nominal_hz=0)
    blocks = join(found.blocks)
    assert np.abs(errors_s(clock, blocks, true_s)).max() < 0.015
    assert sum(map(len, blocks)) == len(true_s)
    assert max(abs(a.end_ns - b.start_ns) for a, b in pairwise(blocks)) < 1e5
    assert len(blocks) < 30
    assert not found.complaints


def test_a_steady_device_settles_on_one_rate(clock):
    true_s = np.arange(6 * 3600) / 6.01
    blocks = join(counted(through_usb(true_s), nominal_hz=0).blocks)
    assert len(blocks[-1]) + len(blocks[-2]) > len(true_s) / 2
    assert np.abs(errors_s(clock, blocks, true_s)).max() < 0.015


def test_lost_samples_leave_a_gap_and_those_in_doubt_are_flagged(clock):
    true_s = np.arange(2000) / 18.78
    arrivals_s = true_s + 0.001
    arrivals_s[1000:1020] = np.nan
    found = counted(arrivals_s)
    before, doubted, after = (
        join(b for b in found.blocks if test(b))
        for test in (
            lambda b: b.samples[0, 0] < 1000,
            lambda b: Quality.MISSING_DATA in b.flags,
            lambda b: b.samples[0, 0] > 1000 and not b.flags,
        )
    )
    assert (len(before[0]), before[0].flags, doubted[0].samples[0, 0]) == (1000, 0, 1020)
    assert sum(map(len, doubted + after)) == 980
    assert np.abs(errors_s(clock, found.blocks, true_s)).max() < 0.002
    assert found.complaints == ["lost about 1.1 s of samples in an overrun"]


def test_overruns_without_end_hold_nothing_back(clock):
    overruns = dict.fromkeys(range(50, 1000, 50), lambda timebase: timebase.lose_count("overrun"))
    found = counted(np.arange(1000) / 18.78, at_sample=overruns)
    assert max(map(len, found.blocks)) <= 50
    assert np.hstack([b.samples[0] for b in found.blocks]).tolist() == list(range(1000))


@pytest.mark.parametrize("step_s", [-3600, -1, 86400])
def test_a_step_of_the_clock_moves_the_time_and_not_the_rate(clock, step_s):
    true_s = np.arange(1000) / 18.78
    found = counted(true_s, at_sample={500: lambda _: clock.step(step_s)})
    before, after = join(found.blocks)
    assert (after.start_ns - before.end_ns) / 1e9 == pytest.approx(step_s, abs=1e-4)
    assert before.rate_hz == after.rate_hz == 18.78


def test_a_rate_far_from_the_nominal_one_is_named_and_used(clock):
    found = counted(np.arange(1000) / 39.86)
    assert found.complaints == ["runs at 39.86 Hz, not 18.78; the measured rate is used"]
    assert found.blocks[0].rate_hz == 39.86
