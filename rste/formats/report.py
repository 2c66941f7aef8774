"""The event report: what a station knows about an event, as JSON."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from rste import text
from rste.errors import RsteError
from rste.times import NS_PER_S, from_iso


def _is_time(value: str) -> str:
    from_iso(value)
    return value


Time = Annotated[str, AfterValidator(_is_time)]  # ISO 8601, UTC
Tier = Literal["nothing", "bulletin", "preview", "waveform"]


class Part(BaseModel):
    # Keys from a later release are carried along, not refused.
    model_config = ConfigDict(frozen=True, extra="allow", populate_by_name=True)


class Vote(Part):
    channel: str
    time: Time
    peak_ratio: float


class Pick(Part):
    channel: str
    phase: str
    time: Time
    snr: float | None = None


class ArrayResult(Part):
    back_azimuth_deg: float
    slowness_s_km: float


class Origin(Part):
    time: Time
    latitude: float
    longitude: float
    depth_km: float | None = None


class Magnitude(Part):
    type: str  # ML or Md
    value: float


class Report(Part):
    format: Literal[1] = 1
    id: str = ""
    station: str
    cause: str = "trigger"
    trigger_time: Time
    start_time: Time
    end_time: Time
    input: str | None = None
    channels: list[str] = []
    votes: list[Vote] = []
    picks: list[Pick] = []
    array: ArrayResult | None = None
    origin: Origin | None = None
    magnitudes: list[Magnitude] = []
    event_class: str | None = Field(default=None, alias="class")
    score: float = 0.0  # the dispatcher sends higher scores first
    send: Tier = "waveform"  # how much of the event is worth a call

    @property
    def duration_s(self) -> float:
        return (from_iso(self.end_time) - from_iso(self.start_time)) / NS_PER_S

    def summary(self) -> str:
        """One line for a person."""
        voters = text.count(len(self.votes), "vote") if self.votes else self.cause
        when = f"{self.trigger_time[:22]}Z  {self.duration_s:4.0f} s"
        return f"{when}  score {self.score:5.1f}  {voters}"

    def to_bytes(self) -> bytes:
        """One line of JSON."""
        return self.model_dump_json(by_alias=True).encode() + b"\n"

    @classmethod
    def from_bytes(cls, data: bytes) -> "Report":
        try:
            return cls.model_validate_json(data)
        except ValidationError as invalid:
            error = invalid.errors()[0]
            key = ".".join(map(str, error["loc"]))
            raise RsteError(f"not an event report: {key}: {error['msg']}") from None
