"""HEALTH: watches the channels and the box."""

from rste.task import Task


class Health(Task):
    name = "health"
