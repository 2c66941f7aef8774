"""Stretches without a gap, for analyses that need not keep each block's own time and flags."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rste.block import Block


def unbroken_runs(blocks: Iterable[Block]) -> list[Block]:
    """Unlike `join`, this lets a measured rate wander and the flags change."""
    runs: list[list[Block]] = []
    latest: dict[tuple[str, ...], list[Block]] = {}
    for block in blocks:
        if not len(block) or not block.channels:
            continue
        run = latest.get(block.channels)
        if not run or not block.follows(run[-1].end_ns, run[-1].rate_hz):
            run = latest[block.channels] = []
            runs.append(run)
        run.append(block)
    return [replace(run[0], samples=np.hstack([block.samples for block in run])) for run in runs]
