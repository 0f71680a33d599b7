"""A converter whose samples wait elsewhere, and are fetched by their time."""

import math
import threading
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from acqd import hal
from drivers.stored.aligner import Added, Aligner, Piece, Span
from drivers.stored.description import Description, Scales

MOST_RATE_HZ = 10**6
AHEAD_S = 600
"""A sample that is dated further ahead than this would make all that follow look like repeats."""
VALUES_A_READ = 1 << 16
CATCHING_UP_VALUES_S, CATCHING_UP_SPEED = 250_000, 4
"""A backlog is passed on at the greater of these, which leaves a slow card time to store it."""

Items = list[hal.Chunk | hal.Pulse | hal.Notice]
Seconds = Annotated[float, Field(ge=0, le=366 * 86_400)]


class StoredOptions(Scales):
    backlog_s: Seconds = 1800.0
    """How far back a new run begins."""
    wait_s: Annotated[float, Field(ge=1, le=7 * 86_400)] = 1800.0
    """How long the other channels wait for one that is behind."""
    reorder_s: Seconds = 5.0
    """How long a hole may still be filled once later samples have come."""


def utc_text(time_s: float | Fraction) -> str:
    return f"{datetime.fromtimestamp(min(max(float(time_s), 0), 1e11), UTC):%Y-%m-%d %H:%M:%S} UTC"


class StoredConverter(hal.Converter):
    """Its place in time outlives `close`, so that a lost link loses and repeats nothing."""

    options: StoredOptions

    def __init__(self, address: str, options: Any, clock: hal.Clock) -> None:
        super().__init__(address, options, clock)
        self._resume_s: Fraction | None = None
        self._aligner = Aligner(0, 0, 0, 0, begun=False)
        self._names: list[str] = []
        """Of the inputs that are scanned, by row."""
        self._rate_hz = Fraction(1)
        self._descriptions: dict[str, Description] = {}
        """Of the next samples, by input name."""
        self._offsets: dict[str, Fraction] = {}
        self._missing: set[str] = set()
        self._notices: Items = []
        self._said: set[str] = set()
        self._due_s = self._delivered_s = 0.0
        self._before = math.inf
        """The sample number up to which all that the source holds has been fetched."""

    @abstractmethod
    def _choose(self, names: list[str], rate_hz: Fraction | None) -> Fraction:
        """Gives the rate, and puts these inputs in `_descriptions` unless they are there."""

    @abstractmethod
    def _request(self, afresh: bool) -> None:
        """Asks for the samples from `_position_s` on. With `afresh`, none are held any more."""

    @abstractmethod
    def _fetch(self, timeout_s: float) -> None:
        """Gives what has come to `_add`, waiting up to `timeout_s` if nothing has."""

    @property
    def _position_s(self) -> Fraction:
        if self._resume_s is not None:
            return self._resume_s
        if self._names:
            return self._aligner.next / self._rate_hz
        return Fraction(self.clock.utc_ns() // 10**9 - round(self.options.backlog_s))

    @property
    def _patience_s(self) -> float:
        return 2 * self.options.wait_s + self.options.reorder_s

    def resume(self, time_s: Fraction) -> None:
        self._resume_s = time_s

    def check_scan(self, rate_hz: Fraction | None, path: int, inputs: int) -> None:
        if path != 1 or (rate_hz or 0) > MOST_RATE_HZ:
            raise hal.InputError("this source gives one band at a time, on path 1, up to 1 MHz")

    def start(self, scans: Sequence[hal.Scan]) -> Sequence[hal.Scanning]:
        for scan in scans:
            self.check_scan(scan.rate_hz, scan.path, len(scan.inputs))
        inputs, options = self.inputs(), self.options
        names = [inputs[number].name for number in scans[0].inputs]
        rate_hz = self._choose(names, scans[0].rate_hz)
        if afresh := (names, rate_hz) != (self._names, self._rate_hz) or self._resume_s is not None:
            first = math.ceil(self._position_s * rate_hz)
            begun = self._aligner.begun or self._resume_s is not None
            self._aligner = Aligner(len(names), first, options.wait_s, options.reorder_s, begun)
            self._names, self._rate_hz, self._resume_s, self._offsets = names, rate_hz, None, {}
        self._request(afresh)
        self._delivered_s = self.clock.monotonic()
        described = [self._descriptions[name] for name in names]
        if not any(description.from_scales for description in described):
            for key in (key for key in Scales.model_fields if getattr(options, key)):
                self._warn_once(f"{key} is not used, because every channel has its own response")
        codings = tuple(description.coding for description in described)
        # The driver reports a stall first, since it knows the cause.
        patience_s = self._patience_s + 60
        return [hal.Scanning(rate_hz, codings, absolute=True, patience_s=patience_s, stored=True)]

    def stop(self) -> None:
        """The source goes on by itself."""

    def read(self, timeout_s: float) -> Items:
        if (early_s := self._due_s - self.clock.monotonic()) > 0:
            self._sleep(min(early_s, timeout_s))
            return []
        if not (items := self._deliver()):
            self._fetch(timeout_s)
            items = self._deliver()
        if self.clock.monotonic() - self._delivered_s > self._patience_s:
            pending = zip(self._names, self._aligner.pending(), strict=True)
            lacking = ", ".join(name for name, piece in pending if not piece)
            raise hal.DeviceError(
                f"{self.address} has no samples of {lacking} after {utc_text(self._position_s)}"
            )
        notices, self._notices = self._notices, []
        return notices + items

    def _sleep(self, seconds: float) -> None:
        self.clock.wait(seconds, threading.Event())

    def _warn(self, message: str) -> None:
        self._notices.append(hal.Notice("warning", message))

    def _warn_once(self, message: str, key: str = "") -> None:
        if (key or message) not in self._said:
            self._said.add(key or message)
            self._warn(message)

    def _place(self, name: str, start_s: Fraction) -> tuple[int, float]:
        """The nearest sample number, and the delay in seconds that makes up for the difference.

        Jitter keeps the last delay, since no window can span a change of it.
        """
        exact, offset = start_s * self._rate_hz, self._offsets.get(name, Fraction(0))
        jitter = min(0.02 + 1e-4 * self._rate_hz, 0.3)  # miniSEED 2 may round to 0.1 ms
        if abs(exact - offset - round(exact - offset)) > jitter:
            offset = self._offsets[name] = exact - round(exact)
        return round(exact - offset), float(-offset / self._rate_hz)

    def _add(self, name: str, piece: Piece) -> Added:
        """NaN stands for samples that are missing, and may yet come."""
        total = Added(0, 0, "")
        now = self.clock.utc_ns() / 1e9
        for first, values in _finite_runs(piece.first, piece.values):
            if (stop_s := (first + len(values)) / self._rate_hz) > now + AHEAD_S:
                self._warn_once(
                    f"{piece.origin} reaches {utc_text(stop_s)}, but this computer's time is "
                    f"{utc_text(now)}; samples from the future are left out. Check both clocks",
                    f"ahead {now // 3600}",
                )
                values = values[: max(0, math.floor(now * self._rate_hz) - first)]
            if not len(values):
                continue
            run = replace(piece, first=first, values=values)
            added = self._aligner.add(self._names.index(name), run)
            total = Added(
                total.late + added.late,
                total.differing + added.differing,
                added.rival or total.rival,
            )
        if total.late:
            self._warn(
                f"samples of {name} came after the run had gone on without them, and are left "
                "out; raise wait_s or reorder_s"
            )
        return total

    def _deliver(self) -> Items:
        items: Items = []
        now_s, rows = self.clock.monotonic(), len(self._names)
        left = most = VALUES_A_READ // rows
        while left and (span := self._aligner.ready(now_s, left, self._before)):
            changed = {
                name: piece.description
                for name, piece in zip(self._names, span.pieces, strict=True)
                if piece and piece.description != self._descriptions[name]
            }
            if changed and items:
                break
            if changed:
                self._descriptions |= changed
                raise hal.CodingChanged(f"the response of {', '.join(changed)} has changed")
            items += self._pass_on(span)
            left -= span.stop - span.first
        if scans := most - left:
            self._delivered_s = now_s
            self._due_s = now_s + min(
                scans * rows / CATCHING_UP_VALUES_S,
                scans / float(self._rate_hz) / CATCHING_UP_SPEED,
            )
        return items

    def _pass_on(self, span: Span) -> Items:
        missing = {name for name, piece in zip(self._names, span.pieces, strict=True) if not piece}
        if lost := sorted(missing - self._missing):
            since = utc_text(span.first / self._rate_hz)
            self._warn(f"there is no {' or '.join(lost)} from {since}; the other channels go on")
        self._missing = missing
        self._aligner.advance(span)
        items: Items = [hal.Chunk(span.first, span.data())]
        if all(piece.locked for piece in span.pieces if piece):
            time_ns = round((span.stop - 1) * 10**9 / self._rate_hz)
            items.append(hal.Pulse(time_ns, time_ns))
        return items


def _finite_runs(first: int, values: NDArray[Any]) -> list[tuple[int, NDArray[Any]]]:
    edges = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False))
    return [(first + start, values[start:stop]) for start, stop in edges.reshape(-1, 2).tolist()]
