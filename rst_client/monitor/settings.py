"""What to monitor, and on what assumptions."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rste.config.load import build, parse_toml, read
from rste.config.section import Section, SettingError
from rste.formats.levels import HOUR_S


class Region(Section):
    west: float = Field(ge=-180, le=360)
    east: float = Field(ge=-180, le=360)
    """Less than `west` for a region across the date line."""
    south: float = Field(ge=-90, le=90)
    north: float = Field(ge=-90, le=90)
    step_km: float | None = Field(default=None, gt=0)
    """Unset: what gives about 2500 targets."""

    @model_validator(mode="after")
    def _has_an_area(self) -> Self:
        if self.north <= self.south:
            raise SettingError("north", "must be more than south")
        if self.east == self.west:
            raise SettingError("east", "must differ from west")
        return self


class Settings(Section):
    format: Literal[1] = 1
    region: Region | None = None
    sites: str | None = None
    site_radius_km: float = Field(default=0, ge=0, le=500)
    step_s: int = Field(default=10, ge=1, le=HOUR_S)
    relation: str = "mb"
    depth_km: float = Field(default=0, ge=0, le=100)
    sigma: float = Field(default=0.3, ge=0.01, le=2)
    confidence: float = Field(default=0.9, ge=0.001, le=0.999)
    log_snr: float = Field(default=0.4, ge=0, le=3)
    stations: int = Field(default=3, ge=1, le=20)
    corrections: dict[str, Annotated[float, Field(ge=-3, le=3)]] = Field(default={})
    leave_out: list[str] = Field(default=[])
    bulletins: list[str] = Field(default=[])

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        if self.region and self.sites:
            raise SettingError("sites", "give either this or a [region]")
        if HOUR_S % self.step_s:
            raise SettingError("step_s", "must divide an hour evenly")
        return self


def load(path: Path) -> Settings:
    source = read(path)
    return build(Settings, parse_toml(source, str(path)), source, str(path))
