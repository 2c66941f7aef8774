"""EARLY WARNING: the first seconds of an event, ahead of everything else."""

from rste.task import Task


class EarlyWarning(Task):
    name = "warning"
