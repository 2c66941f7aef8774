"""The flat-file tables of the Center for Seismic Studies, version 3.0."""
