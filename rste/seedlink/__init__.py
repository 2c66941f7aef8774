"""The parts of the SeedLink 3 server."""
