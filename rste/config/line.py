"""Settings for callers."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from rste.config.section import BoxOnly, Kept, Section, SettingError
from rste.links.address import DEFAULT_LISTENER, Address, names_local_path


def _parses(url: str) -> str:
    Address.parse(url)
    return url


Url = Annotated[str, AfterValidator(_parses)]


class LineSettings(Section):
    listen: Annotated[list[Url], Kept(), BoxOnly(names_local_path)] = Field(
        default=[DEFAULT_LISTENER], max_length=16
    )
    """Where the station answers calls."""
    plain_login: bool = False
    """Take a stock Kermit's clear-text login from the network too."""
    largest_upload_bytes: int = Field(default=100_000_000, ge=300_000)
    """A larger file is refused."""
    idle_timeout_s: float = Field(default=600, ge=10, le=86400)
    """A caller who asks nothing for this long is logged out."""

    def check(self, config: Any) -> None:
        devices = filter(None, (Address.parse(url).device for url in self.listen))
        taken = [source.url.partition("?")[0] for source in config.sources.values()]
        if device := next((one for one in devices if f"serial://{one}" in taken), None):
            raise SettingError("listen", f"{device} is a source's port too")
