"""The state of health as text. An entry has `time`, `box`, `channels` and `alarms`."""

from typing import Any

from rste.health.channels import Readings

_BOX_FORMS = {
    "disk_free_mb": "disk {:.0f} MB free",
    "memory_free_mb": "memory {:.0f} MB free",
    "temperature_c": "{:.0f} C",
    "supply_v": "{:.2f} V",
}
_COLUMNS = {
    "availability_percent": "avail%",
    "latency_s": "late_s",
    "gaps": "gaps",
    "rms_counts": "rms",
    "offset_counts": "offset",
    "spikes": "spikes",
    "clipped_s": "clip_s",
    "flat_s": "flat_s",
    "silent_s": "silent_s",
}


def summary(entry: dict[str, Any]) -> tuple[str, ...]:
    """For status: the worst of the channels, the box, and the first alarm."""
    channels, alarms = entry["channels"].values(), entry["alarms"]
    parts = []
    for reading, worst, form in (
        ("availability_percent", min, "{:g}% available"),
        ("latency_s", max, "latency {:.1f} s"),
    ):
        if known := [readings[reading] for readings in channels if readings[reading] is not None]:
            parts.append(form.format(worst(known)))
    line = ", ".join([*parts, *_box_parts(entry["box"] | {"disk_free_mb": None})])
    if not alarms:
        return (f"no alarms; {line}",)
    return line, f"ALARM: {alarms[0]}" + (
        f"; {len(alarms) - 1} more in `health`" * bool(alarms[1:])
    )


def tables(entries: list[dict[str, Any]]) -> str:
    rows = [["channel", *_COLUMNS.values()]]
    for entry in entries:
        rows.append([f"{entry['time']}  {', '.join(_box_parts(entry['box']))}"])
        rows += [[f"ALARM: {alarm}"] for alarm in entry["alarms"]]
        for channel, readings in entry["channels"].items():
            values = (readings[reading] for reading in _COLUMNS)
            rows.append([channel, *("-" if value is None else f"{value:g}" for value in values)])
    rows[0], rows[1] = rows[1], rows[0]
    widths = [max(map(len, cells)) for cells in zip(*(r for r in rows if r[1:]), strict=True)]
    return "\n".join(
        " ".join([first.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for first, *cells in rows
    )


def _box_parts(box: Readings) -> list[str]:
    return [form.format(box[key]) for key, form in _BOX_FORMS.items() if box.get(key) is not None]
