"""The running config and its history."""

import time
from dataclasses import asdict, dataclass

from rste.config.load import decode
from rste.errors import RsteError
from rste.fs.base import FileSystem
from rste.times import to_iso

RUNNING = "station.toml"
FOLDER = "config"
_HISTORY = "private/configs.json"
_MOST_VERSIONS = 50


@dataclass(frozen=True)
class Version:
    number: int
    time: str
    origin: str


class ConfigStore:
    def __init__(self, fs: FileSystem) -> None:
        self._fs = fs

    def history(self) -> list[Version]:
        """Oldest first; the last one is running."""
        return [Version(**entry) for entry in self._fs.read_state(_HISTORY).get("versions", [])]

    def source(self, number: int | None = None) -> str:
        """The text of a version, by default of the running one."""
        numbers = [version.number for version in self.history()]
        if number is None:
            number = numbers[-1]
        if number not in numbers:
            raise RsteError(f"there is no config {number}; `config history` lists those kept")
        return self._fs.read(_path(number)).decode()

    def adopt(self) -> None:
        """Enter station.toml in the history if somebody changed it on the box."""
        source = decode(self._fs.read(RUNNING), RUNNING)
        history = self.history()
        if not history or not self._fs.stat(_path(history[-1].number)) or source != self.source():
            self._record(source, "found on the box")

    def activate(self, source: str, origin: str) -> int:
        self.adopt()
        self._fs.write(RUNNING, source.encode())
        return self._record(source, origin)

    def _record(self, source: str, origin: str) -> int:
        history = self.history()
        number = history[-1].number + 1 if history else 1
        history.append(Version(number, to_iso(time.time_ns(), "seconds"), origin))
        self._fs.write(_path(number), source.encode())
        self._fs.write_state(_HISTORY, {"versions": list(map(asdict, history[-_MOST_VERSIONS:]))})
        for version in history[:-_MOST_VERSIONS]:
            self._fs.delete(_path(version.number))
        return number


def _path(number: int) -> str:
    return f"{FOLDER}/{number:04d}.toml"
