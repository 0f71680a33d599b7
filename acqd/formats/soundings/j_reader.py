"""Reads Jones's J format, as BIRRP and older codes write it."""

import contextlib
import math
import re
from pathlib import Path

import numpy as np

from acqd.analysis.layered import OHMS_PER_FIELD_UNIT
from acqd.dsp.arrays import Complexes, Reals
from acqd.errors import InputError
from acqd.estimate.sounding import MISSING, Site, Sounding
from acqd.formats.site import possible, signed_deg
from acqd.formats.soundings.unset import without_unset
from acqd.formats.text.cells import fortran_numbers
from acqd.formats.text.encoding import read_text

_BLOCK = re.compile(r"([ZRSQCT](?:[XYZ][XY]|TE|TM|AV|DE))(?:\s+(.*))?", re.IGNORECASE)
_ELEMENTS = ("XX", "XY", "YX", "YY", "ZX", "ZY")
_FILL = -999


class _JFile:
    """The lines `>KEY = value`, the site's name, and each block's rows by ascending period."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, ""
        self.keys: dict[str, float] = {}
        self.blocks: dict[str, Reals] = {}
        self.units: dict[str, str] = {}
        text = read_text(path)
        self.from_birrp = bool(re.search(r"(?im)^\s*#\s*birrp", text))
        numbered = ((n, line.strip()) for n, line in enumerate(text.split("\n"), 1))
        self._lines = ((n, line) for n, line in numbered if line and not line.startswith("#"))
        for number, line in self._lines:
            if key := re.match(r">\s*(\w+)\s*=(.*)", line):
                with contextlib.suppress(ValueError, IndexError):
                    self.keys[key[1].upper()] = fortran_numbers(key[2].split()[0])[0]
            elif block := _BLOCK.fullmatch(line):
                if (kind := block[1].upper()) in self.blocks:
                    raise self._fault(number, f"a second {kind}; save each site in its own file")
                self.units[kind], self.blocks[kind] = block[2] or "", self._rows(number, kind)
            elif self.blocks and re.fullmatch(r"[-+.\d]\S*(\s+[-+.\d]\S*){3,}", line):
                raise self._fault(number, "there are more rows than the block counts")
            elif not self.blocks:
                self.name = self.name or line
        if not self.blocks:
            raise InputError(f"{path}: this is no J file, since it has no block such as ZXY or RXY")

    def _fault(self, number: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {number}: {cause}")

    def _rows(self, number: int, kind: str) -> Reals:
        width, rows = 7 if kind[0] in "RS" else 4, []
        number, count = next(self._lines, (number, ""))
        if not count.isdecimal():
            raise self._fault(
                number, f"{kind} must be followed by its number of rows; is it cut off?"
            )
        for _ in range(int(count)):
            number, line = next(self._lines, (number, ""))
            try:
                if len(row := fortran_numbers(line)) < width:
                    raise ValueError("a row is missing or short")
            except ValueError as error:
                raise self._fault(number, f"in {kind}, {error}; is the file cut off?") from None
            # A negative weight marks a value that was rejected.
            rejected = any(weight < 0 for weight in row[width : width + 1])
            rows.append([row[0], *[math.nan] * (width - 1)] if rejected else row[:width])
        table = np.array(rows).reshape(-1, width)
        table[table == _FILL] = np.nan
        table = table[np.abs(table[:, 0]) > 0]
        table[:, 0] = np.where(table[:, 0] < 0, -1 / table[:, 0], table[:, 0])  # a frequency
        return np.asarray(table)


def read_j(path: Path) -> tuple[Sounding, Site]:
    file = _JFile(path)
    used = {k: rows for k, rows in file.blocks.items() if k[0] in "ZRT" and k[1:] in _ELEMENTS}
    warnings = []
    if unused := [kind for kind in file.blocks if kind not in used]:
        warnings.append(f"these blocks are not used: {', '.join(unused)}")
    period_s = np.unique([period for rows in used.values() for period in rows[:, 0]])
    period_s = period_s[np.diff(np.log(period_s), prepend=-np.inf) > 1e-4]

    def column(kind: str) -> tuple[Complexes, Reals]:
        value, error = np.full(len(period_s), MISSING), np.full(len(period_s), np.nan)
        if kind in used:
            rows = used[kind]
            places = np.searchsorted(period_s, rows[:, 0], side="right") - 1
            value[places], error[places] = _values(kind, rows)
        return value, error

    value, error = np.full((len(period_s), 6), MISSING), np.full((len(period_s), 6), np.nan)
    for place, element in enumerate(_ELEMENTS):
        kind = f"T{element}" if element[0] == "Z" else f"Z{element}"
        value[:, place], error[:, place] = column(kind)
        if kind[0] == "Z" and kind in used:
            scale = _to_field_units(file, kind, value[:, place], column(f"R{element}")[0], warnings)
            value[:, place] *= scale
            error[:, place] *= scale
        elif f"R{element}" in used:
            value[:, place], error[:, place] = column(f"R{element}")
            warnings.append("impedances that the file lacks are rebuilt from resistivity and phase")
    if (value[:, 1:3].real * value[:, 1:3].imag < 0).sum() > np.isfinite(value[:, 1:3]).sum() / 2:
        warnings.append(
            "most phases lie in the second or fourth quadrant; a J file does not state its sign "
            "convention, and exp(+iωt) is assumed"
        )
    longitude = file.keys.get("LONGITUDE")
    site = Site(
        name=file.name or path.stem,
        latitude_deg=file.keys.get("LATITUDE"),
        longitude_deg=None if longitude is None else signed_deg(longitude),
        elevation_m=file.keys.get("ELEVATION"),
    )
    site = possible(site, warnings.append)
    if not abs(azimuth := file.keys.get("AZIMUTH", math.nan)) <= 360:
        azimuth = 0
        warnings.append("the axes' azimuth is unset, so x counts as north")
    sounding = Sounding.of(
        period_s,
        z=value[:, :4].reshape(-1, 2, 2),
        z_err=error[:, :4].reshape(-1, 2, 2),
        tipper=value[:, 4:],
        tipper_err=error[:, 4:],
        rotation_deg=azimuth,
        warnings=tuple(warnings),
    )
    return without_unset(sounding), site


def _values(kind: str, rows: Reals) -> tuple[Complexes, Reals]:
    if kind[0] != "R":
        return rows[:, 1] + 1j * rows[:, 2], rows[:, 3]
    period_s, rho, phase, _, _, highest, lowest = rows.T
    if kind == "RYX" and (np.abs(phase) <= 90).sum() > np.isfinite(phase).sum() / 2:
        phase = phase - 180
    size = np.sqrt(5 * np.where(rho > 0, rho, np.nan) / period_s)  # a negative one was rejected
    return size * np.exp(1j * np.radians(phase)), size * np.radians(np.abs(highest - lowest)) / 2


def _to_field_units(
    file: _JFile, kind: str, z: Complexes, from_rho: Complexes, warnings: list[str]
) -> float:
    """The file's own resistivities decide, since BIRRP labels field units as S.I."""
    both = (np.abs(z) > 0) & (np.abs(from_rho) > 0)
    if both.any():
        ratio = float(np.median(np.abs(from_rho[both] / z[both])))
        for scale in (1, 1 / OHMS_PER_FIELD_UNIT, 1e-3):
            if abs(ratio / scale - 1) < 0.05:
                return scale
        warnings.append(f"{kind} and R{kind[1:]} disagree; the impedance is used")
    if file.from_birrp or re.search(r"(?i)field|mv", file.units[kind]):
        return 1
    if not re.search(r"(?i)\bs\.?i\b|ohm", file.units[kind]):
        warnings.append("the impedances state no unit, and are taken as ohms")
    return 1 / OHMS_PER_FIELD_UNIT
