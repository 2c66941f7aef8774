"""Settings for the continuous archive and its server."""

from rste.config.section import Section


class LoopSettings(Section):
    pass


class SeedLinkSettings(Section):
    pass
