"""SPECTRA: continuous spectral bands."""

from rste.task import Task


class Spectra(Task):
    name = "spectra"
