"""Station lists in CSV, as spreadsheets save them and people type them."""

import re
from math import inf
from typing import Any, get_args

from rste.errors import RsteError
from rste.formats import table
from rste.formats.table import Column
from rste.sensors import Kind, Response, Sensor

_CODES = ("network", "station", "location", "channel")
_LAYOUT = table.Layout(
    "neither StationXML nor a station list",
    {
        "network": Column("net networkcode"),
        "station": Column("sta code stationcode site"),
        "location": Column("loc locationcode"),
        "channel": Column("cha chan channelcode"),
        "latitude": table.LATITUDE,
        "longitude": table.LONGITUDE,
        "elevation_m": Column("elevation elev elevm alt altitude altitudem height heightm", 13_000),
        "x_m": Column("x east eastm easting eastingm", inf),
        "y_m": Column("y north northm northing northingm", inf),
        "z_m": Column("z up upm", inf),
        "azimuth_deg": Column("azimuth", 360),
        "dip_deg": Column("dip", 90),
        "kind": Column(),
        "sensitivity": Column(limit=inf),
    },
    [["station"], ["latitude", "x_m", "sensitivity"]],
)


def parse(source: str, name: str) -> list[Sensor]:
    sensors: dict[str, Sensor] = {}
    for row in table.parse(source, name, _LAYOUT):
        with table.blaming(row.place):
            sensor = _to_sensor(row)
            if sensors.setdefault(sensor.channels, sensor) != sensor:
                raise ValueError(f"{row.texts['station']} is listed twice, with different values")
    if not sensors:
        raise RsteError(f"{name} lists no station under its header")
    return list(sensors.values())


def _to_sensor(row: table.Row) -> Sensor:
    values: dict[str, Any] = dict(row.numbers)
    for one, other in (("latitude", "longitude"), ("x_m", "y_m")):
        if (one in values) != (other in values):
            raise ValueError(f"give both {one} and {other}")
    if sensitivity := values.pop("sensitivity", None):
        values["response"] = Response(sensitivity)
    if (kind := row.texts.get("kind", "").lower()) not in table.UNKNOWN:
        if kind not in get_args(Kind):
            raise ValueError(f"the kind must be one of {', '.join(get_args(Kind))}")
        values["kind"] = kind
    return Sensor(_to_pattern(row.texts), **values)


def _to_pattern(row: dict[str, str]) -> str:
    if "station" not in row:
        raise ValueError("the station code is missing")
    network, station, location, channel = (row.get(key, "*").upper() for key in _CODES)
    if station.count(".") == 1:
        network, station = station.split(".")
    if location.isdigit():
        location = location.zfill(2)  # spreadsheets turn 00 into 0
    pattern = f"{network}.{station}.{location.strip('-')}.{channel}"
    if not re.fullmatch(r"([\w*?-]*\.){3}[\w*?-]*", pattern, re.ASCII):
        raise ValueError(f"the codes in {pattern[:40]!r} must be letters and digits")
    return pattern
