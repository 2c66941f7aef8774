"""What the centre has had, and what that has cost. With the event store, this is the queue."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import chain
from typing import get_args

from rste.config.dispatcher import DispatcherSettings
from rste.event_id import number_of, read_ranges, write_ranges
from rste.formats.report import Tier
from rste.fs import FileSystem
from rste.fs.events import Event
from rste.times import NS_PER_S, to_ns

TIERS = get_args(Tier)
_PATH = "private/dispatch.json"
_DAY_NS = 86400 * NS_PER_S
_UNLIMITED_BYTES = 10**15


@dataclass
class Ledger:
    sent: dict[str, str] = field(default_factory=dict)  # the highest tier, by event id
    day: int = 0
    spent_bytes: int = 0
    checked_in_ns: int = 0
    metadata_sha256: str = ""  # of the channel metadata that the centre has
    order: str = ""  # the centre's latest order, which must not run twice
    result: str | None = None  # of that order, until the centre has it

    @classmethod
    def load(cls, fs: FileSystem) -> "Ledger":
        state = fs.read_state(_PATH)
        sent = {
            f"{store}_{number:06d}": tier
            for tier, stores in state.get("sent", {}).items()
            for store, ranges in stores.items()
            for number in chain(*read_ranges(ranges))
        }
        state["sent"] = sent
        return cls(**state)

    def save(self, fs: FileSystem) -> None:
        """With the events as ranges of numbers, since this is written after every batch."""
        numbers: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for event_id, tier in self.sent.items():
            numbers[tier][event_id.rpartition("_")[0]].append(number_of(event_id))
        sent = {
            tier: {store: write_ranges(held) for store, held in stores.items()}
            for tier, stores in numbers.items()
        }
        fs.write_state(_PATH, vars(self) | {"sent": sent})

    def lacks(self, event: Event, tier: str) -> bool:
        """Whether the event is worth this tier, and the centre has less."""
        has = TIERS.index(self.sent.get(event.id, "nothing"))
        return has < TIERS.index(tier) <= TIERS.index(event.send)

    def spend(self, size_bytes: int, now_ns: int) -> None:
        self.spent_bytes = self.spent_today_bytes(now_ns) + size_bytes
        self.day = now_ns // _DAY_NS

    def spent_today_bytes(self, now_ns: int) -> int:
        return self.spent_bytes if self.day == now_ns // _DAY_NS else 0

    def allowance_bytes(self, settings: DispatcherSettings, now_ns: int) -> int:
        """What may be spent on events right now."""
        if not settings.is_calling_hour(now_ns):
            return 0
        if settings.daily_budget_bytes is None:
            return _UNLIMITED_BYTES
        return max(settings.daily_budget_bytes - self.spent_today_bytes(now_ns), 0)

    def must_check_in(self, settings: DispatcherSettings, now_ns: int) -> bool:
        # Either way, so that a clock which was set back does not silence the station.
        return abs(now_ns - self.checked_in_ns) >= to_ns(settings.check_in_s)
