"""Dividing a disk loop into windows that fit in memory."""

from collections.abc import Iterable, Sequence

from rste.fs.loop import Stretch
from rste.times import to_ns

SLICE_SAMPLES = 200_000
_LONGEST_SLICE_S = 3600


def slices_ns(stretches: Sequence[Stretch], span_s: float) -> list[tuple[int, int]]:
    """Windows over the latest `span_s` of time in which there are samples."""
    samples_per_s = sum({stretch.channel: stretch.rate_hz for stretch in stretches}.values())
    step_ns = to_ns(min(max(SLICE_SAMPLES / samples_per_s, 1), _LONGEST_SLICE_S))
    left_ns = to_ns(span_s)
    slices = []
    for start_ns, end_ns in reversed(union((s.start_ns, s.end_ns) for s in stretches)):
        start_ns = max(start_ns, end_ns - left_ns)
        left_ns -= end_ns - start_ns
        slices += [(at, min(at + step_ns, end_ns)) for at in range(start_ns, end_ns, step_ns)]
    return sorted(slices)


def union(spans_ns: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for start_ns, end_ns in sorted(spans_ns):
        if joined and start_ns <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end_ns)
        else:
            joined.append((start_ns, end_ns))
    return joined
