"""FDSN StationXML: places, orientations, and responses up to the digital filters."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, fromstring

from rste.errors import RsteError
from rste.sensors import Kind, Response, Sensor
from rste.times import from_iso

_METRES = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
_KINDS: dict[str, Kind] = {
    "": "displacement",
    "S": "velocity",
    "S**2": "acceleration",
    "S^2": "acceleration",
    "S2": "acceleration",
    "S/S": "acceleration",
}
_RADIANS = {"LAPLACE (RADIANS/SECOND)": 1.0, "LAPLACE (HERTZ)": 2 * math.pi}


def parse(source: str, name: str) -> list[Sensor]:
    if "<!DOCTYPE" in source:  # entities can make a small file huge
        raise RsteError(f"{name} is not StationXML: it has a DOCTYPE")
    try:
        root = fromstring(source.lstrip())
        sensors = list(_sensors(root))
    except (ParseError, ValueError) as error:
        raise RsteError(f"{name} is not valid StationXML: {error}") from None
    if not sensors:
        raise RsteError(f"{name} is XML, but holds no station of FDSN StationXML")
    return sensors


def _sensors(root: Element) -> Iterator[Sensor]:
    for network in root.iterfind("{*}Network"):
        for station in network.iterfind("{*}Station"):
            prefix = f"{network.get('code', '*')}.{station.get('code', '')}"
            yield _to_sensor(station, f"{prefix}.*")
            for channel in station.iterfind("{*}Channel"):
                location = channel.get("locationCode", "").strip(" -")
                yield _to_sensor(channel, f"{prefix}.{location}.{channel.get('code', '')}")


def _to_sensor(node: Element, pattern: str) -> Sensor:
    elevation_m = _number(node, "Elevation")  # the sensor's own, by the standard
    start, end = (node.get(key) for key in ("startDate", "endDate"))
    latitude = _number(node, "Latitude")
    if latitude and abs(latitude) > 90:
        raise ValueError(f"{pattern} has the latitude {latitude}")
    kind, response = _read_response(node)
    return Sensor(
        pattern,
        latitude=latitude,
        longitude=_number(node, "Longitude"),
        elevation_m=elevation_m,
        azimuth_deg=_number(node, "Azimuth"),
        dip_deg=_number(node, "Dip"),
        kind=kind,
        response=response,
        start_ns=from_iso(start) if start else None,
        end_ns=from_iso(end) if end else None,
    )


def _read_response(channel: Element) -> tuple[Kind | None, Response | None]:
    overall = channel.find("{*}Response/{*}InstrumentSensitivity")
    if overall is None or not (unit := overall.findtext("{*}InputUnits/{*}Name", "").strip()):
        return None, None
    length, _, time = unit.upper().replace("SEC", "S").partition("/")
    if length not in _METRES or time not in _KINDS:
        return None, None  # the channel's code then says whether this is ground motion
    poles: list[complex] = []
    zeros: list[complex] = []
    for stage in channel.iterfind("{*}Response/{*}Stage/{*}PolesZeros"):
        if scale := _RADIANS.get(stage.findtext("{*}PzTransferFunctionType", "").strip().upper()):
            poles += [scale * _complex(pole) for pole in stage.iterfind("{*}Pole")]
            zeros += [scale * _complex(zero) for zero in stage.iterfind("{*}Zero")]
    value, frequency_hz = _number(overall, "Value"), _number(overall, "Frequency") or 0.0
    if not value or (frequency_hz == 0 and 0 in (*poles, *zeros)):
        return _KINDS[time], None
    return _KINDS[time], Response(value / _METRES[length], frequency_hz, tuple(poles), tuple(zeros))


def _complex(node: Element) -> complex:
    return complex(_number(node, "Real") or 0, _number(node, "Imaginary") or 0)


def _number(node: Element, tag: str) -> float | None:
    number = float(node.findtext("{*}" + tag, "").strip() or "nan")
    return number if math.isfinite(number) else None
