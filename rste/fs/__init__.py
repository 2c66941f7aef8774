"""Files, on a disk or in RAM, and the stores that are built on them."""

from rste.fs.base import Entry, FileSystem, PathError
from rste.fs.disk import DiskFileSystem
from rste.fs.ram import RamFileSystem

__all__ = ["DiskFileSystem", "Entry", "FileSystem", "PathError", "RamFileSystem"]
