"""Settings of the sources. Each kind of source adds its own keys."""

import re
from importlib import import_module
from typing import Annotated, Any

from pydantic import PlainValidator, SerializeAsAny

from rste.config.section import Section, SettingError, suggest

# Named, not imported, so that a station loads only the sources that it uses.
_KINDS = {
    "none": "rste.sources.base:Source",
    "sim": "rste.sources.sim:Simulator",
    "file": "rste.sources.file:FileSource",
}


class SourceSettings(Section):
    url: str
    """Which source this is."""

    def known_channels(self, station_code: str) -> dict[str, float]:
        """The rate of each channel that is known without running the source."""
        return {}


def _as_its_kind(table: Any) -> SourceSettings:
    if isinstance(table, SourceSettings):
        return table
    if not isinstance(table, dict):
        raise ValueError('must be a table, as in [sources.main] with url = "sim" under it')
    if not isinstance(url := table.get("url"), str):
        raise SettingError("url", 'a source needs one, such as "sim" or "file:PATH"')
    scheme = re.split("[:?]", url)[0]
    if scheme not in _KINDS:
        raise SettingError("url", f"unknown source {scheme!r}; {suggest(scheme, list(_KINDS))}")
    module, _, name = _KINDS[scheme].partition(":")
    kind: type[SourceSettings] = getattr(import_module(module), name)
    return kind.model_validate(table)


AnySource = Annotated[SerializeAsAny[SourceSettings], PlainValidator(_as_its_kind)]
