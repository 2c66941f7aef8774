"""Making room for events. The disk loop has given way before any of this is called for."""

from rste.config.station import StorageSettings
from rste.fs.events import Event
from rste.fs.storage import Storage

_LEAST_FREE_BYTES = 50_000_000


def prune(storage: Storage, settings: StorageSettings) -> list[Event]:
    """Delete events, oldest first, and return them.

    A full disk costs only delivered events. Undelivered ones go last, and only for the quota.
    """
    space, events = storage.fs.space(), storage.events.all()
    if not space.total_bytes:
        return []
    quota_bytes = settings.events_mb * 1e6 if settings.events_mb else space.total_bytes / 2
    over_bytes = sum(event.waveform_bytes for event in events) - quota_bytes
    short_bytes = min(_LEAST_FREE_BYTES, space.total_bytes / 8) - space.free_bytes
    if short_bytes > 0 and storage.loop.size_bytes():
        short_bytes = 0
    pruned = []
    for event in sorted(events[:-1], key=lambda event: not event.delivered):
        if over_bytes <= 0 and (short_bytes <= 0 or not event.delivered):
            break
        storage.events.delete(event.id)
        pruned.append(event)
        over_bytes -= event.waveform_bytes
        short_bytes -= event.waveform_bytes
    return pruned
