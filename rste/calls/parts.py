"""The starts of files whose transfer was cut, kept to go on from."""

import hashlib
from typing import BinaryIO

from rste.formats.packing import METHODS
from rste.fs import Entry, FileSystem
from rste.kermit.events import Holding

CHUNK_BYTES = 1 << 20
_MOST_PARTS = 8
_SUFFIX = ".part"


def part_path(folder: str, name: str, method: str) -> str:
    """Hidden, and named after the packing too, since it holds the bytes as they travel."""
    return f"{folder}/.{name}.{method}{_SUFFIX}".lstrip("/")


def hash_start(file: BinaryIO, size_bytes: int) -> "hashlib._Hash":
    running = hashlib.sha256()
    while size_bytes and (data := file.read(min(size_bytes, CHUNK_BYTES))):
        running.update(data)
        size_bytes -= len(data)
    return running


def part_digest(start: "hashlib._Hash") -> str:
    return start.hexdigest()[:16]


def holdings(fs: FileSystem, folder: str) -> list[Holding]:
    """What to tell the sender about the newest parts in a folder."""
    found = []
    for entry in _newest_first(fs, folder)[:_MOST_PARTS]:
        with fs.open(f"{folder}/{entry.name}".lstrip("/")) as file:
            digest = part_digest(hash_start(file, entry.size_bytes))
        found.append(Holding(entry.name[1:].removesuffix(_SUFFIX), entry.size_bytes, digest))
    return found


def prune(fs: FileSystem, folder: str) -> None:
    for entry in _newest_first(fs, folder)[_MOST_PARTS:]:
        fs.delete(f"{folder}/{entry.name}".lstrip("/"))


def _newest_first(fs: FileSystem, folder: str) -> list[Entry]:
    endings = tuple(f".{method}{_SUFFIX}" for method in METHODS)
    parts = (e for e in fs.entries(folder) if e.name[0] == "." and e.name.endswith(endings))
    return sorted(parts, key=lambda entry: -entry.modified_ns)
