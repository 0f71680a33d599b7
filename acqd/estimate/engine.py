"""The one engine behind live runs, replays and reprocessing."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import groupby
from typing import TypeVar, cast

import numpy as np

from acqd.dsp.analyzer import Analyzer
from acqd.dsp.coefficients import Band, Coefficients
from acqd.dsp.recording import Item, Layout, Recording, SampleBlock
from acqd.errors import InputError
from acqd.estimate.assemble import assemble
from acqd.estimate.checks import judged
from acqd.estimate.checks.finding import Finding
from acqd.estimate.checks.nominal import NominalResponses
from acqd.estimate.episodes import without_source
from acqd.estimate.pairing import fallback
from acqd.estimate.pairing.follow import Follower, in_pieces
from acqd.estimate.pairing.join import Joiner
from acqd.estimate.pairing.rates import ReferenceAnalyzer
from acqd.estimate.products import BINS, OUTPUTS, Archives, LevelReport, Output, Sets
from acqd.estimate.settings import Estimator, Processing
from acqd.estimate.solution import solve
from acqd.estimate.sounding import Sounding
from acqd.estimate.stack import Stack
from acqd.memory import keep_freed_memory

T = TypeVar("T")

_BATCH = 8192
"""Samples that a level gathers in a replay, since each turn has a fixed cost."""


class Engine:
    """Takes a recording, item by item, and gives a sounding at any moment.

    The result does not depend on how the samples are cut into blocks, nor on how late the
    reference arrives. `processing` may be replaced at any time.
    """

    def __init__(
        self,
        processing: Processing | None = None,
        reference: str | None = None,
        live: bool = True,
    ) -> None:
        """If not `live`, only the result counts, which saves time: no sets are handed out, a
        well-paired band drops its single-site estimate, and long periods lag until `run` ends.
        """
        self._live = live
        self.processing = processing or Processing()
        self.reference = reference
        """The reference station's name, for the sounding."""
        self._local = Analyzer()
        self._remote = ReferenceAnalyzer()
        self._natural: dict[str, bool] = {}
        self._nominal = NominalResponses()
        self._single: dict[tuple[str, Band], Stack] = {}
        self._paired: dict[tuple[str, Band], Stack] = {}

    def push(self, item: Item) -> Output:
        """Channels rx and ry in the layout are a wired reference."""
        found = self._analyze(item)
        if isinstance(item, Layout):  # what it gave is the last of the layout before
            self._natural[item.stream] = item.natural
            self._nominal.note(item)
        elif not self._natural[item.stream]:
            found = []
        return self._take(found)

    def _analyze(self, item: Item) -> list[Coefficients]:
        self._local.cleaning = self.processing.cleaning
        return self._local.push(item)

    def flush(self) -> Output:
        """At the end of a recording: take the last samples, which cleaning may hold back."""
        return self._take(self._local.flush())

    def _take(self, found: list[Coefficients]) -> Output:
        sets = []
        for coefficients in found:
            if {"rx", "ry"} <= set(coefficients.channels):
                sets += self.push_pairs(coefficients)
            key = coefficients.stream, coefficients.band
            paired = self._paired.get(key)
            if self._live or paired is None or not paired.well_paired:
                sets += self._stack(coefficients, referenced=False)
            else:
                self._single.pop(key, None)
        return Output(found, sets)

    def push_pairs(self, paired: Coefficients) -> list[Sets]:
        """Take local coefficients with rx and ry, band by band in ascending order of windows."""
        return self._stack(paired, referenced=True)

    def _stack(self, coefficients: Coefficients, referenced: bool) -> list[Sets]:
        stacks = self._paired if referenced else self._single
        key = coefficients.stream, coefficients.band
        if key not in stacks:
            stacks[key] = Stack(coefficients, referenced)
        if not self._live:
            stacks[key].defer(coefficients, self.processing)
            return []
        sets = stacks[key].add(coefficients, self.processing)
        return [sets] if sets else []

    def samples_to_next_set(self) -> int:
        """Fewer finish none, so they may as well gather. Each push has a fixed cost."""
        return min(
            (
                self._local.samples_for(
                    s.stream, s.level, s.band, s.missing(self.processing, s.level)
                )
                for s in self._single.values()
            ),
            default=0,
        )

    def _settle(self) -> None:
        if not self._live:
            for key, paired in self._paired.items():
                if paired.well_paired:
                    self._single.pop(key, None)
        for stack in (*self._single.values(), *self._paired.values()):
            stack.settle()

    def sounding(
        self,
        estimator: Estimator | None = None,
        bins: Iterable[int] | None = None,
        single_site: bool = False,
    ) -> Sounding:
        """Referenced at the periods where that is possible, and single-site at the others.

        `bins` chooses among the coherence bins 0 to 9, and implies the `bins` estimator.
        """
        return _finish(self.sounding_in_steps(estimator, bins, single_site))

    def sounding_in_steps(
        self,
        estimator: Estimator | None = None,
        bins: Iterable[int] | None = None,
        single_site: bool = False,
    ) -> Generator[None, None, Sounding]:
        """Pauses after each band, where more may be pushed, and returns the sounding."""
        chosen = None if bins is None else tuple(bins)
        if chosen is not None and not (chosen and set(chosen) <= set(range(BINS))):
            raise InputError(f"choose one or more bins from 0 to {BINS - 1}, not {list(chosen)}")
        estimator = "bins" if chosen else estimator or self.processing.estimator

        self._settle()
        solutions = []
        for key in sorted(self._single if single_site else self._single | self._paired, key=_order):
            paired = None if single_site else self._paired.get(key)
            stack = fallback.preferred(paired, self._single.get(key))
            solutions.append(solve(stack, estimator, chosen))
            yield
        unrelated = [s.stack.band.period_s for s in solutions if s.unrelated]
        findings = []
        if self._single and fallback.is_useless(solutions):
            solutions = []
            for key in sorted(self._single, key=_order):
                solutions.append(solve(self._single[key], estimator, chosen))
                yield
            findings.append(Finding("no reference", "fair", [k[1].period_s for k in self._single]))
        if estimator == "robust":
            solutions = without_source(solutions)
        sounding = assemble(solutions, estimator == "robust" and self.processing.smooth)
        findings += self._nominal.findings(sounding, solutions)
        sounding = judged(sounding, solutions, self._local.health.mains.dominates, findings)
        warnings = [*self._local.health.warnings(), *sounding.warnings]
        if not single_site and (self.reference or self._paired):
            warnings += [f"the reference's {text}" for text in self._remote.health.warnings()]
            warnings += fallback.warnings(sounding, unrelated)
        reference = (self.reference or "wired") if sounding.referenced.any() else None
        return replace(
            sounding,
            estimator=estimator,
            reference=reference,
            warnings=tuple(warnings),
            repaired=self._local.health.repaired_shares(),
            notes=tuple(self._local.health.mains.notes()),
        )

    def archives(self) -> list[Archives]:
        self._settle()
        return [stack.archives() for stack in (*self._single.values(), *self._paired.values())]

    def levels(self) -> list[LevelReport]:
        def place(stack: Stack) -> tuple[str, int, float]:
            return stack.stream, stack.level, float(stack.band.rate_hz)

        self._settle()
        reports = []
        for (stream, level, rate_hz), group in groupby(
            sorted((self._paired | self._single).values(), key=place), place
        ):
            stacks = list(group)
            counts = np.sum([stack.archive.filed.bin_sets for stack in stacks], axis=0)
            reports.append(
                LevelReport(
                    stream=stream,
                    level=level,
                    rate_hz=rate_hz,
                    windows=max(stack.windows for stack in stacks),
                    kept_share=sum(s.kept for s in stacks) / sum(s.windows for s in stacks),
                    bin_counts=dict(zip(OUTPUTS, counts.tolist(), strict=True)),
                )
            )
        return reports

    def run(
        self,
        recording: Iterable[Item | Processing],
        remote: Recording | None = None,
        rates_hz: Iterable[Fraction] = (),
    ) -> Iterator[Output]:
        """Push a whole recording, reading the remote one just far enough to keep in step.

        Give the recording's `rates_hz` if one begins late, since the remote one is read ahead.
        """
        keep_freed_memory()
        self._remote.serve(rates_hz)
        self._local.batch = self._remote.batch = 1 if self._live else _BATCH
        joiner, follower = Joiner(), Follower(remote or ())

        def join(found: Iterable[Coefficients]) -> list[Sets]:
            return [sets for each in found for sets in self._push_all(joiner.add_remote(each))]

        def analyzed(items: Iterable[Item]) -> Iterator[Coefficients]:
            self._remote.cleaning = self.processing.cleaning
            return (each for item in items for each in self._remote.push(item))

        def paired(output: Output) -> Output:
            for each in output.coefficients if remote is not None else ():
                output.sets.extend(self._push_all(joiner.add_local(each, follower.settled_s)))
            return output

        for whole in recording:
            if isinstance(whole, Processing):
                output = paired(self._take(self._local.catch_up()))
                join(self._remote.catch_up())
                if output.coefficients:
                    yield output
                self.processing = whole
                continue
            if remote is not None:
                follower.note(whole)
                if isinstance(whole, Layout) and whole.natural:
                    self._remote.serve([whole.rate_hz])
            for item in in_pieces(whole):
                output = paired(self.push(item))
                if remote is not None and isinstance(item, SampleBlock):
                    output.sets.extend(join(analyzed(follower.beside(item))))
                yield output
        last = paired(self.flush())
        last.sets.extend(join(analyzed(follower.rest())) + join(self._remote.flush()))
        self._local.batch = self._remote.batch = 1
        if last.coefficients or last.sets:
            yield last

    def _push_all(self, pairs: list[Coefficients]) -> list[Sets]:
        return [sets for paired in pairs for sets in self.push_pairs(paired)]


def _finish(steps: Generator[None, None, T]) -> T:
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return cast(T, end.value)


def _order(key: tuple[str, Band]) -> tuple[float, str]:
    return key[1].period_s, key[0]


def process(
    recording: Iterable[Item | Processing],
    remote: Recording | None = None,
    processing: Processing | None = None,
    reference: str | None = None,
) -> Engine:
    """An engine that has seen a whole recording, and the remote one if there is one."""
    engine = Engine(processing, reference or (None if remote is None else "remote"), False)
    for _ in engine.run(recording, remote):
        pass
    return engine
