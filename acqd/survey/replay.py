"""Files through the engine."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from acqd.analysis.wiring import wiring
from acqd.dsp.recording import Item, Layout, SampleBlock, pieces
from acqd.errors import InputError
from acqd.estimate.engine import Engine
from acqd.estimate.pairing.offset import time_offset
from acqd.estimate.products import Output
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site, Sounding
from acqd.formats.series.playback import Playback
from acqd.formats.series.setup import Setup

_MAX_WARNINGS = 30
_AMPLE_SAMPLES = 500


class Replay:
    """Opens and checks all files at once; `run` then reads them."""

    def __init__(
        self,
        files: Sequence[str],
        remote_files: Sequence[str],
        setup: Setup,
        processing: Processing,
        live: bool = False,
    ) -> None:
        """Only a `live` replay hands out sets as they finish, which takes longer."""
        self._warnings: dict[str, None] = {}
        self._name, self._setup = files[0], setup
        self.played_s = 0.0
        """The length of record so far, without its gaps."""
        self._longest = 0
        """The most samples without a gap."""
        self.local = Playback(files, setup, self.warn)
        self._remote = (
            Playback(remote_files, setup, self.warn, self.local) if remote_files else None
        )
        names = self.local.names
        if self._remote and names & {"rx", "ry"}:
            raise InputError(
                f"{self._name} holds a reference of its own; skip rx and ry with - in --columns, "
                "or leave out --remote"
            )
        if not names & {"ex", "ey", "hz"}:
            raise InputError(f"{self._name}: hx and hy alone give no sounding; add ex, ey or hz")
        if unknown := setup.named - names - ({"rx", "ry"} if self._remote else set()):
            raise InputError(
                f"{self._name} has no channel {', '.join(sorted(unknown))}, "
                f"only {', '.join(sorted(names))}"
            )
        reference = self._remote.site.name if self._remote else None
        self.engine = Engine(processing, reference, live)

    def warn(self, text: str) -> None:
        if len(self._warnings) < _MAX_WARNINGS:
            self._warnings[text] = None
        else:
            self._warnings["the files gave more warnings than are shown"] = None

    @property
    def share_done(self) -> float:
        return min(1.0, self.local.read / max(1, self.local.expected))

    @property
    def site(self) -> Site:
        return replace(self.local.site, **self._setup.site)

    def run(self, step_s: float | None = None) -> Iterator[Output]:
        """Yields after each block, which `step_s` shortens for a replay that keeps a pace."""
        yield from self.engine.run(self._in_steps(step_s), self._remote, self.local.rates_hz)
        if self._remote:
            self._check_overlap(self._remote)

    def _in_steps(self, step_s: float | None) -> Iterator[Item]:
        rates_hz, until_s = {}, -math.inf
        stretches: dict[str, range] = {}
        for item in self.local:
            if not isinstance(item, SampleBlock):
                if isinstance(item, Layout):
                    rates_hz[item.stream] = float(item.rate_hz)
                yield item
                continue
            rate_hz, last = rates_hz[item.stream], stretches.get(item.stream)
            first = last.start if last and last.stop == item.start else item.start
            stretches[item.stream] = range(first, item.stop)
            self._longest = max(self._longest, item.stop - first)
            size = math.ceil(step_s * rate_hz) if step_s else item.stop - item.start
            for block in pieces(item, size):
                begin_s, end_s = max(until_s, block.start / rate_hz), block.stop / rate_hz
                self.played_s += max(0, end_s - begin_s)
                until_s = max(until_s, end_s)
                yield block

    def _check_overlap(self, remote: Playback) -> None:
        (first, last), (remote_first, remote_last) = self.local.span_s, remote.span_s
        if remote_last <= first or last <= remote_first:
            raise InputError(
                f"the reference ({_period(remote.span_s)}) shares no time with "
                f"{self._name} ({_period(self.local.span_s)})"
            )
        if not remote.dated and abs(remote.expected / self.local.expected - 1) > 0.05:
            self.warn(
                "the local and remote files differ in length and tell no date; "
                "they are taken to begin at the same moment"
            )

    def sounding(self) -> Sounding:
        sounding = self.engine.sounding()
        warnings = [*self._warnings, *sounding.warnings]
        warnings += [f.message for f in wiring(sounding, "see --invert") if f.verdict != "ok"]
        if offset := time_offset(sounding):
            warnings.append(
                f"the local samples lag the reference's by {offset.ahead_s:.3g} s: "
                "check the files' start times"
            )
        return replace(sounding, warnings=tuple(warnings))

    def result(self) -> Sounding:
        """The final sounding. Raises `InputError`, with the causes, if it holds nothing."""
        sounding = self.sounding()
        if np.isnan(sounding.z).all() and np.isnan(sounding.tipper).all():
            causes = list(sounding.warnings)
            if self._longest < _AMPLE_SAMPLES:
                causes.append(
                    f"it holds {self.played_s:.6g} s of samples, {self._longest} of them in a row; "
                    "a period needs 128 without a gap"
                )
            causes = causes or ["no output channel follows hx and hy; check --columns"]
            raise InputError("\n  ".join([f"{self._name} gives no period:", *causes]))
        return sounding


def _period(span_s: tuple[float, float]) -> str:
    if span_s[0] > span_s[1]:
        return "no samples"
    return (
        " to ".join(f"{datetime.fromtimestamp(s, UTC):%Y-%m-%d %H:%M:%S}" for s in span_s) + " UTC"
    )
