"""Settings for measuring events."""

from rste.config.section import Section


class AnalysisSettings(Section):
    pass


class WarningSettings(Section):
    pass
