"""From one sensor's messages to chunks. Rows wait until it is known how to read them."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from acqd import hal
from acqd.hal import DeviceError
from acqd.hal.clock import ROLLOVER_S, rollovers
from drivers.martas.payloads import Description, Row, describe, parse_row
from drivers.martas.timing import Span, Timing

MOST_UNDESCRIBED = 35
"""Messages. MARTAS describes every tenth."""
BIAS_STEP_NT = 20
"""A LEMI's step from one sample to the next that may be a change of its bias field."""


class Decoder:
    def __init__(
        self, keys: Sequence[str], units: Sequence[str], rate_hz: Fraction, shift_s: float
    ) -> None:
        self.conditions: set[str] = set()
        """What is amiss, in words. The reader clears it."""
        self._keys, self._units, self._shift_us = keys, units, round(shift_s * 1e6)
        self._timing = Timing(rate_hz)
        self._notes = ""
        self._description: Description | None = None
        self._undescribed = 0
        self._held: list[Span] = []
        self._last: tuple[int, Row] | None = None
        self._breaks: deque[bool] = deque(maxlen=10)

    def feed(self, topic: str, text: str, host_s: float) -> list[hal.Chunk]:
        """`topic` is the last level of the message's topic."""
        if topic == "data":
            return self._data(text, host_s)
        if topic == "dict":
            self._notes = text
        # `dict` comes between `data` and `meta`, so a `meta` that is heard first may lack it.
        elif topic == "meta" and self._undescribed:
            return self._meta(text)
        return []

    def _data(self, text: str, host_s: float) -> list[hal.Chunk]:
        self._undescribed += 1
        if self._undescribed > MOST_UNDESCRIBED and (self._held or not self._description):
            raise DeviceError("data come without the meta messages that say how to read them")
        if text.lstrip().startswith("{"):
            raise DeviceError("it publishes JSON; set payloadformat to martas in martas.cfg")
        parsed = [parse_row(line) for line in text.split(";") if line.strip()]
        rows = [self._dated(row, host_s) for row in parsed if row]
        spans = self._timing.add(rows)
        if len(rows) < len(parsed) or self._timing.refused:
            self._timing.refused = 0
            self.conditions.add("rows with impossible stamps were left out")
        chunks = []
        for span in spans:
            # MARTAS may have been restarted or the bias changed, which only the next `meta` shows.
            if self._interrupts(span) or self._held or not self._description:
                self._held.append(span)
            else:
                chunks += self._chunks(span, self._description)
        return chunks

    def _meta(self, text: str) -> list[hal.Chunk]:
        before, held = self._description, self._held
        described = self._description = describe(text, self._notes, self._keys, self._units)
        self._held, self._undescribed = [], 0
        if before not in (None, described):
            self.conditions.add("its bias field or scale changed; rows in doubt are left out")
            return []
        return [chunk for span in held for chunk in self._chunks(span, described)]

    def _dated(self, row: Row, host_s: float) -> Row:
        if turns := rollovers(row.time_us / 1e6, host_s):
            self.conditions.add("its date is 1024 weeks behind, a GPS rollover, and is corrected")
        time_us = row.time_us + turns * ROLLOVER_S * 10**6 + self._shift_us
        return replace(row, time_us=time_us)

    def _interrupts(self, span: Span) -> bool:
        last, self._last = self._last, (span.stop, span.rows[-1])
        self._breaks.append(last is not None and last[0] != span.first)
        if sum(self._breaks) > 5:
            self.conditions.add(
                "rows keep going missing, which leaves no long windows; check the link, and set "
                "stack to 1 in MARTAS's sensors.cfg, for it loses rows with any other"
            )
        if last is None or last[0] != span.first:
            return True
        described = self._description
        if described is None or all(column.bias_nt is None for column in described.columns):
            return False
        values = [each for row in (last[1], *span.rows) if (each := described.values(row))]
        return len(values) > 1 and bool(abs(np.diff(values, axis=0)).max() > BIAS_STEP_NT)

    def _chunks(self, span: Span, described: Description) -> list[hal.Chunk]:
        runs: list[tuple[int, list[list[float]]]] = []
        for number, row in enumerate(span.rows, span.first):
            if (values := described.values(row)) is None:
                self.conditions.add("rows with missing or damaged values were left out")
            elif runs and runs[-1][0] + len(runs[-1][1]) == number:
                runs[-1][1].append(values)
            else:
                runs.append((number, [values]))
        return [hal.Chunk(first, np.array(rows).T) for first, rows in runs]

    @property
    def biases_nt(self) -> list[float | None]:
        return [c.bias_nt for c in self._description.columns] if self._description else []
