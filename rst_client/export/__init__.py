"""Events in the formats of other programs. See docs/export.md."""
