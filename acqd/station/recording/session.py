"""One run, from its first sample to its last file. It lives on the event loop."""

import asyncio
import math
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel

from acqd.dsp.recording import ClockFix, Item, Layout, SampleBlock, is_dated
from acqd.estimate.settings import Processing
from acqd.hal.settings import BandSetup, ChannelSettings
from acqd.station.config.settings import PublishSettings
from acqd.station.recording.backlog import Backlog
from acqd.station.recording.processor import EngineThread, Processor, Results
from acqd.station.recording.publisher import Publisher
from acqd.station.recording.schedule import Schedule
from acqd.station.recording.states import StateMachine
from acqd.station.recording.streams import Streams
from acqd.station.recording.worker import Worker
from acqd.store.writer import RunWriter

FLUSH_S = 2.0
"""How often the disk is looked at, and asked whether a sync is due."""
LINGER_S, FETCHING_S = 8.0, 60.0
"""After the last sample, how long to wait for more pairs from a reference that is behind, and
from one that is sending missed messages again."""
FIRST_ANSWER_S = 2.0
"""The same for one that has never been heard, since a brief run may only just have asked."""


class RunRecord(BaseModel):
    """All that a restart needs besides the station file. The run's `state` records hold it."""

    version: Literal[1] = 1
    fingerprint: str
    schedule: Schedule
    paused: bool = False
    channels: dict[str, ChannelSettings]
    bands: dict[str, BandSetup]
    processing_in_file: Processing


class Session:
    """Making one reads the disk; nothing else that it does on the event loop waits for that."""

    def __init__(self, writer: RunWriter, schedule: Schedule, paused: bool = False) -> None:
        self.writer, self.schedule, self.paused = writer, schedule, paused
        self.processing = writer.run.processing
        self.processor: Processor | None = None
        self.disk = Worker("disk", self._flush)
        self.recorded_s, self.until_s = 0.0, -math.inf
        self.gaps, self.gap_s = 0, 0.0
        self.backlog = Backlog(writer)
        self._described: set[str] = set()
        spans = writer.run.spans()
        for span in sorted(spans, key=lambda span: span.start / span.rate_hz):
            self._count(float(span.start / span.rate_hz), float(span.stop / span.rate_hz))
        for record in writer.run.records("event"):
            with suppress(KeyError, TypeError, ValueError):  # damaged, in a run of version 1
                self.count_gap(record.data)
        # The store's own news is both recorded and yet to be published, so it would count twice.
        self._news = writer.news()

    @property
    def results(self) -> Results:
        return self.processor.results if self.processor else Results()

    @property
    def backlog_s(self) -> float:
        if self.backlog.empty or not self.recorded_s or (self.processor and not self.processor.due):
            return 0.0
        taken_s = self.processor.until_s if self.processor else None
        return self.recorded_s if taken_s is None else max(self.until_s - taken_s, 0.0)

    async def begin(
        self, thread: EngineThread, publisher: Publisher, publish: PublishSettings
    ) -> None:
        self.disk.start()
        self.processor = await thread.begin(
            lambda: Processor(
                self.writer, self.backlog, thread.link, publisher, publish, self.paused
            )
        )

    def take(self, item: Item, streams: Streams) -> None:
        """Record what the schedule wants of an item that `streams` has already seen."""
        if isinstance(item, Layout):
            self._described.discard(item.stream)
        elif isinstance(item, ClockFix):
            if item.stream in self._described:
                self.backlog.put(item)
        else:
            self._take_block(item, streams)

    def _take_block(self, block: SampleBlock, streams: Streams) -> None:
        first_s, last_s = streams.times_s(block)
        if self.schedule.ready_s is None:
            self.schedule = self.schedule.at(first_s)
        for stretch in self.schedule.wanted(block.stream, first_s, last_s):
            part = streams.part(block, *stretch)
            if part.stop == part.start:
                continue
            if block.stream not in self._described:
                self._described.add(block.stream)
                for item in streams.preamble(block.stream):
                    self.backlog.put(item)
            self.backlog.put(part)
            self._count(*streams.times_s(part))

    def set_processing(self, processing: Processing) -> None:
        self.processing = processing
        self.backlog.put(processing)

    def set_paused(self, paused: bool) -> None:
        self.paused = paused
        if self.processor:
            self.processor.paused = paused

    def news(self) -> list[dict[str, Any]]:
        """Events that the store or the reference link has recorded, still to be published."""
        fresh = self.writer.news()
        for event in fresh:
            self.count_gap(event)
        old, self._news = self._news, []
        return old + fresh

    def count_gap(self, event: dict[str, Any]) -> None:
        if event.get("kind") != "gap":
            return
        self.gaps += 1
        if "stop" in event:
            start, stop = (datetime.fromisoformat(event[key]) for key in ("start", "stop"))
            if is_dated(start.timestamp()) == is_dated(stop.timestamp()):  # or the clock was set
                self.gap_s += max((stop - start).total_seconds(), 0.0)
        else:
            self.gap_s += event.get("seconds", 0.0)

    def shift(self, step_s: float) -> None:
        self.schedule = self.schedule.shifted(step_s)
        self.until_s += step_s

    async def end(self, thread: EngineThread, machine: StateMachine) -> bool:
        """Returns whether the run was finished."""
        finished = False
        try:
            if machine.phase == "finishing":
                self.set_paused(False)
                await self._catch_up(thread, machine)
            finished = machine.phase == "finishing"
            await thread.end(finished=finished)
        finally:
            await self.disk.close(lambda: self.writer.close(finished))
        return finished

    async def _catch_up(self, thread: EngineThread, machine: StateMachine) -> None:
        while await thread.worker.call(self._step_on) and machine.phase == "finishing":
            pass
        loop, progress, progress_s = asyncio.get_running_loop(), None, 0.0
        while (link := thread.link.health) and link.reference and not link.up_to_date:
            if (seen := (link.paired_windows, link.missing_messages)) != progress:
                progress, progress_s = seen, loop.time()
            fetching = link.missing_messages and (link.silent_s or 0) < FETCHING_S
            patience_s = FETCHING_S if fetching else LINGER_S
            if link.silent_s is None:
                patience_s = FIRST_ANSWER_S if thread.link.connected else 0
            if machine.phase != "finishing" or loop.time() - progress_s >= patience_s:
                remedy = "`acqd reprocess --remote` can pair the rest"
                self.writer.announce("reference", f"the run ends ahead of its reference: {remedy}")
                return
            await asyncio.sleep(0.05)

    def _step_on(self) -> bool:
        if not self.processor or self.processor.failure or self.writer.status.error:
            return False
        self.processor.step()
        if self.backlog.empty:  # now, so that the wait for the reference covers these windows too
            self.processor.flush()
            self.processor.step()
        return not self.backlog.empty

    def _count(self, first_s: float, last_s: float) -> None:
        """Streams that run at once count once."""
        overlap_s = min(max(self.until_s - first_s, 0.0), last_s - first_s)
        self.recorded_s += last_s - first_s - overlap_s
        self.until_s = max(self.until_s, last_s)

    def _flush(self) -> float:
        return min(self.writer.flush_when_due(), FLUSH_S)
