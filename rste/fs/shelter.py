"""A disk that may fill up or fail, with RAM to shelter what the station cannot do without."""

import errno
import io
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

from rste.errors import describe
from rste.fs.base import Entry, FileSystem, Space
from rste.fs.ram import RamFileSystem

_BULKY = "events/"
_SHELTERED = (_BULKY, "private/", "config/", "station.toml")
_SHELTERED_UPLOAD_BYTES = 300_000  # enough for a config
_NOT_THE_DISK = {errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.ENAMETOOLONG}


class ShelteredFileSystem(FileSystem):
    """From the first write that fails until `move_back` succeeds, sheltered files change in RAM.

    Other files, such as continuous data, only ever go to the disk.
    """

    def __init__(self, disk: FileSystem, capacity_bytes: int = 32_000_000) -> None:
        self.failure: str | None = None
        self._disk, self._ram = disk, RamFileSystem(capacity_bytes)
        self._changed: dict[str, None] = {}  # written or deleted in RAM, the latest last
        self._known: dict[str, bytes] = {}  # users and other state, should reading fail too
        self._lock = threading.RLock()

    def is_durable(self, path: str) -> bool:
        return path not in self._changed

    def move_back(self) -> None:
        """Write the changes to the disk, in their order, as far as it takes them."""
        with self._lock:
            for path in list(self._changed):
                try:
                    if self._ram.stat(path):
                        self._disk.write(path, self._ram.read(path))
                    else:
                        self._disk.delete(path)
                except OSError as error:
                    self.failure = error.strerror or describe(error)
                    return
                self._ram.delete(path)
                del self._changed[path]
            self.failure = None

    def entries(self, folder: str) -> list[Entry]:
        found = {}
        try:
            found = {entry.name: entry for entry in self._disk.entries(folder)}
        except OSError as error:
            self.failure = error.strerror or describe(error)
        kept = {n: e for n, e in found.items() if self.is_durable(f"{folder}/{n}".lstrip("/"))}
        kept |= {entry.name: entry for entry in self._ram.entries(folder)}
        return [kept[name] for name in sorted(kept)]

    def stat(self, path: str) -> Entry | None:
        if path in self._changed:
            return self._ram.stat(path)
        try:
            return self._disk.stat(path) or (self._ram.stat(path) if self._changed else None)
        except OSError:
            if path in self._known:
                return Entry(path.rpartition("/")[2], len(self._known[path]), 0)
            return self._ram.stat(path)

    def open(self, path: str) -> BinaryIO:
        if path in self._changed:
            return self._ram.open(path)
        if not _is_state(path):
            return self._disk.open(path)
        try:
            self._known[path] = self._disk.read(path)
        except OSError as error:
            if error.errno in _NOT_THE_DISK or path not in self._known:
                raise
        return io.BytesIO(self._known[path])

    def write(self, path: str, data: bytes) -> None:
        self._change(path, len(data), lambda: self._disk.write(path, data), lambda: data)
        if _is_state(path):
            self._known[path] = data

    def append(self, path: str, data: bytes, *, sync: bool = True) -> None:
        size_bytes = entry.size_bytes if (entry := self.stat(path)) else 0
        self._change(
            path,
            size_bytes + len(data),
            lambda: self._disk.append(path, data, sync=sync),
            lambda: (self.read(path)[:size_bytes] if entry else b"") + data,
        )

    def truncate(self, path: str, size_bytes: int) -> None:
        self._change(
            path,
            size_bytes,
            lambda: self._disk.truncate(path, size_bytes),
            lambda: self.read(path)[:size_bytes],
        )

    def rename(self, source: str, target: str) -> None:
        if self.is_durable(source) and self.is_durable(target):
            self._disk.rename(source, target)
        else:
            self.write(target, self.read(source))
            self.delete(source)

    def delete(self, path: str) -> None:
        with self._lock:
            self._ram.delete(path)
            self._changed.pop(path, None)
            self._known.pop(path, None)
            try:
                self._disk.delete(path)  # even while it fails: this may be what makes room
            except OSError as error:
                self._note_failure(error, path, 0)
                if self.stat(path):  # a read-only disk refuses even to delete what is not there
                    self._changed[path] = None

    def space(self) -> Space:
        with suppress(OSError):
            return self._disk.space()
        return Space(0, 0)

    def _change(
        self, path: str, size_bytes: int, on_disk: Callable[[], None], content: Callable[[], bytes]
    ) -> None:
        with self._lock:
            if path not in self._changed and not (self.failure and _is_sheltered(path, size_bytes)):
                try:
                    on_disk()
                    return
                except OSError as error:
                    self._note_failure(error, path, size_bytes)
            elif not _is_sheltered(path, size_bytes):
                raise OSError(errno.ENOSPC, self.failure, path)
            if path.startswith(_BULKY):
                self._require_room(path, size_bytes)
            self._ram.write(path, content())
            self._changed.pop(path, None)
            self._changed[path] = None

    def _require_room(self, path: str, size_bytes: int) -> None:
        """Events leave some RAM free, so that a config or a new password always fits."""
        space = self._ram.space()
        reserve_bytes = space.total_bytes / 16
        if size_bytes > space.total_bytes - reserve_bytes:
            raise OSError(errno.EFBIG, "too large for RAM, and the disk fails", path)
        if size_bytes > space.free_bytes - reserve_bytes:
            raise OSError(errno.ENOSPC, self.failure, path)

    def _note_failure(self, error: OSError, path: str, size_bytes: int) -> None:
        if error.errno in _NOT_THE_DISK or not _is_sheltered(path, size_bytes):
            raise error
        self.failure = error.strerror or describe(error)


def _is_sheltered(path: str, size_bytes: int) -> bool:
    is_small_upload = path.startswith("files/") and size_bytes <= _SHELTERED_UPLOAD_BYTES
    return is_small_upload or path.startswith(_SHELTERED)


def _is_state(path: str) -> bool:
    return path == "station.toml" or path.rpartition("/")[0] in ("private", "config")
