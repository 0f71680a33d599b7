"""The text on MARTAS's topics `data`, `meta` and `dict`."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from acqd.hal import DeviceError

UNITS = {
    # As MARTAS may state it: the input's unit, and how many of those it is.
    "nT": ("nT", 1.0),
    "pT": ("nT", 1e-3),
    "uT": ("nT", 1e3),
    "mV": ("mV", 1.0),
    "uV": ("mV", 1e-3),
    "V": ("mV", 1e3),
    "mV/km": ("mV/km", 1.0),
    "uV/m": ("mV/km", 1.0),
    "V/km": ("mV/km", 1e3),
    "mV/m": ("mV/km", 1e3),
}
MISSING = (88_888.0, 99_999.0)
"""IAGA's marks, which MARTAS passes on from files."""
STAMP_CELLS = 7
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Row:
    time_us: int
    cells: tuple[str, ...]


def parse_row(line: str) -> Row | None:
    """None unless it opens with a possible time, from year to microsecond."""
    cells = line.strip().split(",")
    try:
        year, month, day, hour, minute, second, microsecond = map(int, cells[:STAMP_CELLS])
        time = datetime(year, month, day, hour, minute, second, microsecond, UTC)
    except (ValueError, OverflowError):
        return None
    if not 1980 <= year < 2200:
        return None
    return Row((time - _EPOCH) // timedelta(microseconds=1), tuple(cells[STAMP_CELLS:]))


@dataclass(frozen=True)
class Column:
    cell: int
    factor: float
    """What MARTAS has multiplied the value by."""
    scale: float
    """From MARTAS's unit to the input's."""
    bias_nt: float | None
    """The field that a LEMI fluxgate has subtracted."""


@dataclass(frozen=True)
class Description:
    """How to read the chosen columns of a row."""

    columns: tuple[Column, ...]
    cells: int

    def values(self, row: Row) -> list[float] | None:
        """In the inputs' units. None if the row is damaged or lacks one of them."""
        if len(row.cells) != self.cells:
            return None
        try:
            stated = [float(row.cells[column.cell]) / column.factor for column in self.columns]
        except ValueError:
            return None
        if any(not math.isfinite(value) or round(value, 3) in MISSING for value in stated):
            return None
        return [v * c.scale + (c.bias_nt or 0) for v, c in zip(stated, self.columns, strict=True)]


def describe(meta: str, notes: str, keys: Sequence[str], units: Sequence[str]) -> Description:
    """From the texts of `meta` and `dict`, for the columns with these keys and units."""
    lists = [[cell.strip() for cell in text.split(",")] for text in re.findall(r"\[(.*?)]", meta)]
    if "MagPyBin" not in meta or len(lists) != 4 or len({len(lists[n]) for n in (0, 2, 3)}) > 1:
        raise DeviceError(f"its meta message is not in MARTAS's form: {meta[:200]!r}")
    offered, _, stated, factors = lists
    # A second time takes seven cells, as the first does.
    widths = [STAMP_CELLS if key.endswith("time") else 1 for key in offered]
    columns = []
    for key, unit in zip(keys, units, strict=True):
        if key not in offered:
            offer = ", ".join(f"{k} ({u})" for k, u in zip(offered, stated, strict=True))
            raise DeviceError(f"it has no column {key!r}; choose `columns` from {offer}")
        at = offered.index(key)
        kind, scale = UNITS.get(re.sub("[µμ]", "u", stated[at]), (None, 0.0))
        if kind != unit:
            cure = f'set its `units` to "{kind}"' if kind else "that is no field or voltage"
            raise DeviceError(f"column {key} is in {stated[at]!r}, not in {unit}; {cure}")
        if not (factor := _number(factors[at])):
            raise DeviceError(f"the factor of column {key} is {factors[at]!r}")
        columns.append(Column(sum(widths[:at]), factor, scale, _bias_nt(notes, key)))
    return Description(tuple(columns), sum(widths))


def _bias_nt(notes: str, key: str) -> float | None:
    pairs = dict(re.findall(r"(?:^|,)(\w+):([^,]*)", notes))
    if pairs.get("SensorModule") != "Lemi":
        return None
    bias_ut = _number(pairs.get(f"DataCompensation{key.upper()}", ""))
    return None if bias_ut is None else 1000 * bias_ut


def _number(text: str) -> float | None:
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None
