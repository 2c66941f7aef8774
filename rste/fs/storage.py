"""Everything that the file system task looks after."""

from rste.fs.base import FileSystem
from rste.fs.configs import ConfigStore
from rste.fs.events import EventStore
from rste.fs.loop import LoopStore


class Storage:
    def __init__(self, fs: FileSystem) -> None:
        self.fs = fs
        self.events = EventStore(fs)
        self.configs = ConfigStore(fs)
        self.loop = LoopStore(fs)
