"""One channel's day in a loop: miniSEED records, in the order in which they came."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

from rste.block import Block
from rste.formats import mseed
from rste.fs.base import FileSystem

_PROBE_BYTES = 4 * mseed.RECORD_BYTES
_PIECE_BYTES = 1 << 16
_COPY_BYTES = 1 << 22


@dataclass(frozen=True, slots=True)
class Run:
    """A part of a file. Time runs forward in it, so that a window is found by bisection."""

    first_byte: int
    stop_byte: int
    start_ns: int
    end_ns: int
    rate_hz: float
    ordered: bool = True  # false if we do not know how it was written; it is then read whole


class DayFile:
    def __init__(self, fs: FileSystem, path: str, runs: list[Run]) -> None:
        self._fs = fs
        self.path = path
        self.runs = runs

    @property
    def size_bytes(self) -> int:
        return self.runs[-1].stop_byte if self.runs else 0

    def adopt(self, size_bytes: int) -> None:
        """Take in what the runs do not cover, up to its last whole record."""
        if size_bytes < self.size_bytes:
            self.runs = []
        if size_bytes == (known_bytes := self.size_bytes):
            return
        with self._fs.open(self.path) as file:
            first = next(_blocks(file, known_bytes, size_bytes), None)
            if first is None:
                return
            last, stop_byte = _last_block(file, known_bytes, size_bytes) or first
        start_ns = min(first[0].start_ns, last.start_ns)
        end_ns = max(first[0].end_ns, last.end_ns)
        self.runs.append(Run(known_bytes, stop_byte, start_ns, end_ns, last.rate_hz, ordered=False))

    def append(self, rows: list[Block]) -> None:
        found = self._fs.stat(self.path)
        if (size_bytes := found.size_bytes if found else 0) < self.size_bytes:
            self.adopt(size_bytes)  # someone cut or removed it
        if size_bytes > self.size_bytes:  # a torn write would make readers misread what follows
            self._fs.truncate(self.path, self.size_bytes)
        parts = [b"".join(mseed.encode_records(row)) for row in rows]
        self._fs.append(self.path, b"".join(parts))
        for row, part in zip(rows, parts, strict=True):
            self._extend(row, len(part))

    def read(self, start_ns: int, end_ns: int) -> Iterator[Block]:
        """A block for each record in the window that can be decoded."""
        with self._fs.open(self.path) as file:
            for run in self.runs:
                if not run.ordered or (run.start_ns < end_ns and start_ns < run.end_ns):
                    yield from _read_run(file, run, start_ns, end_ns)

    def drop_older_half(self) -> None:
        """Through a copy, so that a power cut leaves either the whole file or its newer half."""
        folder, _, name = self.path.rpartition("/")
        copy = f"{folder}/.{name}.tmp"
        self._fs.write(copy, b"")
        try:
            with self._fs.open(self.path) as file:
                found = next(_records(file, self.size_bytes // 2, self.size_bytes), None)
                cut_bytes = found[0].offset_bytes if found else self.size_bytes
                file.seek(cut_bytes)
                while data := file.read(_COPY_BYTES):
                    self._fs.append(copy, data, sync=False)
            self._fs.rename(copy, self.path)
        finally:
            self._fs.delete(copy)
        kept = [run for run in self.runs if run.stop_byte > cut_bytes]
        if found and kept:
            kept[0] = replace(kept[0], first_byte=cut_bytes, start_ns=found[0].start_ns)
        self.runs = [
            replace(run, first_byte=run.first_byte - cut_bytes, stop_byte=run.stop_byte - cut_bytes)
            for run in kept
        ]

    def _extend(self, row: Block, size_bytes: int) -> None:
        stop_byte = self.size_bytes + size_bytes
        last = self.runs[-1] if self.runs else None
        if last and last.ordered and row.start_ns > last.end_ns - row.period_ns:
            self.runs[-1] = replace(last, stop_byte=stop_byte, end_ns=row.end_ns)
        else:
            self.runs.append(Run(self.size_bytes, stop_byte, row.start_ns, row.end_ns, row.rate_hz))


def _records(file: BinaryIO, at: int, stop: int) -> Iterator[tuple[mseed.RecordPlace, bytes]]:
    """The whole records between two offsets, stepping over damage."""
    while at < stop:
        file.seek(at)
        data = file.read(min(_PIECE_BYTES, stop - at))
        used_bytes = 0
        for place in mseed.scan(io.BytesIO(data)):
            used_bytes = place.offset_bytes + place.size_bytes
            in_file = replace(place, offset_bytes=at + place.offset_bytes)
            yield in_file, data[place.offset_bytes : used_bytes]
        if len(data) < _PIECE_BYTES:
            return
        at += max(used_bytes, _PIECE_BYTES // 2)


def _blocks(file: BinaryIO, at: int, stop: int) -> Iterator[tuple[Block, int]]:
    """Each sound record's samples, and the offset of its end."""
    for place, record in _records(file, at, stop):
        if block := mseed.decode_record(record):
            yield block, place.offset_bytes + place.size_bytes


def _last_block(file: BinaryIO, first: int, stop: int) -> tuple[Block, int] | None:
    back_bytes = _PROBE_BYTES
    while not (found := list(_blocks(file, max(stop - back_bytes, first), stop))):
        if stop - back_bytes <= first:
            return None
        back_bytes *= 2
    return found[-1]


def _read_run(file: BinaryIO, run: Run, start_ns: int, end_ns: int) -> Iterator[Block]:
    at = _seek(file, run, start_ns) if run.ordered else run.first_byte
    for place, record in _records(file, at, run.stop_byte):
        if place.start_ns >= end_ns:
            if run.ordered and place.start_ns < run.end_ns:  # else its header is damaged
                return
        elif (block := mseed.decode_record(record)) and (part := block.between(start_ns, end_ns)):
            yield part


def _seek(file: BinaryIO, run: Run, time_ns: int) -> int:
    """An offset at or shortly before the record with a time. Damage only makes it earlier."""
    low, high = run.first_byte, run.stop_byte
    while high - low > _PROBE_BYTES:
        middle = (low + high) // 2
        found = next(_records(file, middle, min(middle + _PROBE_BYTES, high)), None)
        if found and run.start_ns <= found[0].start_ns <= time_ns:
            low = found[0].offset_bytes
        else:
            high = middle
    return low
