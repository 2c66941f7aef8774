"""Everything that the file system task looks after."""

from collections.abc import Callable

from rste.fs.base import FileSystem
from rste.fs.configs import ConfigStore
from rste.fs.events import EventStore
from rste.fs.loop import LoopStore


class Storage:
    def __init__(self, fs: FileSystem, note_progress: Callable[[], None] = lambda: None) -> None:
        self.fs = fs
        self.events = EventStore(fs, note_progress)
        self.configs = ConfigStore(fs)
        self.loop = LoopStore(fs)
