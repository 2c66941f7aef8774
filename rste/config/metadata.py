"""Where the sensors are and how they respond."""

from rste.config.section import Section


class MetadataSettings(Section):
    pass
