"""An event's samples, site by site."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rste.block import Block, Quality, site_of
from rste.dsp.filters import Floats
from rste.dsp.polarization import to_zne
from rste.sensors import Sensor, describe_channel

_LEAST_SAMPLES = 50
_UPRIGHT_DEG = 20
_CLIPPED = Quality.CLIPPED | Quality.SATURATED
_FLAT_TOP_SAMPLES = 4
_FLAT_TOP_COUNTS = 1000  # of range, below which equal peaks are chance


@dataclass(frozen=True)
class SiteRecord:
    """One sensor's components, with no gap. The first is the vertical, if there is one."""

    block: Block  # of floats
    sensors: tuple[Sensor, ...]  # one a row
    is_clipped: bool

    @property
    def code(self) -> str:
        return site_of(self.block.channels[0])

    @property
    def up_sign(self) -> int:
        """1 if the first row counts up as positive, -1 if down, 0 if it is no vertical."""
        sensor = self.sensors[0]
        if not _is_vertical(sensor):
            return 0
        is_reversed = bool(sensor.response and sensor.response.sensitivity < 0)
        return -1 if ((sensor.dip_deg or 0) > 0) != is_reversed else 1

    def zne(self) -> Floats | None:
        """Up, north and east at one gain. None unless three directions are known."""
        directions = [
            (sensor.azimuth_deg or 0, sensor.dip_deg)
            for sensor in self.sensors
            if sensor.dip_deg is not None
            and (sensor.azimuth_deg is not None or _is_vertical(sensor))
        ]
        if len(directions) != 3:
            return None
        gains = [sensor.response.sensitivity for sensor in self.sensors if sensor.response]
        scales = abs(gains[0]) / np.array(gains) if len(gains) == 3 else np.ones(3)
        return to_zne(self.block.samples * scales[:, None], *zip(*directions, strict=True))


def gather_sites(
    blocks: Iterable[Block], sensors: Sequence[Sensor], time_ns: int
) -> list[SiteRecord]:
    """Of each site, the sensor that shows best what happened around a time."""
    parts: dict[str, list[Block]] = defaultdict(list)
    for block in blocks:
        for row in block.rows():
            parts[row.channels[0]].append(row)
    instruments: dict[tuple[str, str], list[tuple[Block, Sensor]]] = defaultdict(list)
    for channel, rows in sorted(parts.items()):
        sensor = describe_channel(sensors, channel, time_ns)
        if sensor.kind != "other" and _is_alive(run := _run_at(rows, time_ns)):
            code = channel.rpartition(".")[2]
            instruments[site_of(channel), code[:2] if len(code) == 3 else ""].append((run, sensor))
    best: dict[str, SiteRecord] = {}
    for (site, _), components in instruments.items():
        record = _to_record(components)
        best[site] = max(best.get(site, record), record, key=_merit)
    return list(best.values())


def stack(rows: Sequence[Block]) -> Block:
    """Rows of one rate as one block, over the time that they share, to the nearest sample."""
    start_ns = max(row.start_ns for row in rows)
    parts = [row.part(round((start_ns - row.start_ns) / row.period_ns)) for row in rows]
    length = min(map(len, parts))
    return replace(
        parts[0],
        channels=tuple(part.channels[0] for part in parts),
        samples=np.array([part.samples[0, :length] for part in parts], float),
    )


def covering(rows: Sequence[Block], leader: Block) -> list[bool]:
    """Which rows have the leader's rate, and would cost it little of its length."""
    slack_ns = (leader.end_ns - leader.start_ns) / 10
    return [
        abs(row.rate_hz / leader.rate_hz - 1) < 1e-5
        and row.start_ns < leader.start_ns + slack_ns
        and row.end_ns > leader.end_ns - slack_ns
        for row in rows
    ]


def _run_at(rows: list[Block], time_ns: int) -> Block:
    """The stretch without a gap that has the most from that time on, whatever its flags."""
    runs: list[list[Block]] = []
    for row in sorted(rows, key=lambda row: row.start_ns):
        if not runs or not row.follows(runs[-1][-1].end_ns, runs[-1][0].rate_hz):
            runs.append([])
        runs[-1].append(row)
    run = max(runs, key=lambda r: (r[0].start_ns < time_ns < r[-1].end_ns, sum(map(len, r))))
    flags = Quality.NONE
    for row in run:
        flags |= row.flags
    return replace(run[0], samples=np.hstack([row.samples for row in run]), flags=flags)


def _is_alive(run: Block) -> bool:
    if len(run) < _LEAST_SAMPLES or run.flags & Quality.CALIBRATION:
        return False
    return bool(np.isfinite(run.samples).all() and run.samples.min() < run.samples.max())


def _is_vertical(sensor: Sensor) -> bool:
    return abs(sensor.dip_deg or 0) >= 90 - _UPRIGHT_DEG


def _is_clipped(run: Block) -> bool:
    least, most = float(run.samples.min()), float(run.samples.max())
    at_limit = max((run.samples == least).sum(), (run.samples == most).sum())
    return bool(run.flags & _CLIPPED) or (
        most - least > _FLAT_TOP_COUNTS and int(at_limit) >= _FLAT_TOP_SAMPLES
    )


def _to_record(components: list[tuple[Block, Sensor]]) -> SiteRecord:
    components.sort(key=lambda pair: not _is_vertical(pair[1]))
    fits = covering([run for run, _ in components], components[0][0])
    runs, sensors = zip(
        *[c for c, fit in zip(components, fits, strict=True) if fit][:3], strict=True
    )
    return SiteRecord(stack(runs), sensors, any(map(_is_clipped, runs)))


def _merit(record: SiteRecord) -> tuple[float, ...]:
    """An accelerometer is noisier than a seismometer, but it takes over from one that clips."""
    is_seismometer = record.sensors[0].kind != "acceleration"
    rate_hz, components = record.block.rate_hz, len(record.sensors)
    return rate_hz >= 10, not record.is_clipped, is_seismometer, components, rate_hz
