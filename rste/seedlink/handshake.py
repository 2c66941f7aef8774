"""What a client asks for: lines in, replies out, no I/O."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime
from fnmatch import fnmatchcase

from rste import __version__
from rste.times import NS_PER_S, from_datetime, to_ns

SOFTWARE = f"SeedLink v3.1 (RSTE {__version__})"
_SELECTOR = re.compile(r"(!?)(?:([\w?-]{2})?([\w?]{2,3}))?(?:(?:\.|^|(?<=!))([DECOTL?]))?")
_MOST_SUBSCRIPTIONS = 500
_MOST_SELECTORS = 200


@dataclass
class Subscription:
    station: str = "*.*"  # NET.STA, as a pattern
    selectors: list[tuple[bool, str]] = field(default_factory=list)  # wanted or not, and LLCCC.T
    sequence: int | None = None
    begin_ns: int | None = None
    end_ns: int | None = None
    dial_up: bool = False  # end when there is nothing more to send
    _wanted: dict[str, bool] = field(default_factory=dict)

    def wants(self, channel: str) -> bool:
        if channel not in self._wanted:
            network, station, location, code = channel.upper().split(".")
            stream = f"{location:-<2}{code:_<3}.D"
            hits = [wanted for wanted, pattern in self.selectors if fnmatchcase(stream, pattern)]
            chosen = bool(hits) or not any(wanted for wanted, _ in self.selectors)
            here = fnmatchcase(f"{network}.{station}", self.station)
            self._wanted[channel] = here and chosen and all(hits)
        return self._wanted[channel]


class Handshake:
    def __init__(self, stations: Collection[str], description: str) -> None:
        self._stations = stations
        self._description = description
        self._current: Subscription | None = Subscription()  # none after a refused station
        self._multi_station = False
        self._quiet = False
        self.subscriptions: list[Subscription] = []
        self.done = False

    def answer(self, words: list[str]) -> str:
        """The reply to one command, which may be nothing."""
        match words:
            case ["HELLO"]:
                return f"{SOFTWARE} :: SLPROTO:3.1 NSWILDCARD BATCH\r\n{self._description}\r\n"
            case ["CAT"]:
                lines = (station.replace(".", " ") for station in sorted(self._stations))
                return "".join(f"{line}\r\n" for line in lines) + "END"
            case ["BATCH"]:
                self._quiet = True
                return "OK\r\n"
        try:
            self._apply(words)
        except (ValueError, OverflowError):
            return "" if self._quiet else "ERROR\r\n"
        return "" if self._quiet or self.done else "OK\r\n"

    def _apply(self, words: list[str]) -> None:
        match words, self._current:
            case ["STATION", station, *network], _ if len(network) <= 1:
                self._choose_station(f"{''.join(network) or '*'}.{station}")
            case ["END"], _:
                self.done = True
            case ["SELECT"], Subscription(selectors=selectors):
                selectors.clear()
            case ["SELECT", *patterns], Subscription(selectors=selectors):
                if len(selectors) + len(patterns) > _MOST_SELECTORS:
                    raise ValueError
                selectors += [_selector(pattern) for pattern in patterns]
            case ["DATA" | "FETCH" | "TIME" as verb, *values], Subscription() as subscription:
                _set_action(subscription, verb, values)
                if not self._multi_station:
                    self.subscriptions, self.done = [subscription], True
            case _:
                raise ValueError

    def _choose_station(self, pattern: str) -> None:
        self._multi_station, self._current = True, None
        known = any(fnmatchcase(station.upper(), pattern) for station in self._stations)
        if not known or len(self.subscriptions) >= _MOST_SUBSCRIPTIONS:
            raise ValueError
        self._current = Subscription(pattern)
        self.subscriptions.append(self._current)


def _selector(text: str) -> tuple[bool, str]:
    if not (found := _SELECTOR.fullmatch(text)) or not (found[3] or found[4]):
        raise ValueError
    return not found[1], f"{found[2] or '??'}{found[3] or '???':_<3}.{found[4] or '?'}"


def _set_action(subscription: Subscription, verb: str, values: list[str]) -> None:
    if len(values) > 2 or (verb == "TIME" and not values):
        raise ValueError
    first, second = [*values, "", ""][:2]
    sequence = begin_ns = end_ns = None
    if verb == "TIME":
        begin_ns = _time_ns(first)
        end_ns = _time_ns(second) if second else None
        if end_ns is not None and end_ns > begin_ns:
            end_ns += NS_PER_S  # many clients round it down to the second
    elif first:
        sequence, begin_ns = int(first, 16), _time_ns(second) if second else None
    subscription.sequence, subscription.dial_up = sequence, verb == "FETCH"
    subscription.begin_ns, subscription.end_ns = begin_ns, end_ns


def _time_ns(text: str) -> int:
    *whole, seconds = text.split(",")[:6]
    year, month, day, hour, minute = map(int, whole)
    if not 0 <= float(seconds) < 61:
        raise ValueError
    return from_datetime(datetime(year, month, day, hour, minute)) + to_ns(float(seconds))
