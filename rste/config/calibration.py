"""Settings for the calibrator."""

from rste.config.section import Section


class CalibrationSettings(Section):
    pass
