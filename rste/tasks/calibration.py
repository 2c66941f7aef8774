"""CALIBRATION: drives the calibrator and measures the sensor."""

from rste.task import Task


class Calibration(Task):
    name = "calibration"
