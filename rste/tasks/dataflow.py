"""DATAFLOW: runs the sources and puts their samples on the bus."""

import asyncio
import logging
from contextlib import aclosing
from typing import cast

from rste import text
from rste.block import join
from rste.config import Config
from rste.errors import RsteError, describe
from rste.messages.control import Status, Trouble
from rste.messages.samples import Samples, SetAcquisition, SourceEnded, StreamBreak
from rste.sources.base import Batch, Source
from rste.sources.order import Sequencer
from rste.task import Context, Task, cancel, handler
from rste.times import to_iso

log = logging.getLogger(__name__)

_RETRY_S = 5


class Dataflow(Task):
    name = "dataflow"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._running = True
        self._readers: list[asyncio.Task[None]] = []
        self._states: dict[str, str] = {}
        self._until_ns: dict[str, int] = {}
        self._sequencer = Sequencer()

    async def start(self) -> None:
        await self._reopen()

    async def reconfigure(self, old: Config) -> None:
        if (old.sources, old.station.code) != (self.config.sources, self.config.station.code):
            await self._reopen()

    async def finish(self) -> None:
        self._running = False
        await self._reopen()

    async def status(self) -> Status:
        tracks = self._sequencer.tracks
        rates_hz = {channel: t.rate_hz for channels, t in tracks.items() for channel in channels}
        gaps = sum(track.gaps for track in tracks.values())
        latest = to_iso(max(t.end_ns for t in tracks.values()), "seconds") if tracks else None
        facts = {"running": self._running, "sources": self._states, "rates_hz": rates_hz}
        lines = [f"source {name}: {state}" for name, state in self._states.items()]
        if tracks:
            channels = text.count(len(rates_hz), "channel")
            lines.append(f"{channels}, data until {latest}, {text.count(gaps, 'gap')}")
        return Status(facts | {"gaps": gaps, "latest_sample": latest}, tuple(lines))

    @handler
    async def on_set_acquisition(self, message: SetAcquisition) -> None:
        if message.running != self._running:
            self._running = message.running
            await self._reopen()

    async def _reopen(self) -> None:
        for reader in self._readers:
            await cancel(reader)
        await self.bus.publish(StreamBreak())
        self._sequencer, self._until_ns = Sequencer(), {}
        self._states = dict.fromkeys(self.config.sources, "stopped")
        sources = self.config.sources if self._running else {}
        self._readers = [self.spawn(self._read(n, cast(Source, s))) for n, s in sources.items()]

    async def _read(self, name: str, source: Source) -> None:
        while True:
            error = None
            self._states[name] = "running"
            try:
                async with aclosing(source.batches(self.config.station.code)) as batches:
                    async for batch in batches:
                        await self._forward(name, source, batch)
            except (RsteError, OSError) as failure:
                error = describe(failure)
            self._until_ns.pop(name, None)
            self._states[name] = f"failed: {error}" if error else "no more data"
            if error and not self.context.replay_input:
                log.error("source %s: %s", name, error)
            if not source.live:
                break
            await asyncio.sleep(_RETRY_S)
        if not self._until_ns:
            await self.bus.publish(StreamBreak())
        await self.bus.publish(SourceEnded(name, error))

    async def _forward(self, name: str, source: Source, batch: Batch) -> None:
        blocks = []
        for block in batch.blocks:
            new, gap_s = self._sequencer.admit(block)
            blocks.append(new)
            if gap_s:
                where = f"{block.channels[0]} before {to_iso(block.start_ns, 'seconds')}"
                self.bus.offer(Trouble("gap", f"{gap_s:.2f} s missing on {where}"))
        self._until_ns[name] = batch.until_ns
        samples = Samples(tuple(join(blocks)), min(self._until_ns.values()))
        if source.live:
            self.bus.offer(samples)
        else:
            await self.bus.publish(samples)
