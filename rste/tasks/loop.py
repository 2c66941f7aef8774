"""DISK LOOP: keeps all samples for some days."""

from rste.task import Task


class DiskLoop(Task):
    name = "loop"
