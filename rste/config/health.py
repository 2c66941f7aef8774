"""Limits that raise alarms."""

from rste.config.section import Section


class HealthSettings(Section):
    pass
