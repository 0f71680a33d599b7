"""Files with several tables: Metronix text and Phoenix JSON."""

import json
import re
from pathlib import Path

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.errors import InputError
from acqd.formats.text.cells import is_cut_short, number, tidy

CHOPPER = re.compile(r"\W*chopper\W*(on|off)\b", re.IGNORECASE)


def metronix(path: Path, text: str) -> dict[str, Reals]:
    """The rows under each chopper's heading, in the file's units."""
    tables: dict[str, list[list[str]]] = {}
    rows: list[list[str]] | None = None
    lines = text.split("\n")
    for index, line in enumerate(lines, 1):
        if heading := CHOPPER.match(line):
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
    return {k: np.array([[*map(number, r)] for r in rows]) for k, rows in tables.items() if rows}


def extended(rows: Reals) -> Reals:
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


def refuse_jumps(path: Path, rows: Reals) -> None:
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


def phoenix(path: Path, text: str) -> dict[str, Reals]:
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
