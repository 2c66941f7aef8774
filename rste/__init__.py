"""RSTE, the field end: records, detects and measures earthquakes, and answers calls.

All here is private and may change in any release, but for the few names in docs/api.md.
"""

__all__ = ["__version__"]
__version__ = "0.1.0"
