"""Station lists in CSV, as spreadsheets save them and people type them."""

import csv
import io
import math
import re
import unicodedata
from typing import Any, get_args

from rste.errors import RsteError
from rste.sensors import Kind, Response, Sensor

_CODES = ("network", "station", "location", "channel")
_HEADINGS = {
    "network": "net networkcode",
    "station": "sta code stationcode site",
    "location": "loc locationcode",
    "channel": "cha chan channelcode",
    "latitude": "lat latdeg latitudedeg",
    "longitude": "lon long lng londeg longitudedeg",
    "elevation_m": "elevation elev elevm altitude altitudem height heightm",
    "x_m": "x east eastm easting eastingm",
    "y_m": "y north northm northing northingm",
    "z_m": "z up upm",
    "azimuth_deg": "azimuth",
    "dip_deg": "dip",
    "kind": "",
    "sensitivity": "",
}
_KEYS = {h: key for key, more in _HEADINGS.items() for h in (key.replace("_", ""), *more.split())}
_LIMITS = {"latitude": 90, "longitude": 360, "elevation_m": 13_000, "dip_deg": 90}
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_UNKNOWN = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_HEADER_WITHIN_ROWS = 50
_GROUPED = r"[+-]?[1-9]\d{0,2}(%s\d{3})+"

Row = dict[str, str]


def parse(source: str, name: str) -> list[Sensor]:
    rows = _read_rows(unicodedata.normalize("NFKC", source), name)
    mark = _decimal_mark([row for _, row in rows])
    sensors: dict[str, Sensor] = {}
    for line, row in rows:
        try:
            sensor = _to_sensor(row, mark)
            if sensors.setdefault(sensor.channels, sensor) != sensor:
                raise ValueError(f"{row['station']} is listed twice, with different values")
        except ValueError as error:
            raise RsteError(f"{name}, line {line}: {error}") from None
    if not sensors:
        raise RsteError(f"{name} lists no station under its header")
    return list(sensors.values())


def _read_rows(source: str, name: str) -> list[tuple[int, Row]]:
    """The rows under the header, with their line numbers and without their unknown cells."""
    for delimiter in ",;\t| ":
        reader = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
        try:
            table = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise RsteError(f"{name}, line {reader.line_num}: not CSV: {error}") from None
        for at, (_, header) in enumerate(table[:_HEADER_WITHIN_ROWS]):
            keys = _keys_of(header)
            if "station" in keys and {"latitude", "x_m", "sensitivity"} & set(keys):
                _check_header(header, name)
                body = [(n, cells) for n, cells in table[at + 1 :] if _is_data(cells, keys)]
                return [(n, _to_row(cells, keys, f"{name}, line {n}")) for n, cells in body]
    raise RsteError(
        f"{name} is neither StationXML nor a station list: no row has the headings"
        " station, latitude and longitude (or station, x_m and y_m)"
    )


def _keys_of(header: list[str]) -> list[str | None]:
    return [_KEYS.get(re.sub("[^a-z]", "", heading.lower())) for heading in header]


def _check_header(header: list[str], name: str) -> None:
    keys = _keys_of(header)
    for heading, key in zip(header, keys, strict=True):
        if key and keys.count(key) > 1:
            raise RsteError(f"{name}: two columns give the {key}; remove one")
        if re.fullmatch(r"(elev\w*?|alt\w*?|height|[xyz])[\W_]*(km|ft|feet)\W*", heading.lower()):
            raise RsteError(f"{name}: give the column {heading!r} in metres")


def _is_data(cells: list[str], keys: list[str | None]) -> bool:
    is_aside = not any(cells) or cells[0].startswith("#") or cells[0].lower() in ("total", "sum")
    return not is_aside and _keys_of(cells) != keys


def _to_row(cells: list[str], keys: list[str | None], place: str) -> Row:
    if any(cells[len(keys) :]):
        raise RsteError(f"{place}: more cells than headings; put decimal commas in quotes")
    return {
        key: cell
        for key, cell in zip(keys, cells, strict=False)
        if key and cell and (key in _CODES or cell.lower() not in _UNKNOWN)
    }


def _decimal_mark(rows: list[Row]) -> str | None:
    """The mark that the file's unambiguous numbers use, if they agree."""
    marks = {
        found[1]
        for row in rows
        for key, cell in row.items()
        if key not in _CODES
        and (found := re.search(r"([.,])[^.,]*$", cell))
        and (key in _HEMISPHERES or not re.fullmatch(_GROUPED % "[.,]", cell))
    }
    return marks.pop() if len(marks) == 1 else None


def _to_sensor(row: Row, mark: str | None) -> Sensor:
    values: dict[str, Any] = {
        key: _to_number(key, cell, mark)
        for key, cell in row.items()
        if key not in (*_CODES, "kind")
    }
    for one, other in (("latitude", "longitude"), ("x_m", "y_m")):
        if (one in values) != (other in values):
            raise ValueError(f"give both {one} and {other}")
    if sensitivity := values.pop("sensitivity", None):
        values["response"] = Response(sensitivity)
    if "kind" in row:
        values["kind"] = row["kind"].lower()
        if values["kind"] not in get_args(Kind):
            raise ValueError(f"the kind must be one of {', '.join(get_args(Kind))}")
    return Sensor(_to_pattern(row), **values)


def _to_pattern(row: Row) -> str:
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


def _to_number(key: str, cell: str, mark: str | None) -> float:
    digits = re.sub(r"[\s°'\u2019]", "", cell.upper()).replace("\u2212", "-")
    digits = digits.removesuffix("M") if key.endswith("_m") else digits
    if re.search(r"\d[°\s]+\d", cell) and key in _HEMISPHERES:
        raise ValueError(f"give the {key} in decimal degrees, not as {cell[:30]!r}")
    sign = 1
    if (letters := _HEMISPHERES.get(key)) and re.fullmatch(rf"[\d.,]+[{letters}]", digits):
        sign, digits = (1 if digits[-1] == letters[0] else -1), digits[:-1]
    if not letters:
        if mark is None and re.fullmatch(_GROUPED % "[.,]", digits):
            raise ValueError(f"the {key} {cell} is ambiguous; write it with no thousands mark")
        other = "." if mark == "," else ","
        if re.fullmatch(_GROUPED % f"[{other}]" + r"([.,]\d*)?", digits):
            digits = digits.replace(other, "")
    try:
        number = sign * float(digits.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"the {key} {cell[:30]!r} is not a number")
    if abs(number) > _LIMITS.get(key, math.inf):
        raise ValueError(f"the {key} {cell} is not within ±{_LIMITS[key]}")
    return number
