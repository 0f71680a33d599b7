"""From a calibration file to a response, with the units that the file states."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from acqd.dsp.arrays import Ints, Reals
from acqd.dsp.response import Response, Table
from acqd.errors import InputError
from acqd.formats.calibration import makers
from acqd.formats.calibration.causality import IMPOSSIBLE_DEG, SOUND_DEG, misfit_deg
from acqd.formats.calibration.columns import read_columns
from acqd.formats.calibration.title import METRONIX, MV_PER_NT, Ratio, Stated, read_title
from acqd.formats.text.encoding import read_text
from acqd.formats.text.table import TextTable

_READINGS = {
    "metronix": "the amplitudes are in V/(nT·Hz), as Metronix gives them",
    "radians": "the phases are in radians",
    "period": "the first column is the period",
    "conjugate": "the phases are for exp(−iωt)",
    "as_written": "the rows are right as they stand",
}
"""What the user may say of a table, after a # or as its name."""
_CHOPPERS = ("on", "off", "extended")


class UnchosenTableError(InputError):
    """The message lists the file's tables or readings; a caller may add how to choose one."""


@dataclass(frozen=True)
class Calibration:
    response: Response
    """For one nT, mV/km or mV, whatever multiple of that the file states."""
    unit: Ratio | None

    @property
    def relative(self) -> bool:
        """Whether it gives only a shape, so that the sensitivity must come from elsewhere."""
        if self.unit:
            return self.unit.out.quantity == self.unit.per.quantity
        return 0.8 <= max(self.response.tables[0].amplitude) < 1.3


def read_response(path: Path | str, table: str | None = None) -> Response:
    """The response in a calibration file, which is NaN beyond its rows.

    `table` chooses where a file holds several: `on` or `off` for a Metronix coil's chopper, or
    `extended` for `on` continued to long periods; `x`, `y` or `z` for an axis; and a channel's tag
    with the number of its curve, such as `H1:2`, for Phoenix. Where amplitude and phase contradict
    each other, it also says how to read them: `metronix`, `radians`, `period`, `conjugate` or
    `as_written`. Several are joined by commas.

    A Metronix response is in mV/nT; the others keep their units, but for one nT or mV/km.
    """
    return read_calibration(Path(path), table).response


def read_calibration(
    path: Path, table: str | None, warn: Callable[[str], None] | None = None, axis: str = ""
) -> Calibration:
    """With `warn`, a lone possible reading is used and reported. Without it, the user is asked.

    `axis` is taken from a table of three if the user has chosen none.
    """
    words = [word for word in re.split(r"[,#]", (table or "").lower().replace(" ", "")) if word]
    readings = {word for word in words if word in _READINGS}
    names = [word for word in words if word not in _READINGS]
    text, lines = read_text(path), None
    if text.lstrip().startswith("{"):
        rows = _choose(path, makers.phoenix(path, text), "".join(names))
        return Calibration(Response(tables=(_checked(path, rows, None),)), None)
    name = next((name for name in names if name != "extended"), "on" if names else "")
    if any(map(makers.CHOPPER.match, text.split("\n"))):
        tables = makers.metronix(path, text)
        stated = read_title([s for s in text.split("\n") if not re.match(r'[\s"]*[-+.]?\d', s)])
        stated = replace(stated, unit=stated.unit or METRONIX, axis=stated.axis or "hz")
        rows = _choose(path, tables, name)
    else:
        found = (columns := TextTable(path)).rows()
        (tables, stated), lines = read_columns(columns, found.values), found.lines
        if warn and stated.chopper and name in ("on", "off") and name != stated.chopper:
            warn(
                f"{path} was measured with the chopper {stated.chopper}, but is used with it {name}"
            )
        name = next((name for name in names if name not in _CHOPPERS), "")
        if warn and not name and axis and axis in tables:
            warn(f"{path} holds several axes; {axis} is taken for the {axis} channel")
            name = axis
        rows = _choose(path, tables, name)
    if not readings:
        readings = _possible_reading(path, rows, stated, lines, warn)
    for reading in readings:
        stated = _read_as(stated, reading)
    rows, unit = _converted(path, rows, stated, lines), stated.unit
    if unit and unit.per_hz:
        makers.refuse_jumps(path, rows)
        unit = MV_PER_NT
    if "as_written" not in readings:
        rows, unit = _with_gain(path, rows, stated, unit, warn)
    if "extended" in names:
        if not 45 < rows[0, 2] < 91:
            raise InputError(f"{path}: only a coil's table from below its corner can be extended")
        rows = makers.extended(rows)
    return Calibration(Response(tables=(_checked(path, rows, None),)), unit)


def _read_as(stated: Stated, reading: str) -> Stated:
    return {
        "metronix": replace(stated, unit=METRONIX),
        "radians": replace(stated, phase_deg=float(np.degrees(1))),
        "period": replace(stated, axis="period"),
        "conjugate": replace(stated, minus=True),
    }.get(reading, stated)


def _converted(path: Path, rows: Reals, stated: Stated, lines: Ints | None) -> Reals:
    """Sorted rows of Hz, amplitude for one nT or mV/km, and degrees."""
    axis, amplitude, phase = rows.T
    with np.errstate(divide="ignore", over="ignore"):
        hertz = 1 / axis if stated.axis == "period" else axis
        hertz = hertz * {"khz": 1e3, "rad/s": 0.5 / np.pi}.get(stated.axis or "", 1)
        amplitude = 10 ** (amplitude / 20) if stated.decibels else amplitude
    if unit := stated.unit:
        amplitude = amplitude / unit.per.size * (hertz * unit.out.size if unit.per_hz else 1)
        if unit.out.quantity == unit.per.quantity:
            amplitude = amplitude * unit.out.size
    phase = phase * (stated.phase_deg or 1) * (-1 if stated.minus else 1)
    table = _checked(path, np.column_stack([hertz, amplitude, phase]), lines)
    return np.column_stack([table.frequency_hz, table.amplitude, table.phase_deg])


def _open_readings(rows: Reals, stated: Stated) -> Iterator[str]:
    """Those that the file's own words and numbers leave possible."""
    if stated.unit is None and not stated.decibels and np.nanmax(rows[:, 1]) < 20:
        yield "metronix"
    if stated.phase_deg is None and np.nanmax(np.abs(rows[:, 2])) < 7:
        yield "radians"
    if stated.axis is None:
        yield "period"
    if stated.minus is None:
        yield "conjugate"


def _possible_reading(
    path: Path, rows: Reals, stated: Stated, lines: Ints | None, warn: Callable[[str], None] | None
) -> set[str]:
    if (misfit := misfit_deg(_converted(path, rows, stated, lines))) <= SOUND_DEG:
        return set()
    better = [
        reading
        for reading in _open_readings(rows, stated)
        if misfit_deg(_converted(path, rows, _read_as(stated, reading), lines))
        < min(misfit / 3, 2.5 * SOUND_DEG)
    ]
    fault = f"{path}: as written, no sensor has these amplitudes with these phases"
    if warn and better in (["metronix"], ["radians"]):
        warn(f"{fault}; it is taken that {_READINGS[better[0]]}. Confirm it as FILE#{better[0]}")
        return set(better)
    if better:
        choices = ", ".join(f"{key} (if {_READINGS[key]})" for key in (*better, "as_written"))
        raise UnchosenTableError(f"{fault}; choose one of {choices}")
    if warn and misfit > IMPOSSIBLE_DEG:
        warn(f"{fault}, unless it has a delay; check the table's units")
    return set()


def _with_gain(
    path: Path,
    rows: Reals,
    stated: Stated,
    unit: Ratio | None,
    warn: Callable[[str], None] | None,
) -> tuple[Reals, Ratio | None]:
    """A gain in the title multiplies a table that does not already hold it."""
    # A slope in V/(nT·Hz) only describes a coil.
    for gain in (g for g in stated.gains if g.value != 1 and not (g.unit and g.unit.per_hz)):
        value, peak = abs(gain.value) / (gain.unit.per.size if gain.unit else 1), rows[:, 1].max()
        in_table_unit = value * (gain.unit.out.size / unit.out.size if gain.unit and unit else 1)
        normalised = 0.8 <= peak < 1.3
        if not 0 < value < np.inf:
            raise InputError(f"{path}: the title gives a gain of {gain.value:g}")
        off = abs(np.log(peak / in_table_unit))
        if off < min(np.log(1.5), abs(np.log(peak))) and not (gain.is_factor and normalised):
            unit = unit or gain.unit
        elif normalised or gain.is_factor:
            rows = rows * (1, value, 1) + (0, 0, 180 * (gain.value < 0))
            unit = gain.unit or unit
            if warn:
                warn(f"{path}: the amplitudes are multiplied by the title's gain of {gain.value:g}")
        else:
            raise UnchosenTableError(
                f"{path}: the title gives a gain of {gain.value:g}, but the amplitudes reach "
                f"{peak:.4g}, which is neither that nor 1; call it 'Static gain' if it multiplies "
                "them, or else choose as_written"
            )
    return rows, unit


def _choose(path: Path, tables: dict[str, Reals], name: str | None) -> Reals:
    wanted = (name or "").lower()
    found = [
        key for key in tables if not wanted or wanted in (key.lower(), key.lower().split(":")[0])
    ]
    if len(found) == 1:
        return tables[found[0]]
    if not tables:
        raise InputError(f"{path}: the file holds no calibration table")
    if list(tables) == [""]:
        raise InputError(f"{path}: the file holds one table, and none called {name!r}")
    choices = ", ".join(
        f"{key} ({rows[:, 0].min():g} to {rows[:, 0].max():g} Hz)"
        for key, rows in tables.items()
        if key in found or not found
    )
    cause = "the file holds several tables" if found else f"there is no table {name!r}"
    raise UnchosenTableError(f"{path}: {cause}; choose one of {choices}")


def _checked(path: Path, rows: Reals, lines: Ints | None) -> Table:
    """Sorts the rows and merges repeated frequencies."""
    used = rows[:, 0] != 0  # a row for DC has no place on a logarithmic axis
    wrong = ~np.isfinite(rows).all(axis=1) | (rows[:, :2] <= 0).any(axis=1)
    for index in np.flatnonzero(used & wrong):
        place = path if lines is None else f"{path}, line {lines[index]}"
        raise InputError(
            f"{place}: the row {', '.join(f'{x:g}' for x in rows[index])} needs a frequency and an "
            "amplitude above zero, and a phase"
        )
    rows = rows[used]
    rows = rows[rows[:, 0].argsort(kind="stable")]
    value = rows[:, 1] * np.exp(1j * np.radians(rows[:, 2]))
    repeated = np.diff(rows[:, 0]) == 0
    for frequency in rows[1:, 0][repeated & (np.abs(np.diff(value)) > 0.05 * rows[1:, 1])]:
        raise InputError(f"{path}: two rows for {frequency:g} Hz disagree; remove one")
    rows = np.delete(rows, np.flatnonzero(repeated) + 1, axis=0)
    try:
        return Table(*map(tuple, rows.T.tolist()))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
