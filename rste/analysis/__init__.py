"""Measuring an event: from its samples and metadata to its report. No I/O."""
