from dataclasses import replace

import numpy as np
import pytest

from rste.block import Block, Quality, join, matches, site_of
from tests.support.loop import at, content, noise


@pytest.mark.parametrize("rate_hz", [0.1, 18.78, 100, 48_000])
def test_every_sample_is_found_at_its_own_time(rate_hz):
    block = Block(("XX.A..HHZ",), at(0), rate_hz, np.zeros((1, 500), np.int32))
    assert [block.index_at(block.time_ns(n)) for n in range(500)] == list(range(500))
    assert block.index_at(block.time_ns(7) + 100) == 8
    assert (block.index_at(at(-1e6)), block.index_at(at(1e6))) == (0, 500)


def test_a_window_holds_its_start_and_not_its_end():
    block = noise(0, 10)
    window = block.between(at(2), at(3))
    assert (window.start_ns, window.end_ns) == (at(2), at(3))
    assert np.array_equal(window.samples, block.samples[:, 200:300])
    assert not len(block.between(at(20), at(30)))


def test_patterns_match_the_last_code_or_the_whole_name_in_any_case():
    assert matches("XX.A.00.HHZ", ["bhz", "hh?"])
    assert matches("XX.A.00.HHZ", ["*.00.*"])
    assert not matches("XX.A.00.HHZ", ["XX*", "*.01.*"])
    assert site_of("XX.A.00.HHZ") == "XX.A.00"
    block = noise(0, 1)
    assert content([block.select(["HHZ"])]) == content([block])[1:]
    assert not block.select(["BH?"]).channels


def test_pieces_join_to_the_whole_though_other_channels_lie_between():
    one, other = noise(0, 10), noise(0, 10, ["XX.B..HHZ"], 18.78)
    pieces = [b.part(n, n + 100) for n in range(0, 1000, 100) for b in (one, other)]
    assert content(join(pieces)) == content([one, other])


@pytest.mark.parametrize(
    "change",
    [
        {"start_ns": at(1.001)},
        {"start_ns": at(0.99)},
        {"rate_hz": 100.001},
        {"flags": Quality.CLIPPED},
        {"timing_quality_percent": 90},
        {"samples": np.zeros((2, 100), np.float32)},
    ],
)
def test_joining_changes_no_time_flag_or_type(change):
    assert len(join([noise(0, 1), noise(1, 1)])) == 1
    assert len(join([noise(0, 1), replace(noise(1, 1), **change)])) == 2


def test_small_tears_do_not_add_up_in_a_join():
    blocks = [replace(noise(n, 1), start_ns=at(n * 1.00006)) for n in range(10)]
    starts_ns = [b.time_ns(n) for b in join(blocks) for n in range(0, len(b), 100)]
    assert np.abs(np.subtract(starts_ns, [b.start_ns for b in blocks])).max() <= 100_000


def test_filters_may_carry_on_over_jitter_but_not_over_a_gap_or_a_new_rate():
    block = noise(0, 1)
    assert block.follows(at(0.004), 100.1)
    assert not block.follows(at(-0.01), 100)
    assert not block.follows(at(0), 50)
