"""Quick, seeded fuzzing of parsers."""

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

quick = settings(
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

_AWKWARD = [b"", b"-", b".", b",", b"\r\n", b"\0", b"9" * 30, b"1e999", b"nan", b"null", b"[]"]


def damaged(*samples, within=None):
    """Good messages with a few bytes changed, lost or added; all in the first `within`."""

    def damage(data, edits):
        for place, length, patch in edits:
            at = place % (min(len(data), within or len(data)) + 1)
            data = data[:at] + patch + data[at + (len(patch) if length is None else length) :]
        return data

    patches = st.sampled_from(_AWKWARD) | st.binary(min_size=1, max_size=2)
    edits = st.tuples(st.integers(0, 4095), st.none() | st.integers(0, 4), patches)
    return st.builds(damage, st.sampled_from(samples), st.lists(edits, max_size=3))
