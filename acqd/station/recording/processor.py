"""One run's engine. Everything here happens on the engine's thread."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import structlog

from acqd.bus import topics
from acqd.bus.spectra import Published, Spectra, in_messages
from acqd.dsp.recording import Layout, SampleBlock
from acqd.errors import AcqdError
from acqd.estimate.products import LevelReport, Output, Sets
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Sounding
from acqd.station.config.settings import PublishSettings
from acqd.station.recording.backlog import Backlog, Entry
from acqd.station.recording.csamt_reporter import CsamtReporter
from acqd.station.recording.monitor import FEWEST_SAMPLES
from acqd.station.recording.publisher import Publisher
from acqd.station.recording.worker import Worker
from acqd.station.reference.link import ReferenceLink
from acqd.store.checkpoint import CHECKPOINT
from acqd.store.npz import ARCHIVES
from acqd.store.policy import Allowance
from acqd.store.writer import RunWriter

FIRST_SAVE_S, SAVE_S = 10.0, 60.0
"""Results and the checkpoint are saved at most this often, and then as their allowances permit."""
SOUNDING_CREDIT_BYTES, ENGINE_CREDIT_BYTES = 0.3e6, -2e6
"""People watch the sounding of a new run, whereas its engine is quickly made again."""
POLL_S = 5.0
"""The longest rest. Samples and the reference's messages end it."""
LONGEST_WAIT_S = 1.0
"""Samples that finish no set gather for this long."""
SOUNDING_SHARE = 0.01
"""Soundings are spaced out so that they take at most this share of a core."""
SOUNDING_GROWTH = 0.05
"""They also wait until the run is longer by this share, since they hardly change before."""
LONGEST_REST_S, LONGEST_REST_SAMPLES = 30.0, 128
"""That wait ends after the longer of these. The second is one set of the shortest period."""
PUSHING_S = 0.1
"""How long entries are pushed before their sets are published."""
GATHER_S, GATHER_BYTES = 1.25, 48_000
"""Publishing takes a sync. So after one, sets gather for this long or for this much of samples."""
CHORES_S = 0.01
"""How long chores go on before the engine looks for samples again."""

log = structlog.get_logger()


@dataclass(frozen=True)
class Results:
    sounding: Sounding | None = None
    single_site: Sounding | None = None
    levels: list[LevelReport] = field(default_factory=list)


class Processor:
    def __init__(
        self,
        writer: RunWriter,
        backlog: Backlog,
        link: ReferenceLink,
        publisher: Publisher,
        publish: PublishSettings,
        paused: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.results = Results()
        self.paused = paused
        self.failure: str | None = None
        """An engine that has raised is not trusted again. The samples are still stored."""
        self.until_s: float | None = None
        """The end of the newest sample that the engine has taken."""
        self._writer, self._backlog, self._link = writer, backlog, link
        self._publisher, self._publish, self._clock = publisher, publish, clock
        restored = link.begin(writer)
        self.engine = restored.engine
        backlog.seek(restored.position)
        first, last = restored.counters.get("spectra", 0) + 1, writer.last_message("spectra")
        self._published = Published(_readable(writer.run.messages("spectra", first, last)))
        self._number_when_resumed = first - 1
        self._rates_hz = {span.stream: float(span.rate_hz) for span in writer.run.spans()}
        self._csamt = CsamtReporter(writer, publisher)
        self._chores: Iterator[None] | None = None
        self._unsent: list[Sets] = []
        self._gathering_until = (clock(), 0)
        self._changed, self._wanted = True, FEWEST_SAMPLES
        self._sounding_due_s = self._began_s = clock()
        self._save_due_s = clock() + FIRST_SAVE_S
        self._for_sounding = Allowance(writer.policy, clock(), SOUNDING_CREDIT_BYTES)
        self._for_engine = Allowance(writer.policy, clock(), ENGINE_CREDIT_BYTES)

    @property
    def due(self) -> bool:
        """Whether enough samples wait to be worth a step. Any thread may ask."""
        return self._backlog.reading_back or self._backlog.samples >= self._wanted

    def step(self) -> bool:
        """Returns whether there may be more to do at once."""
        self._wanted = FEWEST_SAMPLES
        working = not (self.paused or self.failure)
        began_s = self._clock()
        finished = self._push_until(began_s + PUSHING_S) if working else []
        cut_short = self._clock() >= began_s + PUSHING_S
        paired = self._link.poll(self.engine if working else None, self._clock())
        self._unsent += finished + paired
        self._changed |= bool(paired)
        until_s, until_bytes = self._gathering_until
        due = self._clock() >= until_s or self._writer.sample_bytes >= until_bytes
        if due and not self.paused:
            self._send([])
        if working and not self._unsent:
            self._wanted = max(FEWEST_SAMPLES, self._samples_to_wait())
        # An engine that is behind has long steps, and must still get on with its soundings.
        share_s = max(CHORES_S, self._clock() - began_s)
        return self._do_chores(self._clock() + share_s) or cut_short or bool(paired)

    def _samples_to_wait(self) -> int:
        wait_s = min(LONGEST_WAIT_S, max(self._link.due_s - self._clock(), 0))
        most = wait_s * min(self._rates_hz.values(), default=0)
        return min(int(most), self.engine.samples_to_next_set())

    def flush(self) -> None:
        """After the last sample: take those that cleaning holds back.

        An engine that is behind keeps them, since it will go on from there after a restart.
        """
        if self._backlog.empty and not self.failure:
            finished: list[Sets] = []
            with self._guarded():
                finished = self._hand_on(self.engine.flush())
            self._send(finished)

    def end(self, *, finished: bool) -> None:
        try:
            self.flush()
            if not finished:
                self._checkpoint()
        finally:
            self._send(self._link.end(None if self.failure else self.engine))
        for _ in self._report():
            pass
        self._save()

    def _do_chores(self, deadline_s: float) -> bool:
        """A little at a time, so that finished sets never wait long. Returns whether any remain."""
        chores, self._chores = self._chores or self._due_chores(), None
        for _ in chores:
            if self._clock() >= deadline_s:
                self._chores = chores
                return True
        return False

    def _due_chores(self) -> Iterator[None]:
        if self._clock() >= self._save_due_s:  # first, so that a failing sounding cannot stop it
            self._save_due_s = self._clock() + SAVE_S
            yield from self._save_what_is_allowed()
        if self._changed and self._clock() >= self._sounding_due_s:
            self._changed, spent_s, began_s = False, 0.0, time.thread_time()
            for _ in self._report():
                spent_s += time.thread_time() - began_s
                yield
                began_s = time.thread_time()
            set_s = LONGEST_REST_SAMPLES / max(self._rates_hz.values(), default=1)
            growing_s = min(
                max(LONGEST_REST_S, set_s), SOUNDING_GROWTH * (self._clock() - self._began_s)
            )
            rest_s = max(self._publish.impedance_s, spent_s / SOUNDING_SHARE, growing_s)
            self._sounding_due_s = self._clock() + rest_s

    def _save_what_is_allowed(self) -> Iterator[None]:
        path, so_far = self._writer.path, (self._clock(), self._writer.sample_bytes)
        if whole := self._backlog.position is not None and self._for_engine.permits(*so_far):
            self._checkpoint()
            yield
        if (whole or self._for_sounding.permits(*so_far)) and self._save(archives=whole):
            self._for_sounding.spend([*path.glob("sounding.*"), *path.glob("csamt*")])
        if whole:
            self._for_engine.spend([path / CHECKPOINT, path / ARCHIVES])
        yield

    def _push_until(self, deadline_s: float) -> list[Sets]:
        finished: list[Sets] = []
        with self._guarded():
            while self._clock() < deadline_s and (entry := self._backlog.take()) is not None:
                finished += self._push(entry)
        while self._writer.run.damage:
            self._writer.announce("repair", self._writer.run.damage.pop(0))
        return finished

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            log.exception("processing failed")
            cause = str(error) if isinstance(error, AcqdError) else repr(error)
            self.failure = f"processing has failed ({cause}); samples are still being stored"
            self._writer.announce("fault", self.failure)

    def _push(self, entry: Entry) -> list[Sets]:
        self._changed = True
        if isinstance(entry, Processing):
            self.engine.processing, self._sounding_due_s = entry, self._clock()
            return []
        sets = self._hand_on(self.engine.push(entry))
        if isinstance(entry, Layout):
            self._rates_hz[entry.stream] = float(entry.rate_hz)
        elif isinstance(entry, SampleBlock) and entry.stream in self._rates_hz:
            self.until_s = entry.stop / self._rates_hz[entry.stream]
        return sets

    def _hand_on(self, output: Output) -> list[Sets]:
        self._link.add(output.coefficients)
        return output.sets

    def _send(self, last: list[Sets]) -> None:
        """These sets, after those that have gathered."""
        finished, self._unsent = self._unsent + last, []
        if not finished:
            return
        self._gathering_until = (self._clock() + GATHER_S, self._writer.sample_bytes + GATHER_BYTES)
        station, instance = self._publisher.station, self._publisher.instance
        run = self._writer.name
        groups = in_messages(map(self._published.without, finished))
        payloads = {
            number: Spectra.of(
                group, station=station, run=run, number=number, instance=instance
            ).encode()
            for number, group in enumerate(groups, self._writer.last_message("spectra") + 1)
        }
        self._changed |= bool(last)
        self._writer.keep_messages("spectra", payloads)
        for payload in payloads.values() if self._publish.spectra else ():
            self._publisher.publish(topics.SPECTRA, payload)

    def _report(self) -> Iterator[None]:
        sounding = yield from self.engine.sounding_in_steps()
        yield
        single_site = None
        if sounding.reference:
            single_site = yield from self.engine.sounding_in_steps(single_site=True)
            yield
        self._link.review(sounding)
        self.results = Results(sounding, single_site, self.engine.levels())
        message = self._publisher.impedance(self._writer.name, sounding, single_site)
        # An empty sounding would only hide the last run's, unless it says what is wrong.
        if len(sounding) or sounding.warnings:
            self._publisher.publish(topics.IMPEDANCE, message, retain=True)
        self._csamt.report(self.engine)
        yield

    def _checkpoint(self) -> None:
        if self.failure or self._backlog.position is None:
            return
        self._send([])  # the restored engine will not finish them again
        # Messages that this engine has yet to reach must still be recognised after a restart.
        ahead = self._published.ahead
        number = self._number_when_resumed if ahead else self._writer.last_message("spectra")
        self._link.checkpoint(self.engine, self._backlog.position, {"spectra": number})

    def _save(self, archives: bool = True) -> bool:
        # While it catches up, the engine knows less than the files already do.
        if self.results.sounding is None or self._backlog.position is None:
            return False
        sounding = self.results.sounding
        self._writer.save_results(sounding, self.engine.archives() if archives else None)
        self._csamt.save()
        return True


def _readable(messages: Iterator[tuple[int, bytes]]) -> Iterator[bytes]:
    """Those that were stored as version 1 have no checksum, and may have been damaged unseen."""
    with suppress(AcqdError):
        for _, payload in messages:
            with suppress(ValueError, AcqdError):
                Spectra.decode(payload)
                yield payload


class EngineThread:
    """Serves one run after another. Between runs a reference still answers its stations."""

    def __init__(self, link: ReferenceLink) -> None:
        self.link = link
        self.worker = Worker("engine", self._step)
        link.on_arrival = self.wake_soon
        self._processor: Processor | None = None
        self._waking = False

    def wake_soon(self) -> None:
        """Once the event loop rests, or the two would keep taking the interpreter in turns."""

        def wake() -> None:
            self._waking = False
            self.worker.wake()

        if not self._waking:
            self._waking = True
            asyncio.get_running_loop().call_later(0.003, wake)

    async def begin(self, make: Callable[[], Processor]) -> Processor:
        def errand() -> Processor:
            self._processor = make()
            return self._processor

        return await self.worker.call(errand)

    async def end(self, *, finished: bool) -> None:
        def errand() -> None:
            processor, self._processor = self._processor, None
            if processor:
                processor.end(finished=finished)

        await self.worker.call(errand)

    async def close(self) -> None:
        await self.worker.close(self.link.close)

    def _step(self) -> float:
        if self._processor is None:
            self.link.poll(None, time.monotonic())
            return POLL_S
        return 0.0 if self._processor.step() else POLL_S
