"""An event's id, NET_STA_STORE_NUMBER, and short ways to name many of them."""

import re
from collections.abc import Iterable
from itertools import groupby

from rste.errors import RsteError

EVENT_ID = re.compile(r"[A-Z0-9]{1,2}_[A-Z0-9]{1,5}_[0-9a-f]{8}_[0-9]{6,12}")


def number_of(event_id: str) -> int:
    return int(event_id.rpartition("_")[2])


def store_of(event_id: str) -> str:
    return event_id.split("_")[2]


def write_ranges(numbers: Iterable[int]) -> str:
    """1-3,7 for 1, 2, 3 and 7."""
    pairs = enumerate(sorted(set(numbers)))
    runs = ([n for _, n in run] for _, run in groupby(pairs, lambda pair: pair[1] - pair[0]))
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def read_ranges(text: str) -> list[range]:
    """The reverse, where 5- also means 5 and all after it."""
    ranges = []
    for part in text.replace(" ", "").split(","):
        if not (found := re.fullmatch(r"([0-9]{1,12})(-([0-9]{1,12})?)?", part)):
            raise RsteError(f"{text[:40]!r} are not event numbers; write them as 7, 3-9,12 or 20-")
        last = found[3] or (10**12 if found[2] else found[1])
        ranges.append(range(int(found[1]), int(last) + 1))
    return ranges
