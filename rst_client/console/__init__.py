"""The full-screen console: what the station is doing now, over any line."""
