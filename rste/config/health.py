"""The history of the state of health, and limits that raise alarms."""

from typing import Annotated

from pydantic import Field

from rste.config.section import BoxOnly, Section


class HealthSettings(Section):
    """A limit is named after its reading. One that is unset raises no alarm."""

    interval_s: float = Field(default=600, ge=1, le=86400)
    """Time that one entry of the history covers."""
    history_mb: float = Field(default=20, ge=1, le=10_000)
    """The oldest entries go when the history is larger."""
    channels: list[str] = Field(default=["*"])
    """Patterns of the channels that can raise alarms."""
    supply_file: Annotated[str | None, BoxOnly()] = None
    """A file that holds the supply voltage as a number. Unset: the system's, if it has one."""
    supply_v_per_unit: float = Field(default=0.001, gt=0)
    """What the number in supply_file is multiplied by."""

    most_silent_s: float | None = Field(default=120, gt=0)
    """Time for which samples are overdue."""
    most_flat_s: float | None = Field(default=120, gt=0)
    """Time for which a channel has not changed."""
    least_availability_percent: float | None = Field(default=90, ge=0, le=100)
    """Share of the time that has samples."""
    most_latency_s: float | None = Field(default=None, gt=0)
    """From a sample's time to its arrival."""
    most_gaps: int | None = Field(default=None, ge=0)
    """In this interval and the one before."""
    most_spikes: int | None = Field(default=None, ge=0)
    """In this interval and the one before."""
    most_clipped_s: float | None = Field(default=10, ge=0)
    """In this interval and the one before."""
    least_rms_counts: float | None = Field(default=None, gt=0)
    """About the offset."""
    most_rms_counts: float | None = Field(default=None, gt=0)
    """About the offset."""
    most_offset_counts: float | None = Field(default=None, gt=0)
    """The mean, of either sign."""
    least_disk_free_mb: float | None = Field(default=100, ge=0)
    """On the station folder's disk."""
    least_memory_free_mb: float | None = Field(default=30, ge=0)
    """What the system could still give to programs."""
    most_temperature_c: float | None = 80
    """Of the hottest sensor."""
    least_temperature_c: float | None = None
    """Of the hottest sensor."""
    least_supply_v: float | None = Field(default=None, gt=0)
    """Supply voltage."""
    most_supply_v: float | None = Field(default=None, gt=0)
    """Supply voltage."""
