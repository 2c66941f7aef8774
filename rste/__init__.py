"""RSTE, the field end: records, detects and measures earthquakes, and answers calls.

The commands are the interface. Every module below is private and may change in any release.
"""

__all__ = ["__version__"]
__version__ = "0.1.0"
