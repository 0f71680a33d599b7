"""The lines of text that a LEMI-424 sends, and the few that acqd ever sends to it. No I/O.

None of those stops the unit or sets anything in it.
"""

import re
from dataclasses import dataclass

import numpy as np

from acqd.hal import lemi
from drivers.lemi.frames import SERIAL, Frame, Housekeeping, unix_time

COUNTS_PER_UNIT = 1000
MOST_COUNTS = 2**31 - 1
LONGEST_LINE = 1024


def decode(line: str) -> Frame:
    """Raises ValueError for a line that no unit would send."""
    cells = line.split()
    if len(cells) not in lemi.CELLS_424 or not lemi.is_line(cells):
        raise ValueError("not a LEMI-424 line")
    values = [cells[column] for column in lemi.COLUMNS]
    for field in (values[:3], values[3:]):
        decimals = {len(value.partition(".")[2]) for value in field}
        if len(decimals) > 1 or not all(re.fullmatch(r"[-+]?\d+\.\d+", v) for v in field):
            raise ValueError("a value has lost or gained a character")
    counts = np.rint(COUNTS_PER_UNIT * np.array(values, float)).clip(-MOST_COUNTS, MOST_COUNTS)
    sensor_c, electronics_c, supply_v = (
        float(cells[column]) for column in (lemi.SENSOR_C, lemi.ELECTRONICS_C, lemi.SUPPLY_V)
    )
    return Frame(
        *unix_time(*map(int, cells[:6])),
        gps=_gps(cells),
        counts=counts.astype(np.int32)[:, None],
        # A line says nothing of the card.
        housekeeping=Housekeeping(sensor_c, electronics_c, SERIAL, 0, supply_v),
    )


def _gps(cells: list[str]) -> str:
    if len(cells) <= lemi.FIX or cells[lemi.FIX] not in ("1", "2"):
        return "P"
    return "D" if float(cells[lemi.CLOCK_OFFSET_S]) else "A"


class LineDecoder:
    def __init__(self) -> None:
        self.skipped = 0
        """Bytes that belonged to no sound line, from the first sound one on."""
        self._held, self._begun = b"", False

    def feed(self, data: bytes, *, quiet: bool = False) -> list[Frame]:
        *lines, rest = re.split(rb"[\r\n]", self._held + data)
        self._held, frames = rest[:LONGEST_LINE], []
        for line in lines:
            try:
                frames.append(decode(line.decode("ascii")))
                self._begun = True
            except ValueError:
                self.skipped += len(line.strip()) * self._begun  # listening may begin in mid-line
        return frames


@dataclass(frozen=True)
class Query:
    request: bytes
    answer: bytes
    """A pattern whose one group is the reply's body. It is loose: no real reply has been seen."""

    def reply_in(self, data: bytes) -> bytes | None:
        found = re.search(self.answer, data.replace(self.request, b""))  # without any echo
        return found[1] if found else None


GET_MODE = Query(b"STATUS\r\n", rb"\b(PC ?\+ ?FL|FL ?\+ ?PC|PC|FL|LCD)(?= *[^ +])\b")
START = Query(b"START\r\n", rb"(START WORK)")
GET_LENGTHS = tuple(
    Query(b"GET L%d\r\n" % n, rb"(?m)^%%?(?: *L%d\b)?[ =:]*(\d+(?:\.\d*)?) *m? *[\r\n]" % n)
    for n in (1, 2, 3, 4)
)
