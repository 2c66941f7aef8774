"""An array recording, and ObsPy's f-k analysis of it."""

import csv

import numpy as np
import obspy
from obspy.core.util import AttribDict
from obspy.signal.array_analysis import array_processing, get_geometry


def read_array(folder):
    """The stream with its coordinates, and the offsets that ObsPy derives from them."""
    stream = obspy.read(folder / "waveforms.mseed")
    rows = csv.DictReader((folder / "stations.csv").read_text().splitlines())
    places = {row["station"]: row for row in rows}
    for trace in stream:
        place = {key: float(places[trace.stats.station][key]) for key in ("latitude", "longitude")}
        trace.stats.coordinates = AttribDict(place | {"elevation": 0})
    return stream, get_geometry(stream)[:, :2]


def obspy_fk(stream, search, first_s, last_s):
    """For half-overlapping windows: first sample, relative power, back-azimuth, slowness."""
    start, most = stream[0].stats.starttime, search.most_s_km
    rows = array_processing(
        *(stream, search.window_s, 0.5, -most, most, -most, most, search.step_s_km, -1e9, -1e9),
        *(search.low_hz, search.high_hz, start + first_s, start + last_s, 0),
        timestamp="julsec",
    )
    firsts = np.rint((rows[:, 0] - start.timestamp) * stream[0].stats.sampling_rate).astype(int)
    return firsts, rows[:, 1], rows[:, 3] % 360, rows[:, 4]
