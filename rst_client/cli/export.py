"""Handing events and tables to other programs."""

from pathlib import Path

import click

from rste import text
from rste.errors import RsteError
from rste.fs import DiskFileSystem
from rste.terminal import complain, say

_PATH = click.Path(path_type=Path)
_to_option = click.option(
    "--to", type=click.Path(file_okay=False, path_type=Path), required=True, metavar="DIR"
)


@click.command("cut-tables")
@click.argument("wfdisc", type=_PATH)
@click.option(
    "--tables",
    type=_PATH,
    required=True,
    metavar="PREFIX",
    help="Of PREFIX.site, .sitechan, .sensor and .instrument.",
)
@_to_option
def cut_tables(wfdisc: Path, tables: Path, to: Path) -> None:
    """Cut CSS 3.0 tables, with their response files, down to what a wfdisc table refers to.

    The new tables are named after WFDISC, and their rows are copied verbatim.
    """
    from rst_client.export.css import cut as cutting

    if tables.suffix[1:] in cutting.CUT_TABLES and tables.is_file():
        tables = tables.with_suffix("")
    if not wfdisc.exists() and Path(f"{wfdisc}.wfdisc").exists():
        wfdisc = Path(f"{wfdisc}.wfdisc")
    name = wfdisc.name.removesuffix(".wfdisc")
    if (to / f"{name}.site").resolve() == Path(f"{tables}.site").resolve():
        raise RsteError(f"this would overwrite {tables}.site; give another folder with --to")
    cut = cutting.cut_tables(wfdisc, tables)
    to.mkdir(parents=True, exist_ok=True)
    fs = DiskFileSystem(to)
    for file, data in cut.responses.items():
        if fs.stat(file) and fs.read(file) != data:
            raise RsteError(f"{to / file} is another response; give another folder with --to")
    for file, data in cut.responses.items():
        fs.write(file, data)
    for table, rows in cut.rows.items():
        fs.write(f"{name}.{table}", b"".join(row.to_bytes() for row in rows))
        say(f"{to / name}.{table}: {text.count(len(rows), 'row')}")
    say(f"{to}: {text.count(len(cut.responses), 'response file')}")
    for what in cut.missing:
        complain(what)
    if cut.missing:
        raise SystemExit(1)
