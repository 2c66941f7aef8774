"""SEEDLINK: serves samples to other software."""

from rste.task import Task


class SeedLinkServer(Task):
    name = "seedlink"
