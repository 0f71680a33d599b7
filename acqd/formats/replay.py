"""Files through the engine."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from acqd.errors import InputError
from acqd.estimate.engine import Engine
from acqd.estimate.products import Output
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Sounding
from acqd.formats.series.playback import Playback
from acqd.formats.series.setup import Setup

_MAX_WARNINGS = 30


class Replay:
    """Opens and checks all files at once; `run` then reads them."""

    def __init__(
        self,
        files: Sequence[str],
        remote_files: Sequence[str],
        setup: Setup,
        processing: Processing,
    ) -> None:
        self._warnings: dict[str, None] = {}
        self._name = files[0]
        self.local = Playback(files, setup, self._warn)
        self._remote = (
            Playback(remote_files, setup, self._warn, self.local) if remote_files else None
        )
        names = self.local.names
        if self._remote and names & {"rx", "ry"}:
            raise InputError(
                f"{self._name} holds a reference of its own; skip rx and ry with - in --columns, "
                "or leave out --remote"
            )
        if not names & {"ex", "ey", "hz", "rx"} and not self._remote:
            raise InputError(
                f"{self._name}: hx and hy alone give nothing; add ex, ey, hz or --remote"
            )
        if unknown := setup.named - names - ({"rx", "ry"} if self._remote else set()):
            raise InputError(
                f"{self._name} has no channel {', '.join(sorted(unknown))}, "
                f"only {', '.join(sorted(names))}"
            )
        self.engine = Engine(processing, self._remote.site.name if self._remote else None)

    def _warn(self, text: str) -> None:
        if len(self._warnings) < _MAX_WARNINGS:
            self._warnings[text] = None
        else:
            self._warnings["the files gave more warnings than are shown"] = None

    @property
    def share_done(self) -> float:
        return min(1.0, self.local.read / max(1, self.local.expected))

    def run(self) -> Iterator[Output]:
        yield from self.engine.run(self.local, self._remote)
        if self._remote:
            self._check_overlap(self._remote)

    def _check_overlap(self, remote: Playback) -> None:
        (first, last), (remote_first, remote_last) = self.local.span_s, remote.span_s
        if remote_last <= first or last <= remote_first:
            raise InputError(
                f"the reference ({_period(remote.span_s)}) shares no time with "
                f"{self._name} ({_period(self.local.span_s)})"
            )
        if not remote.dated and abs(remote.expected / self.local.expected - 1) > 0.05:
            self._warn(
                "the local and remote files differ in length and tell no date; "
                "they are taken to begin at the same moment"
            )

    def sounding(self) -> Sounding:
        sounding = self.engine.sounding()
        return replace(sounding, warnings=(*self._warnings, *sounding.warnings))

    def result(self) -> Sounding:
        """The final sounding. Raises `InputError`, with the causes, if it holds nothing."""
        sounding = self.sounding()
        if not any(
            np.isfinite(x).any() for x in (sounding.z, sounding.tipper, sounding.interstation)
        ):
            first, last = self.local.span_s
            causes = sounding.warnings or (
                f"its {self.local.read} samples ({max(0, last - first):.6g} s) are too few; "
                "the shortest period needs a few hundred without a gap",
            )
            raise InputError("\n  ".join([f"{self._name} gives no period:", *causes]))
        return sounding


def _period(span_s: tuple[float, float]) -> str:
    if span_s[0] > span_s[1]:
        return "no samples"
    return (
        " to ".join(f"{datetime.fromtimestamp(s, UTC):%Y-%m-%d %H:%M:%S}" for s in span_s) + " UTC"
    )
