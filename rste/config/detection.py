"""Settings for detecting and recording events."""

from typing import Any, Self

from pydantic import Field, model_validator

from rste.block import matches, site_of
from rste.config.section import Section, SettingError
from rste.dsp import tuning


class DetectorSettings(Section):
    """What is left unset is chosen to suit each channel's rate."""

    channels: list[str] = Field(default=["*"])
    """Patterns of the channels that vote."""
    low_hz: float | None = Field(default=None, gt=0)
    """Lower corner of the band-pass."""
    high_hz: float | None = Field(default=None, gt=0)
    """Upper corner of the band-pass."""
    sta_s: float | None = Field(default=None, gt=0, le=600)
    """Time constant of the short-term average."""
    lta_s: float | None = Field(default=None, gt=0, le=86400)
    """Time constant of the long-term average."""
    on_ratio: float | None = Field(default=None, gt=1)
    """A channel votes when its STA/LTA of energy rises above this."""
    off_ratio: float | None = Field(default=None, gt=0)
    """It is quiet again below this."""
    votes: int | None = Field(default=None, ge=1)
    """Sites that must vote. Unset: a majority of the live sites, at most three."""
    window_s: float = Field(default=tuning.WINDOW_S, gt=0, le=600)
    """The votes must fall within this time."""
    hold_s: float = Field(default=tuning.HOLD_S, ge=0, le=600)
    """A trigger ends when too few sites have been on for this long."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.off_ratio and self.on_ratio and self.off_ratio > self.on_ratio:
            raise SettingError("off_ratio", f"must not be above on_ratio ({self.on_ratio:g})")
        if self.low_hz and self.high_hz and self.low_hz >= self.high_hz:
            raise SettingError("low_hz", f"must be below high_hz ({self.high_hz:g})")
        if self.sta_s and self.lta_s and self.sta_s >= self.lta_s:
            raise SettingError("sta_s", f"must be shorter than lta_s ({self.lta_s:g})")
        return self

    def check(self, config: Any) -> None:
        if not (known := config.known_channels()):
            return
        rates_hz = {channel: known[channel] for channel in known if matches(channel, self.channels)}
        if self.channels and not rates_hz:
            raise SettingError("channels", f"matches none of {', '.join(known)}")
        for channel, rate_hz in rates_hz.items():
            for key, corner_hz in (("low_hz", self.low_hz), ("high_hz", self.high_hz)):
                if corner_hz and corner_hz >= rate_hz / 2:
                    limit = f"{rate_hz / 2:g} Hz, the Nyquist frequency of {channel}"
                    raise SettingError(key, f"must be below {limit}")
        if self.votes and self.votes > (sites := len(set(map(site_of, rates_hz)))):
            raise SettingError("votes", f"is more than the {sites} sites that can vote")


class RecorderSettings(Section):
    channels: list[str] = Field(default=["*"], min_length=1)
    """Patterns of the channels that an event file holds."""
    pre_event_s: float = Field(default=10, ge=0, le=600)
    """Time kept before the trigger."""
    post_event_s: float = Field(default=15, ge=0, le=600)
    """Time kept after its end."""
    longest_event_s: float = Field(default=300, ge=1, le=3600)
    """A trigger is ended after this long."""
