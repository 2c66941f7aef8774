"""Answers to INFO: XML inside miniSEED log records."""

import time
from collections import defaultdict
from xml.etree.ElementTree import Element, SubElement, tostring

from pymseed import DataEncoding, MS3Record

from rste.formats.mseed import RECORD_BYTES
from rste.fs.loop import Stretch
from rste.seedlink.handshake import SOFTWARE
from rste.seedlink.ring import SEQUENCES, Ring
from rste.times import NS_PER_S, to_datetime

_LEVELS = ("ID", "CAPABILITIES", "STATIONS", "STREAMS")
_CAPABILITIES = ("dialup", "multistation", "window-extraction")


def answer(
    level: str, description: str, ring: Ring, stations: set[str], stored: list[Stretch]
) -> bytes:
    started = _time(ring.started_ns)
    root = Element("seedlink", software=SOFTWARE, organization=description, started=started)
    if level == "CAPABILITIES":
        for name in (*_CAPABILITIES, *(f"info:{known.lower()}" for known in _LEVELS)):
            SubElement(root, "capability", name=name)
    for station in sorted(stations) if level in ("STATIONS", "STREAMS") else ():
        root.append(_station(station, description, ring))
    if level == "STREAMS":
        _add_streams(dict(zip(sorted(stations), root, strict=True)), ring, stored)
    xml = b'<?xml version="1.0"?>' + tostring(root)
    return _packets(xml, "I_N_F" if level in _LEVELS else "E_R_R")


def _station(station: str, description: str, ring: Ring) -> Element:
    network, name = station.split(".")
    return Element(
        "station",
        name=name,
        network=network,
        description=description,
        begin_seq=f"{ring.oldest % SEQUENCES:06X}",
        end_seq=f"{ring.next % SEQUENCES:06X}",
        stream_check="enabled",
    )


def _add_streams(stations: dict[str, Element], ring: Ring, stored: list[Stretch]) -> None:
    times_ns = defaultdict(list, {c: [p.received_until_ns] for c, p in ring.progress.items()})
    for stretch in stored:
        times_ns[stretch.channel] += stretch.start_ns, stretch.end_ns
    for channel, ends_ns in sorted(times_ns.items()):
        station, location, code = channel.rsplit(".", 2)
        span = {"begin_time": _time(min(ends_ns)), "end_time": _time(max(ends_ns))}
        SubElement(stations[station], "stream", span, location=location, seedname=code, type="D")


def _time(time_ns: int) -> str:
    return to_datetime(time_ns).strftime("%Y/%m/%d %H:%M:%S.%f")[:-2]


def _packets(xml: bytes, channel: str) -> bytes:
    record = MS3Record(reclen=RECORD_BYTES, encoding=DataEncoding.TEXT)
    record.formatversion = 2
    record.sourceid = f"FDSN:SL_INFO__{channel}"
    record.starttime = time.time_ns() // NS_PER_S * NS_PER_S
    *first, last = record.generate(xml, "t")
    return b"".join(b"SLINFO *" + part for part in first) + b"SLINFO  " + last
