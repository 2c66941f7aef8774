"""What every table of the config has in common."""

from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator


class SettingError(ValueError):
    """A refusal that points at a key, relative to the table that raises it."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(reason)
        self.key = key


@dataclass(frozen=True)
class Kept:
    """Marks a setting that keeps its running value when a pushed config leaves it out."""


@dataclass(frozen=True)
class BoxOnly:
    """Marks a setting that names a program or a local path, so that no push can change it.

    `when` narrows this to some values; for a list it is asked of each item.
    """

    when: Callable[[Any], bool] = bool


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        strict=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )

    def check(self, config: Any) -> None:
        """Raise SettingError if this table cannot work with the rest of the config."""

    @model_validator(mode="before")
    @classmethod
    def _know_every_key(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key in known:
                continue
            inner = {
                n: getattr(f.annotation, "model_fields", ()) for n, f in cls.model_fields.items()
            }
            if home := next((name for name, keys in inner.items() if key in keys), None):
                raise SettingError(key, f"belongs in a table, such as that of {home}")
            raise SettingError(key, f"unknown key; {suggest(key, known)}")
        return table


def suggest(word: str, known: list[str]) -> str:
    if nearest := get_close_matches(word.lower(), known, n=1, cutoff=0.55):
        return f"did you mean {nearest[0]}?"
    return f"choose from {', '.join(known)}"
