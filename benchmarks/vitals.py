"""What the benchmarks of footprint share: a process as Linux sees it, and an operator's calls."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path

from rig import ENVIRONMENT, RST, run

# A station has to do without help from the shell that runs the benchmark.
for name in [name for name in ENVIRONMENT if re.match(r"MALLOC_|\w+_NUM_THREADS", name)]:
    del ENVIRONMENT[name]


@dataclass(frozen=True)
class Vitals:
    """Memory is resident, shared libraries included, in millions of bytes."""

    memory_mb: float
    heap_mb: float  # the part that no file backs, which the kernel cannot take away
    peak_mb: float
    threads: int
    open_files: int
    cpu_s: float

    @classmethod
    def of(cls, process):
        folder = Path(f"/proc/{process.pid}")
        sizes = dict(re.findall(r"(\w+):\s+(\d+)", (folder / "status").read_text()))
        user_ticks, system_ticks = (folder / "stat").read_text().rpartition(")")[2].split()[11:13]
        return cls(
            *(int(sizes[key]) * 1024 / 1e6 for key in ("VmRSS", "RssAnon", "VmHWM")),
            int(sizes["Threads"]),
            len(list((folder / "fd").iterdir())),
            (int(user_ticks) + int(system_ticks)) / os.sysconf("SC_CLK_TCK"),
        )


class Operator:
    """Calls one station with the real `rst`, and keeps what it brings in a folder."""

    def __init__(self, port, folder):
        self.url, self.folder, self.calls = f"tcp://127.0.0.1:{port}", folder, 0

    async def call(self, verb, *arguments):
        self.calls += 1
        return await run(*RST, *verb.split(), self.url, *arguments)

    async def pull(self):
        """Returns the number of events that are here now."""
        await self.call("pull", "--to", self.folder)
        return len(list(self.folder.rglob("*.mseed")))

    async def status(self):
        """The facts of each task. A station that has shed work ends the benchmark."""
        status = json.loads(await self.call("status", "--json"))
        tasks = status["tasks"]
        losses = {name: box["dropped"] for name, box in status["mailboxes"].items()}
        losses |= {"gaps": tasks["dataflow"]["gaps"], "restarts": tasks["watchdog"]["restarts"]}
        if losses := {name: lost for name, lost in losses.items() if lost}:
            raise SystemExit(f"the figures would mean nothing, since work was lost: {losses}")
        return tasks


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_head(*titles):
    print_row(*titles)
    print("|---" * len(titles) + "|")
