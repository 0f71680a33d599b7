"""Calibration tables: plain columns, LEMI .rsp, Metronix text and Phoenix JSON."""

import json
import re
from pathlib import Path

import numpy as np

from acqd.dsp.arrays import Ints, Reals
from acqd.dsp.response import Response, Table
from acqd.errors import InputError
from acqd.formats.text.cells import is_cut_short, number, tidy
from acqd.formats.text.encoding import read_text
from acqd.formats.text.table import TextTable

_CHOPPER = re.compile(r"\W*chopper\W*(on|off)\b", re.IGNORECASE)


class UnchosenTableError(InputError):
    """The message lists the file's tables; a caller may add how to choose one."""


def read_response(path: Path | str, table: str | None = None) -> Response:
    """The response in a calibration file, which is NaN beyond its rows.

    `table` chooses where a file holds several: `on` or `off` for a Metronix coil's chopper, or
    `extended` for `on` continued to long periods; and a channel's tag with the number of its curve,
    such as `H1:2`, for Phoenix. A Metronix response is in mV/nT; the others keep their units.
    """
    path = Path(path)
    text, lines = read_text(path), None
    if text.lstrip().startswith("{"):
        rows = _choose(path, _phoenix(path, text), table)
    elif any(map(_CHOPPER.match, text.split("\n"))):
        rows = _choose(path, _metronix(path, text), table)
    elif re.search(r"metronix|nt\W*hz", text, re.IGNORECASE):
        raise InputError(
            f"{path}: a Metronix table needs a line 'Chopper On' or 'Chopper Off' above it"
        )
    else:
        found = (columns := TextTable(path)).rows()
        rows, lines = _columns(columns, found.values), found.lines
    return Response(tables=(_checked(path, rows, lines),))


def _choose(path: Path, tables: dict[str, Reals], name: str | None) -> Reals:
    wanted = (name or "").lower()
    found = [
        key for key in tables if not wanted or wanted in (key.lower(), key.lower().split(":")[0])
    ]
    if len(found) == 1 or found == ["on", "extended"]:
        return tables[found[0]]
    if not tables:
        raise InputError(f"{path}: the file holds no calibration table")
    choices = ", ".join(
        f"{key} ({rows[:, 0].min():g} to {rows[:, 0].max():g} Hz)"
        for key, rows in tables.items()
        if key in found or not found
    )
    cause = "the file holds several tables" if found else f"there is no table {name!r}"
    raise UnchosenTableError(f"{path}: {cause}; choose one of {choices}")


def _columns(table: TextTable, values: Reals) -> Reals:
    """Frequency, amplitude and phase, in this order unless a header says otherwise."""

    def find(pattern: str) -> tuple[Reals, str] | None:
        hits = [i for i, name in enumerate(table.header) if re.match(pattern, name)]
        for place in table.outline.text_columns.intersection(hits[:1]):
            cell = table.outline.first_row[place]
            raise table.fault(len(table.outline.title) + 1, f"{cell!r} is not a plain number")
        return (values[:, hits[0]], table.header[hits[0]]) if hits else None

    axis = find(r"f(req|$|[\W_])|hz|per|t($|[\W_])")
    real, imaginary = find(r"re(al|$|[\W_])"), find(r"im")
    amplitude, phase = find(r"amp|mag|gain|abs|mod|sens|resp"), find(r"ph|arg|ang|deg")
    if not (axis and ((real and imaginary) or (amplitude and phase))):
        placed = all(
            found is None or (table.width == 3 and found[1] == table.header[place])
            for place, found in enumerate((axis, amplitude, phase))
        )
        if table.width != 3 or table.outline.text_columns or not placed:
            raise InputError(
                f"{table.path}: a response table needs the columns frequency_hz, amplitude and "
                f"phase_deg, but has {', '.join(table.header) or f'{table.width} unnamed columns'}"
            )
        names = table.header if len(table.header) == 3 else [""] * 3
        axis, amplitude, phase = zip(values.T, names, strict=True)
    with np.errstate(divide="ignore"):
        frequency = 1 / axis[0] if axis[1].startswith(("per", "t")) else axis[0]
    frequency = frequency * (1000 if "khz" in axis[1] else 1)
    if amplitude and phase:
        level = 10 ** (amplitude[0] / 20) if re.search(r"[\W_]db\b", amplitude[1]) else amplitude[0]
        angle = np.degrees(phase[0]) if re.search(r"[\W_]m?rad", phase[1]) else phase[0]
        return np.column_stack([frequency, level, angle / (1000 if "mrad" in phase[1] else 1)])
    assert real
    assert imaginary
    value = real[0] + 1j * imaginary[0]
    return np.column_stack([frequency, np.abs(value), np.angle(value, deg=True)])


def _metronix(path: Path, text: str) -> dict[str, Reals]:
    tables: dict[str, list[list[str]]] = {}
    rows: list[list[str]] | None = None
    lines = text.split("\n")
    for index, line in enumerate(lines, 1):
        if heading := _CHOPPER.match(line):
            rows = tables.setdefault(heading[1].lower(), [])
        elif rows is not None and re.match(r'[\s"]*[-+.]?\d', line := tidy(line)):
            cells = re.findall(r'[^\s;"]+', line.replace(",", " " if "." in line else "."))
            if index == len(lines) and (
                len(cells) < 3 or is_cut_short(cells[2], [r[2] for r in rows])
            ):
                break
            try:
                _, _, _ = map(number, cells)
            except ValueError:
                raise InputError(
                    f"{path}, line {index}: expected frequency, magnitude and phase, "
                    f"not {line.strip()!r}"
                ) from None
            rows.append(cells)
    found = {
        key: np.array([[*map(number, r)] for r in rows]) for key, rows in tables.items() if rows
    }
    for values in found.values():
        values[:, 1] *= 1000 * values[:, 0]  # V/(nT·Hz) to mV/nT
        _refuse_jumps(path, values[values[:, 0].argsort()])
    if "on" in found and 45 < found["on"][found["on"][:, 0].argmin(), 2] < 91:
        found["extended"] = _extended(found["on"])
    return found


def _extended(rows: Reals) -> Reals:
    """Continues a chopped coil down to 1 µHz, as the one-pole high-pass through its lowest row."""
    lowest_hz, amplitude, phase_deg = rows[rows[:, 0].argmin()]
    frequency = np.geomspace(1e-6, abs(lowest_hz) or 1, 50)[:-1]
    lag = np.tan(np.radians(90 - phase_deg))
    value = (
        1j
        * frequency
        / lowest_hz
        * amplitude
        * np.hypot(1, lag)
        / (1 + 1j * lag * frequency / lowest_hz)
    )
    return np.vstack([np.column_stack([frequency, np.abs(value), np.angle(value, deg=True)]), rows])


def _refuse_jumps(path: Path, rows: Reals) -> None:
    """A coil has no notch: a step far off the trend is a slip in rows that were added by hand."""
    with np.errstate(divide="ignore", invalid="ignore"):
        steps, rises = np.diff(np.log10(rows[:, :2]), axis=0).T
    slope = np.where(rows[1:, 0] <= 1, 2.2, 4)
    for index in np.flatnonzero(np.abs(rises) > slope * steps + 0.3):
        (low, before), (high, after) = rows[index : index + 2, :2]
        raise InputError(
            f"{path}: the response jumps from {before:.4g} mV/nT at {low:g} Hz to {after:.4g} "
            f"at {high:g} Hz; correct or remove the wrong rows"
        )


def _phoenix(path: Path, text: str) -> dict[str, Reals]:
    try:
        return {
            f"{channel['tag']}:{index}": np.array(
                [curve.get("freq_Hz") or curve["freq"], curve["magnitude"], curve["phs_deg"]],
                dtype=float,
            ).T.reshape(-1, 3)
            for channel in json.loads(text)["cal_data"]
            for index, curve in enumerate(channel["chan_data"], 1)
        }
    except json.JSONDecodeError as error:
        # In East Asian code pages, the second byte of a letter may be that of a backslash.
        remedy = "" if text.isascii() else "; if it is in a local code page, save it as UTF-8"
        raise InputError(f"{path}, line {error.lineno}: broken JSON: {error.msg}{remedy}") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(
            f"{path}: a Phoenix calibration needs cal_data, each with a tag and chan_data, each "
            "with freq_Hz, magnitude and phs_deg of equal length"
        ) from None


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
