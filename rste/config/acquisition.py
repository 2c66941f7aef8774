"""Settings for the flow of samples and their time."""

from rste.config.section import Section


class DataflowSettings(Section):
    def output_channels(self, acquired: dict[str, float]) -> dict[str, float]:
        """The channels and rates that leave the dataflow, given those that enter it."""
        return acquired


class TimeSettings(Section):
    pass
