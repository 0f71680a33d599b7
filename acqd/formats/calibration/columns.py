"""Calibration tables in plain columns, for one sensor or for three axes."""

import re
from dataclasses import replace

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.errors import InputError
from acqd.formats.calibration.title import (
    Stated,
    axis_in,
    in_decibels,
    phase_unit_in,
    ratio_in,
    read_title,
)
from acqd.formats.text.cells import number
from acqd.formats.text.table import TextTable

_ERROR = re.compile(r"err|std|sigma|uncert|(?<![a-z])(dev|var)")
_LEAD = r"(?:[bh]?[xyz][\W_]+)?"
_AMPLITUDE = _LEAD + r"(amp|mag|gain|abs|mod|sens|resp|[as]($|[\W_]))"
_PHASE = _LEAD + r"(ph|arg|ang(?!ular)|deg|m?rad(?!\w*/))"


def read_columns(table: TextTable, values: Reals) -> tuple[dict[str, Reals], Stated]:
    """Rows of frequency, amplitude and phase in the file's units, by axis if there are several."""
    header = table.header
    # A last line of the title, such as "Gain = 800", may have as many words as there are columns.
    if any(re.fullmatch(r"[-+.,\d]+|.*[:=]|units?|in|is", name) for name in header):
        header = []

    def find(pattern: str) -> list[int]:
        return [
            i
            for i, name in enumerate(header)
            if re.match(pattern, name) and not _ERROR.search(name)
        ]

    axes = [i for i, name in enumerate(header) if axis_in(name) and "temp" not in name][:1]
    real, imaginary = find(_LEAD + r"re(al|$|[\W_])"), find(_LEAD + "im")
    first, second = find(_AMPLITUDE), find(_PHASE)
    if cartesian := bool(axes and real and imaginary and not (first and second)):
        first, second = real, imaginary
    elif not (axes and first and second):
        usual = [0], list(range(1, table.width, 2)), list(range(2, table.width, 2))
        placed = all(set(a) <= set(b) for a, b in zip((axes, first, second), usual, strict=True))
        if table.width not in (3, 7) or table.outline.text_columns or not placed:
            raise InputError(
                f"{table.path}: a response table needs the columns frequency_hz, amplitude and "
                f"phase_deg, but has {'; '.join(header) or f'{table.width} unnamed columns'}"
            )
        axes, first, second = usual
    names = [*header, *[""] * table.width]
    # An amplitude given twice, as in mV/nT and in dB, is still one sensor.
    if (
        len(first) != len(second)
        or len(first) > 3
        or len({in_decibels(names[i]) for i in first}) > 1
    ):
        first, second = first[:1], second[:1]
    for place in table.outline.text_columns.intersection(axes + first + second):
        cell = table.outline.first_row[place]
        raise table.fault(len(table.outline.title) + 1, f"{cell!r} is not a plain number")
    letters = [re.search(r"(?<![a-z])[bh]?([xyz])(?![a-z])", names[i]) for i in first]
    keys = [found[1] for found in letters if found]
    keys = keys if len(set(keys)) == len(first) else list("xyz")
    tables = {}
    for key, one, other in zip(keys if len(first) > 1 else [""], first, second, strict=False):
        rows = values[:, [axes[0], one, other]]
        if cartesian:
            value = rows[:, 1] + 1j * rows[:, 2]
            rows[:, 1], rows[:, 2] = np.abs(value), np.angle(value, deg=True)
        tables[key] = rows
    # What a heading says of its own column comes before the title.
    stated = _lemi_sensor(table) or read_title(table.outline.title)
    axis = axis_in(names[axes[0]])
    if axis == "hz" and "hz" not in names[axes[0]] and stated.axis != "period":
        axis = stated.axis or axis
    return tables, replace(
        stated,
        unit=ratio_in(names[first[0]]) or stated.unit,
        decibels=in_decibels(names[first[0]])
        or (stated.decibels and not _is_linear(names, first[0])),
        phase_deg=1 if cartesian else phase_unit_in(names[second[0]]) or stated.phase_deg,
        axis=axis or stated.axis,
    )


def _is_linear(names: list[str], place: int) -> bool:
    """Whether the title's decibels are those of another column."""
    return bool(ratio_in(names[place])) or any(map(in_decibels, names))


def _lemi_sensor(table: TextTable) -> Stated | None:
    """LEMI's .sr: two slashes, the number of rows and a gain, then periods and radians."""
    title = [cell for line in table.outline.title if (cell := line.strip(' \t,;"'))]
    marked = len(title) == 3 and title[0] == "//" and title[1].isdecimal()
    if not marked and table.path.suffix.lower() != ".sr":
        return None
    try:
        gain = number(title[2].replace(",", ".")) if marked else 1
    except ValueError:
        raise table.fault(3, f"{title[2][:40]!r} is no gain") from None
    return read_title([f"static gain {gain}", "period in s", "phase in radians"])
