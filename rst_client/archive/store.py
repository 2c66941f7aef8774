"""Reading an archive, and adding corrections to it. Every call blocks."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rst_client.archive import layout
from rst_client.archive.entry import Entry, Filter
from rst_client.archive.index import Index
from rste import text
from rste.errors import RsteError
from rste.fs import DiskFileSystem
from rste.times import to_iso, to_ns

if TYPE_CHECKING:  # imported late, since a list of events should not wait for numpy
    from rste.block import Block
    from rste.formats.report import Report

_EVERY_EVENT = Filter()


@dataclass(frozen=True)
class StationState:
    """What a station last said of itself. All of it is the station's text."""

    name: str
    folder: str  # within the archive
    status: dict[str, Any]  # as `rst status --json` gives it; empty if there is none
    status_ns: int | None  # when that arrived
    digest: str
    heard_ns: int  # when anything last arrived


class Archive:
    """A folder that `rst pull` or `rst serve` fills. An event is named by its id."""

    def __init__(self, root: Path) -> None:
        if not root.is_dir():
            raise RsteError(f"{root} is not a folder; `rst pull` or `rst serve` makes an archive")
        self.root = root
        self.index = Index(root)
        self._fs = DiskFileSystem(root)

    def __del__(self) -> None:
        if index := getattr(self, "index", None):
            index.close()

    def events(
        self, chosen: Filter = _EVERY_EVENT, limit: int | None = None, offset: int = 0
    ) -> list[Entry]:
        """The newest first."""
        return self.index.entries(chosen, limit, offset)

    def count(self, chosen: Filter = _EVERY_EVENT) -> int:
        return self.index.count(chosen)

    def entry(self, event_id: str) -> Entry:
        if not (entry := self.index.find(event_id)):
            raise RsteError(f"there is no event {event_id[:60]} in {self.root}")
        return entry

    def around(self, event_id: str, within_s: float = 60) -> list[Entry]:
        """Every station's events that triggered near this one's time, the oldest first."""
        time_ns, within_ns = self.entry(event_id).time_ns, to_ns(within_s)
        return self.events(Filter(since_ns=time_ns - within_ns, until_ns=time_ns + within_ns))[::-1]

    def report(self, event_id: str) -> "Report":
        """The analyst's correction, or else the automatic report."""
        return self.read(self.entry(event_id))

    def automatic_report(self, event_id: str) -> "Report":
        return self.read(self.entry(event_id), automatic=True)

    def read(self, entry: Entry, *, automatic: bool = False) -> "Report":
        """The report of an event from a list, with no further look at the index."""
        from rste.formats.report import Report

        if not entry.whole:
            raise RsteError(f"only the bulletin of {entry.id} is here; pull its waveform")
        kind = layout.CORRECTIONS if entry.corrected and not automatic else ""
        path = layout.inside(entry.folder, kind, f"{entry.id}.json")
        try:
            return Report.from_bytes(self._fs.read(path))
        except RsteError as error:
            raise RsteError(f"{self.root / path}: {error}") from None

    def waveform(self, event_id: str) -> "list[Block]":
        """A block for each run of a channel: the preview's, if the waveform has yet to come.

        A network event has the waveforms of its members.
        """
        from rste.formats import mseed

        entry = self.entry(event_id)
        if layout.NETWORK_ID.fullmatch(event_id):
            members = getattr(self.read(entry, automatic=True), "members", ())
            return [block for member in members for block in self.waveform(member)]
        path = layout.inside(entry.folder, "" if entry.whole else layout.PREVIEWS, entry.id)
        if not self._fs.stat(f"{path}.mseed"):
            raise RsteError(f"the waveform of {event_id} is not here; pull it")
        return mseed.decode(self._fs.read(f"{path}.mseed"))

    def correct(self, report: "Report", analyst: str = "") -> None:
        """Keep a changed report beside the automatic one, in place of any earlier correction."""
        self.automatic_report(report.id)
        note = {"analyst": analyst, "time": to_iso(time.time_ns(), "seconds")}
        data = report.model_copy(update={"correction": note}).to_bytes()
        report.from_bytes(data)  # a copy is not validated
        self._fs.write(self._correction_path(report.id), data)

    def drop_correction(self, event_id: str) -> None:
        self._fs.delete(self._correction_path(event_id))

    def stations(self) -> list[StationState]:
        """The fleet: every folder under stations/, and any other that holds a status or digest."""
        states = (self._state(folder) for folder in self.index.folders())
        return [state for state in states if state]

    def _state(self, folder: str) -> StationState | None:
        paths = [layout.inside(folder, name) for name in (layout.STATUS, layout.DIGEST)]
        status_file, digest_file = map(self._fs.stat, paths)
        above, _, name = folder.rpartition("/")
        if not (status_file or digest_file or above == layout.STATIONS):
            return None
        try:
            status = dict(json.loads(self._fs.read(paths[0])))
        except (OSError, ValueError, TypeError, RecursionError):
            status = {}
        return StationState(
            name=name or str(status.get("station") or self.root.resolve().name),
            folder=folder,
            status=status,
            status_ns=status_file.modified_ns if status_file and status else None,
            digest=text.decode(self._fs.read(paths[1])).strip() if digest_file else "",
            heard_ns=(self.root / folder).stat().st_mtime_ns,
        )

    def _correction_path(self, event_id: str) -> str:
        return layout.inside(self.entry(event_id).folder, layout.CORRECTIONS, f"{event_id}.json")
