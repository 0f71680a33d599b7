"""Gives stamped rows their sample numbers, and leaves out those whose stamps are wrong."""

import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from acqd.hal import DeviceError
from drivers.martas.payloads import Row

TOLERANCE = 0.25
"""How far a stamp may lie from its place, in samples."""
JUDGED_ROWS = 5, 41
"""The fewest and the most rows from which the rate is judged."""
REMEMBERED_ROWS = 4096
NEAR_S = 60


@dataclass
class Span:
    """Consecutive rows."""

    first: int
    rows: list[Row]

    @property
    def stop(self) -> int:
        return self.first + len(self.rows)


class Timing:
    def __init__(self, rate_hz: Fraction) -> None:
        self.rate_hz = rate_hz
        self.refused = 0
        """Rows left out for their stamps."""
        self._recent: dict[Row, None] = {}
        self._times_us: deque[int] = deque(maxlen=JUDGED_ROWS[1])
        self._unjudged: list[Row] = []
        self._next: int | None = None
        self._doubted: Span | None = None

    def add(self, rows: Sequence[Row]) -> list[Span]:
        """The spans that can now be believed."""
        for row in rows:
            # QoS 1 and MARTAS's file reader both repeat rows.
            if row not in self._recent:
                self._recent[row] = None
                self._times_us.append(row.time_us)
                self._unjudged.append(row)
            if len(self._recent) > REMEMBERED_ROWS:
                del self._recent[next(iter(self._recent))]
        if len(self._times_us) < JUDGED_ROWS[0]:
            return []
        self._check_rate()
        spans: list[Span] = []
        for row in self._unjudged:
            number, error = self._place(row.time_us)
            if abs(error) > TOLERANCE:
                self.refused += 1
            elif spans and spans[-1].stop == number:
                spans[-1].rows.append(row)
            else:
                spans.append(Span(number, [row]))
        self._unjudged = []
        return [believed for span in spans for believed in self._believe(span)]

    def _place(self, time_us: int) -> tuple[int, float]:
        place = time_us * self.rate_hz / 10**6
        return round(place), float(place - round(place))

    def _check_rate(self) -> None:
        times = list(self._times_us)
        step_s = statistics.median(b - a for a, b in pairwise(times)) / 1e6
        if abs(step_s * self.rate_hz - 1) > TOLERANCE:
            cure = f"set rate_hz = {1 / step_s:.6g}" if step_s > 0 else "check the sensor's clock"
            raise DeviceError(
                f"its rows are {step_s:.6g} s apart, not at {float(self.rate_hz):g} Hz; {cure}"
            )
        errors = [self._place(time_us)[1] for time_us in times]
        if sum(abs(error) > TOLERANCE for error in errors) > len(errors) / 3:
            offsets_s = [error % 1 / float(self.rate_hz) for error in errors]
            if (max(offsets_s) - min(offsets_s)) * self.rate_hz < TOLERANCE:
                offset_s = statistics.median(offsets_s)
                raise DeviceError(
                    f"its stamps lie {offset_s:.3g} s after UTC's grid of samples; if they always "
                    f"do, subtract {offset_s:.3g} from shift_s"
                )
            raise DeviceError(
                f"its stamps do not keep to {float(self.rate_hz):g} Hz; check rate_hz. A sensor "
                "whose clock runs free cannot be read"
            )

    def _believe(self, span: Span) -> list[Span]:
        """A jump counts once the next span comes soon after it, and does not undo it."""
        doubted, self._doubted = self._doubted, None
        believed = []
        if doubted is not None:
            near = max(round(NEAR_S * self.rate_hz), 3)
            undone = self._next is not None and doubted.first < self._next <= span.first
            undone &= span.first != doubted.stop
            if not undone and 0 <= span.first - doubted.stop <= near:
                believed, self._next = [doubted], doubted.stop
            else:
                self.refused += len(doubted.rows)
        if span.first == self._next:
            self._next = span.stop
            return [*believed, span]
        self._doubted = span
        return believed
