"""Settings of the station as a whole."""

import re
from typing import Annotated

from pydantic import Field, field_validator

from rste.config.section import Kept, Section


class StationSettings(Section):
    code: Annotated[str, Kept()] = "XX.RSTE"
    """Network and station code, NET.STA."""
    description: str = Field(default="", max_length=200)
    """Free text, shown in status."""

    @field_validator("code")
    @classmethod
    def _fits_miniseed(cls, code: str) -> str:
        if not re.fullmatch(r"[A-Z0-9]{1,2}\.[A-Z0-9]{1,5}", code.upper()):
            raise ValueError("must be NET.STA: up to 2 and up to 5 letters or digits, as XX.RIDGE")
        return code.upper()


class WatchdogSettings(Section):
    stall_s: float = Field(default=60, ge=5, le=3600)
    """A task that has work and finishes none of it for this long is restarted."""
