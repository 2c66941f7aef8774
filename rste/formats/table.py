"""Tables in CSV, as spreadsheets save them and people type them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rste import text
from rste.errors import RsteError

UNKNOWN = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_ASIDE = re.compile("#.*|total|sum", re.IGNORECASE | re.DOTALL)
_HEADER_WITHIN_ROWS = 50
_GROUPED = r"[+-]?[1-9]\d{0,2}(%s\d{3})+"


@dataclass(frozen=True)
class Column:
    headings: str = ""  # besides its key: lower-case letters only, with spaces between
    limit: float | None = None  # of a number's size; None for text
    hemispheres: str = ""  # the letters for plus and minus

    def may_be_grouped(self, cell: str, marks: str = ".,") -> bool:
        return (self.limit or 0) >= 1000 and bool(re.fullmatch(_GROUPED % f"[{marks}]", cell))


LATITUDE = Column("lat latdeg latitudedeg", 90, "NS")
LONGITUDE = Column("lon long lng londeg longitudedeg", 360, "EW")


@dataclass(frozen=True)
class Layout:
    mismatch: str  # what a file without its header is, as "not a list of sites"
    columns: Mapping[str, Column]
    needed: Sequence[Sequence[str]]  # the header has a column of each group


@dataclass(frozen=True)
class Row:
    """Cells by the key of their column. Those that say nothing are left out."""

    place: str
    texts: dict[str, str]
    numbers: dict[str, float]


def read_text(path: Path, most_bytes: int) -> str:
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise RsteError(f"{path}: such a file may hold at most {text.size(most_bytes)}")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise RsteError(f"{path} is a workbook; save it as CSV")
    return text.decode(data)


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Makes a ValueError into a message that names the line."""
    try:
        yield
    except ValueError as error:
        raise RsteError(f"{place}: {error}") from None


def parse(source: str, name: str, layout: Layout) -> list[Row]:
    """The rows under the header."""
    columns, (keys, body) = layout.columns, _find_table(source, name, layout)
    cells_by_place = {}
    for line, cells in body:
        place = f"{name}, line {line}"
        if any(cells[len(keys) :]):
            raise RsteError(f"{place}: more cells than headings; put decimal commas in quotes")
        cells_by_place[place] = {
            key: cell
            for key, cell in zip(keys, cells, strict=False)
            if key and cell and not (columns[key].limit and cell.lower() in UNKNOWN)
        }
    mark = _decimal_mark(list(cells_by_place.values()), columns)
    rows = []
    for place, found in cells_by_place.items():
        texts = {key: cell for key, cell in found.items() if not columns[key].limit}
        with blaming(place):
            numbers = {k: _number(k, columns[k], found[k], mark) for k in found if k not in texts}
        rows.append(Row(place, texts, numbers))
    return rows


def _find_table(
    source: str, name: str, layout: Layout
) -> tuple[list[str | None], list[tuple[int, list[str]]]]:
    columns, needed = layout.columns, layout.needed
    known = {h: k for k, c in columns.items() for h in (k.replace("_", ""), *c.headings.split())}

    def keys_of(cells: list[str]) -> list[str | None]:
        return [known.get(re.sub("[^a-z]", "", cell.lower())) for cell in cells]

    lines = [
        "\n" if line.startswith("#") and line.count('"') % 2 else line  # a comment opens no quote
        for line in io.StringIO(unicodedata.normalize("NFKC", source))
    ]
    for delimiter in ",;\t| ":
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            table = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise RsteError(f"{name}, line {reader.line_num}: not CSV: {error}") from None
        for at, (_, header) in enumerate(table[:_HEADER_WITHIN_ROWS]):
            keys = keys_of(header)
            if all(set(group) & set(keys) for group in needed):
                _check_header(header, keys_of, name)
                return keys, [
                    (line, cells)
                    for line, cells in table[at + 1 :]
                    if any(cells) and not _ASIDE.fullmatch(cells[0]) and keys_of(cells) != keys
                ]
    wanted = "; ".join(" or ".join(group) for group in needed)
    raise RsteError(f"{name} is {layout.mismatch}: no row has the headings {wanted}")


def _check_header(
    header: list[str], keys_of: Callable[[list[str]], list[str | None]], name: str
) -> None:
    keys = keys_of(header)
    for heading, key in zip(header, keys, strict=True):
        if key and keys.count(key) > 1:
            raise RsteError(f"{name}: two columns give the {key}; remove one")
        bare, others = re.subn(r"[\W_]*(km|ft|feet)\W*$", "", heading.lower())
        if others and not key and (keys_of([bare])[0] or "").endswith("_m"):
            raise RsteError(f"{name}: give the column {heading!r} in metres")


def _decimal_mark(rows: list[dict[str, str]], columns: Mapping[str, Column]) -> str | None:
    """The mark that the file's unambiguous numbers use, if they agree."""
    marks = {
        found[1]
        for row in rows
        for key, cell in row.items()
        if columns[key].limit
        and (found := re.search(r"([.,])[^.,]*$", cell))
        and not columns[key].may_be_grouped(cell)
    }
    return marks.pop() if len(marks) == 1 else None


def _number(key: str, column: Column, cell: str, mark: str | None) -> float:
    digits = re.sub(r"[\s°'\u2019]", "", cell.upper()).replace("\u2212", "-")
    if unit := key.partition("_")[2].rpartition("_")[2]:
        digits = digits.removesuffix(unit.upper())
    sign = 1
    if letters := column.hemispheres:
        if re.search(r"\d[°\s]+\d", cell):
            raise ValueError(f"give the {key} in decimal degrees, not as {cell[:30]!r}")
        if re.fullmatch(rf"[\d.,]+[{letters}]", digits):
            sign, digits = (1 if digits[-1] == letters[0] else -1), digits[:-1]
    if mark is None and column.may_be_grouped(digits):
        raise ValueError(f"the {key} {cell} is ambiguous; write it with no thousands mark")
    thousands = "." if mark == "," else ","
    if column.may_be_grouped(digits.partition(mark or ".")[0], thousands):
        digits = digits.replace(thousands, "")
    try:
        number = sign * float(digits.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"the {key} {cell[:30]!r} is not a number")
    if abs(number) > (column.limit or 0):
        raise ValueError(f"the {key} {cell[:30]} is not within ±{column.limit:g}")
    return number
