"""Settings for the spectral bands."""

from rste.config.section import Section


class SpectraSettings(Section):
    pass
