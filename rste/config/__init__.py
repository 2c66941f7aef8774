"""The station's settings: their schema, and reading them from TOML."""

from rste.config.load import ConfigError, load, parse
from rste.config.schema import Config

__all__ = ["Config", "ConfigError", "load", "parse"]
