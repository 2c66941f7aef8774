"""One incompressible file through bad lines: `rst get` beside C-Kermit and ZMODEM.

python benchmarks/line.py [--alone] [--seeds N]. Needs Debian's ckermit and lrzsz, and ../shared.
"""

import argparse
import asyncio
import random
import tempfile
from itertools import count
from pathlib import Path
from statistics import median

from rig import RSTE, Line, kermit, listening, make_station, peer_seconds, rst_call

ROWS = {
    Line(9600): 20_000,
    Line(9600, 300): 20_000,
    Line(9600, 50, 1e-5): 20_000,
    Line(9600, 50, 1e-4): 16_000,
    Line(9600, 50, 5e-4): 10_000,
    Line(115200, 20): 240_000,
    Line(2400, 750, 1e-5): 5_000,
}
ZMODEM_OPTIONS = ("", "--packetlen 128 --windowsize 2048")
PATIENCE_S = 150
STAGGER_S = 0.7  # the transfers run side by side, but do not all start at once


async def main(scratch, seeds, alone):
    port = await make_station(scratch / "station", "--source", "none")
    numbers, callers = count(), asyncio.Semaphore(12)

    async def ours(line, file, seed):
        number = next(numbers)
        await asyncio.sleep(number * STAGGER_S)
        async with callers:
            to = scratch / str(number)
            call = await rst_call(line, port, "get", f"files/{file.name}", "--to", to, seed=seed)
        return call["seconds"] if (to / file.name).read_bytes() == file.read_bytes() else None

    def peer(sender, receiver):
        async def transfer(line, file, seed):
            number = next(numbers)
            await asyncio.sleep(number * STAGGER_S)
            commands = sender(line, file.name), receiver(line)
            return await peer_seconds(
                line, *commands, [file], scratch / str(number), PATIENCE_S, seed
            )

        return transfer

    def c_kermit(tuning):
        return peer(
            lambda on, name: kermit(tuning(on), f"send {name}"),
            lambda on: kermit(tuning(on), "receive"),
        )

    def zmodem(options):
        return peer(
            lambda _, name: f'exec sz -q {options} {name} <>"$0" >&0',
            lambda _: 'exec rz -q <>"$0" >&0',
        )

    async def percent(transfer, line):
        file = scratch / f"station/files/{ROWS[line]}.bin"
        tries = range(1, seeds + 1) if line.bit_errors else [1]
        times_s = await asyncio.gather(*(transfer(line, file, seed) for seed in tries))
        return median(1000 * ROWS[line] / line.baud / s if s else 0 for s in times_s)

    for size in set(ROWS.values()):
        (scratch / f"station/files/{size}.bin").write_bytes(random.Random(size).randbytes(size))
    contenders = {"rst get": [ours]}
    if not alone:
        contenders["C-Kermit"] = [c_kermit(lambda line: "")]
        contenders["tuned"] = [c_kermit(Line.kermit_tuning)]
        contenders["ZMODEM"] = list(map(zmodem, ZMODEM_OPTIONS))
    async with listening(port, *RSTE, "run", scratch / "station"):
        cells = {
            (line, name): asyncio.gather(*(percent(one, line) for one in ways))
            for name, ways in contenders.items()
            for line in ROWS
        }
        await asyncio.gather(*cells.values())
    print(f"{'% of the line':32}", *(f"{name:>9}" for name in contenders))
    for line, size in ROWS.items():
        best = (max(cells[line, name].result()) for name in contenders)
        print(
            f"{f'{line}, {size // 1000} kB':32}", *(f"{p:9.1f}" if p else "    fails" for p in best)
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    parser.add_argument("--seeds", type=int, default=3, help="a noisy line's median is of so many")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(main(Path(folder), options.seeds, options.alone))
