"""Reads SEG EDI files: impedances, or failing those spectra, or resistivities and phases."""

import contextlib
import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from acqd.analysis.rotation import rotate_periods
from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.dsp.recording import FIELDS
from acqd.errors import InputError
from acqd.estimate.sounding import MISSING, Site, Sounding
from acqd.formats.site import possible, squared
from acqd.formats.soundings.remarks import KEYS, with_remarks
from acqd.formats.soundings.unset import error_of, name_or_none, without_unset
from acqd.formats.text.cells import number
from acqd.formats.text.encoding import read_text
from acqd.formats.text.units import is_minus

_OPTION = re.compile(r'([A-Za-z][\w.]*)[ \t]*=[ \t]*("(?:[^"\\\n]|\\.)*"|[^\s"=]+(?![^\s"]*=))')
_LEAST_REFERENCE_M = 50
_ELEMENTS = ("XX", "XY", "YX", "YY")


@dataclass
class _Block:
    """From one `>` to the next."""

    name: str
    place: str
    line: int
    text: str

    def fault(self, cause: str, offset: int = 0) -> InputError:
        return InputError(f"{self.place}, line {self.line + offset}: {cause}")

    @cached_property
    def options(self) -> dict[str, str]:
        options = {}
        for key, value in _OPTION.findall(self.text):
            try:
                options[key.upper()] = json.loads(value) if value.startswith('"') else value
            except ValueError:
                options[key.upper()] = value.strip('"')
        return options

    def option(self, key: str, default: float = math.nan) -> float:
        try:
            value = number(self.options.get(key, "").replace(",", "."))
        except ValueError:
            raise self.fault(f"{key}={self.options[key]} is not a number") from None
        return default if math.isnan(value) else value

    def values(self, empty: float, count: int) -> Reals:
        """The numbers below the heading; `count` is how many there must be, or 0 for any."""
        heading = re.match(r"(?s).*?//\s*(\d+)|[^\n]*", self.text)
        assert heading
        values = []
        for offset, line in enumerate(
            self.text[heading.end() :].split("\n"), heading[0].count("\n")
        ):
            line = line.partition("!")[0]
            line = line.replace(",", " " if "." in line else ".")
            # Fixed-width writers leave no blank before a minus sign.
            for cell in re.sub(
                r"(?<=\d)-(?=\d*\.)|;", lambda m: " " + m[0].strip(";"), line
            ).split():
                try:
                    values.append(math.nan if cell.startswith("*") else number(cell))
                except ValueError:
                    raise self.fault(
                        f"{cell[:40]!r} in >{self.name} is not a number", offset
                    ) from None
        if len(values) != (expected := count or int(heading[1] or len(values))):
            raise self.fault(
                f">{self.name} holds {len(values)} values instead of {expected}; "
                "is the file cut off?"
            )
        array = np.array(values)
        return np.where((array == empty) | (np.abs(array) >= 1e30), np.nan, array)


class _Edi:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.blocks: list[_Block] = []
        text = re.sub(r"(?m)^[ \t]*(>[ \t]*)?!.*", "", read_text(path))
        # Fixed-width writers pad minutes and seconds with blanks.
        text = re.sub(
            r"(?im)^[ \t]*(REF)?(LAT|LONG?)\b.*", lambda m: re.sub(": +", ":", m[0]), text
        )
        line = 1
        for part in re.split(r"(?m)^(?=[ \t]*>)", text):
            if heading := re.match(r"[ \t]*>[ \t]*(=?)[ \t]*([\w.]+)", part):
                name = (heading[1] + heading[2]).upper()
                self.blocks.append(_Block(name, str(path), line, part[heading.end() :]))
            line += part.count("\n")
        self.named = {block.name: block for block in reversed(self.blocks)}
        if "HEAD" not in self.named:
            raise InputError(f"{path}: this is no EDI file, since it has no >HEAD")
        for name in ("=MTSECT", "=SPECTRASECT"):
            for block in self.every(name)[1:]:
                raise block.fault("a second site begins here; save each in a file of its own")
        last = self.blocks[-1]
        self.ended = "END" in self.named or "END".startswith(last.name)
        if not last.text.endswith("\n") and not self.ended:
            raise last.fault(f"the file is cut off within >{last.name}")
        self.empty = self.named["HEAD"].option("EMPTY")
        self.ours = self.options("HEAD").get("FILEBY") == "acqd"

    def every(self, *names: str) -> list[_Block]:
        return [block for block in self.blocks if block.name in names]

    def first(self, *names: str) -> _Block | None:
        return next((self.named[name] for name in names if name in self.named), None)

    def options(self, name: str) -> dict[str, str]:
        return self.named[name].options if name in self.named else {}

    def column(self, count: int, *names: str) -> Reals:
        block = self.first(*names)
        return block.values(self.empty, count) if block else np.full(count, np.nan)

    def azimuths(self, count: int, data: _Block | None, *usual: str) -> Reals:
        """The x axis of a block of data at each frequency, from geographic north."""
        frame = data.options.get("ROT", "").upper() if data else ""
        if frame == "NORTH":
            return np.zeros(count)
        if frame != "NONE" and self.first(frame, *usual):
            return np.nan_to_num(self.column(count, frame, *usual))
        coils = (b for b in self.every("HMEAS") if b.options.get("CHTYPE", "").upper() == "HX")
        return np.full(count, next((coil.option("AZM", 0) for coil in coils), 0.0))

    def referenced(self, reference: str | None) -> bool:
        """Other programs also list the local coils a second time where there was no reference."""
        if self.ours:
            return "RX" in self.options("=MTSECT")
        if reference:
            return reference != self.options("HEAD").get("DATAID")
        coils = (b for b in self.every("HMEAS") if b.options.get("CHTYPE", "").upper()[-1:] == "X")
        places = [(coil.option("X", 0), coil.option("Y", 0)) for coil in coils]
        return any(math.dist(place, places[0]) > _LEAST_REFERENCE_M for place in places)

    def layout(self) -> dict[str, float]:
        """The azimuth of each sensor that states one, or that has two ends."""
        found: dict[str, float] = {}
        for block in self.every("HMEAS", "EMEAS"):
            north, east = (block.option(f"{axis}2", 0) - block.option(axis, 0) for axis in "XY")
            wired = block.name == "EMEAS" and (north or east)
            azimuth = block.option(
                "AZM", math.degrees(math.atan2(east, north)) if wired else math.nan
            )
            if not math.isnan(azimuth):
                found.setdefault(block.options.get("CHTYPE", "").lower(), azimuth)
        return found


def read_edi(path: Path) -> tuple[Sounding, Site]:
    edi = _Edi(path)
    if "FREQ" in edi.named:
        sounding, z_deg, tipper_deg = _from_impedances(edi)
    elif "SPECTRA" in edi.named:
        sounding, z_deg = _from_spectra(edi)
        tipper_deg = z_deg
    else:
        raise InputError(f"{path}: the file has neither >FREQ nor >SPECTRA, so it holds no data")
    # One sounding has one pair of axes: those of the file if they are the same throughout.
    azimuth = float(z_deg[0]) if len(set(z_deg)) == 1 else 0.0
    vertical = rotate_periods(sounding, azimuth - tipper_deg)
    info = edi.options("INFO")
    warnings = [text for key, text in info.items() if key.startswith("WARNING")]
    site = possible(_site(edi, info, warnings.append), warnings.append)
    reference = info.get("REMOTESITE") if edi.ours else name_or_none(info.get("REMOTESITE"))
    if "FREQ" in edi.named and edi.referenced(reference):
        sounding = replace(sounding, referenced=np.ones(len(sounding), dtype=bool))
    if not edi.ended:
        warnings.append("the file has no >END, so more data may have been cut off")
    sounding = replace(
        rotate_periods(sounding, azimuth - z_deg),
        tipper=vertical.tipper,
        tipper_err=vertical.tipper_err,
        rotation_deg=azimuth - site.declination_deg,
        estimator=info.get("ESTIMATOR", ""),
        reference=reference,
        warnings=(*sounding.warnings, *warnings),
    )
    lines = (text for key, text in info.items() if key[-1].isdigit() and key.startswith(KEYS))
    sounding = with_remarks(sounding, lines)
    texts = "\n".join(block.text for block in edi.every("HEAD", "INFO"))
    if (sign := re.search(r"(?i)sign[ _.]?convention[ \t]*[=:](.*)", texts)) and is_minus(sign[1]):
        sounding = replace(
            sounding,
            z=sounding.z.conj(),
            tipper=sounding.tipper.conj(),
            spectra=sounding.spectra.conj(),
        )
    return sounding, site


def _from_impedances(edi: _Edi) -> tuple[Sounding, Reals, Reals]:
    frequency = edi.column(0, "FREQ")
    n = len(frequency)
    if (frequency < 0).any() or not (frequency > 0).any():
        raise edi.named["FREQ"].fault("every frequency must be above zero")
    known = frequency > 0
    frequency = np.where(known, frequency, np.nan)

    def columns(pattern: str, elements: tuple[str, ...] = _ELEMENTS) -> Reals:
        table = [edi.column(n, *pattern.replace("*", element).split()) for element in elements]
        return np.stack(table, axis=1).reshape(n, len(elements) // 2, 2)

    z, variance = columns("Z*R") + 1j * columns("Z*I"), columns("Z*.VAR")
    z_deg = edi.azimuths(n, edi.first("ZXYR", "ZYXR"), "ZROT")
    warnings = []
    if not known.all():
        warnings.append(f"{(~known).sum()} of {n} frequencies are zero or empty, and are left out")
    if not (np.abs(z) > 0).any() and "RHOXY" in edi.named:
        size = np.sqrt(5 * frequency[:, None, None] * np.maximum(columns("RHO*"), 0))
        phase = columns("PHS*")
        if (np.abs(phase[:, 1, 0]) <= 90).sum() > n / 2:
            phase[:, 1, 0] -= 180
        z = size * np.exp(1j * np.radians(phase))
        variance = (size * np.radians(columns("PHS*.ERR"))) ** 2
        z_deg = edi.azimuths(n, edi.first("RHOXY"), "RHOROT")
        warnings.append("the file has no impedances; they are rebuilt from resistivity and phase")
    tipper = (columns("T*R.EXP T*R", ("X", "Y")) + 1j * columns("T*I.EXP T*I", ("X", "Y")))[:, 0]
    tipper_variance = columns("T*VAR.EXP T*.VAR T*VAR", ("X", "Y"))[:, 0]
    real_part = edi.first("TXR.EXP", "TXR")
    tipper_deg = edi.azimuths(n, real_part, "TROT", "TROT.EXP", "ZROT")
    sounding = Sounding.of(
        1 / frequency,
        z=z,
        z_err=error_of(variance),
        tipper=tipper,
        tipper_err=error_of(tipper_variance),
        warnings=tuple(warnings),
    )
    sounding, z_deg, tipper_deg = (
        without_unset(sounding.take(known)),
        z_deg[known],
        tipper_deg[known],
    )
    # Only this mark says that the values lie along the sensors, however skewed those are.
    marked = [block for block in (edi.first("ZXYR", "ZYXR"), real_part) if block]
    if marked and all(block.options.get("ROT", "").upper() == "NONE" for block in marked):
        try:
            sounding = squared(sounding, edi.layout())
        except ValueError as error:
            raise marked[0].fault(f"ROT=NONE refers to the sensors, but {error}") from None
    return sounding, z_deg if np.isfinite(sounding.z).any() else tipper_deg, tipper_deg


def _spectra_channels(edi: _Edi) -> list[str]:
    """The channels of the matrices, in order. A second Hx and Hy are the reference."""
    section = edi.first("=SPECTRASECT") or edi.named["SPECTRA"]
    kinds = {b.option("ID"): b.options.get("CHTYPE", "") for b in edi.every("HMEAS", "EMEAS")}
    names: list[str] = []
    for measurement in section.values(math.nan, 0):
        name = kinds.get(measurement, "").lower()
        if name[:1] == "r" or name in names:
            name = "r" + name[-1]
        if name not in FIELDS or name in names:
            raise section.fault(f"no >HMEAS or >EMEAS gives channel {measurement} a usable CHTYPE")
        names.append(name)
    if not {"hx", "hy"} <= set(names):
        raise section.fault("the spectra need the channels HX and HY")
    return names


def _from_spectra(edi: _Edi) -> tuple[Sounding, Reals]:
    names, blocks = _spectra_channels(edi), edi.every("SPECTRA")
    size, n = len(names), len(blocks)
    frequency = np.array([block.option("FREQ") for block in blocks])
    for index in np.flatnonzero(~(frequency > 0)):
        raise blocks[index].fault(">SPECTRA needs a FREQ above zero")
    packed = np.array([block.values(edi.empty, size**2) for block in blocks]).reshape(n, size, size)
    lower = np.tril(packed, -1) + 1j * np.tril(packed.mT, -1)
    places = np.array([FIELDS.index(name) for name in names])
    power = np.full((n, 7, 7), MISSING)
    power[:, places[:, None], places] = lower + lower.conj().mT + np.triu(np.tril(packed))
    averages = np.array([block.option("AVGT") for block in blocks])
    referenced = np.isfinite(power[:, 5, 6]) & (power[:, 5, 5] != power[:, 0, 0])
    estimate, error = _solve(power, referenced, averages)
    sounding = Sounding.of(
        1 / frequency,
        z=estimate[:, 1:],
        z_err=error[:, 1:],
        tipper=estimate[:, 0],
        tipper_err=error[:, 0],
        windows=np.nan_to_num(averages).astype(np.int64),
        referenced=referenced,
        spectra=power,
    )
    measured = edi.azimuths(1, None)[0]
    return sounding, np.array([block.option("ROTSPEC", measured) for block in blocks])


def _solve(power: Complexes, referenced: Bools, averages: Reals) -> tuple[Complexes, Reals]:
    """Hz, Ex and Ey on (Hx, Hy), with errors after Gamble, Goubau and Clarke (1979)."""
    h, outputs = slice(0, 2), slice(2, 5)
    choice = referenced[:, None, None]
    with_reference = np.where(choice, power[:, :5, 5:], power[:, :5, h])
    (a, b), (c, d) = with_reference[:, h].transpose(1, 2, 0)
    with np.errstate(all="ignore"):
        inverse = (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)
        estimate = with_reference[:, outputs] @ inverse
        fitted = (estimate @ power[:, h, h] - 2 * power[:, outputs, h]) * estimate.conj()
        residual = (power.diagonal(0, 1, 2)[:, outputs] + fitted.sum(axis=2)).real
        reference = np.where(choice, power[:, 5:, 5:], power[:, h, h])
        spread = (inverse.conj().mT @ reference @ inverse).diagonal(0, 1, 2).real
        error = np.sqrt(np.abs(residual[:, :, None] * spread[:, None]) / averages[:, None, None])
    usable = np.isfinite(estimate) & (estimate != 0)
    return np.where(usable, estimate, MISSING), np.where(usable, error, np.nan)


def _site(edi: _Edi, info: dict[str, str], warn: Callable[[str], None]) -> Site:
    head = edi.named["HEAD"]
    blocks = edi.every("HEAD", "=DEFINEMEAS")

    def value(*keys: str) -> float | None:
        """The first that is set. An angle may be in degrees, minutes and seconds."""
        found = []
        for block, key in ((b, k) for b in blocks for k in keys if k in b.options):
            text = block.options[key].upper().replace(",", ".")
            size = math.nan
            with contextlib.suppress(ValueError):
                cells = re.split(r"[:°'′]", text.strip("NSEWM°'′″ "))
                parts = [abs(number(cell)) for cell in cells]
                if max(parts[1:], default=0) <= 60:
                    size = sum(part / 60**index for index, part in enumerate(parts))
            if size < 1e30 and size != abs(edi.empty):
                found.append(-size if re.search(r"^[-−]|[SW]", text) else size)
            elif text:
                warn(f"{key}={text[:40]} is unset or no number, so it is left out")
        stated = [each for each in found if each] or found
        if keys[0] != "ELEV" and stated and abs((stated[0] - stated[-1] + 180) % 360 - 180) > 1:
            warn(
                f"{keys[0]} is {stated[0]:.4f}° but {keys[-1]} is {stated[-1]:.4f}°; "
                "the first is used"
            )
        return stated[0] if stated else None

    def time(key: str) -> datetime | None:
        with contextlib.suppress(ValueError):
            return datetime.strptime(info.get(key, ""), "%Y%m%dT%H%M%SZ").replace(tzinfo=UTC)
        return None

    elevation = value("ELEV", "REFELEV")
    if elevation and head.options.get("UNITS", "").upper() in ("FT", "FEET"):
        elevation *= 0.3048
    return Site(
        name=info.get("SITENAME", "") if edi.ours else head.options.get("DATAID") or edi.path.stem,
        latitude_deg=value("LAT", "REFLAT"),
        longitude_deg=value("LONG", "LON", "REFLON", "REFLONG"),
        elevation_m=elevation,
        declination_deg=value("DECLINATION") or 0.0,
        start=time("STARTTIME"),
        end=time("ENDTIME"),
        notes=info.get("NOTES", ""),
        operator=info.get("OPERATOR", ""),
        project=info.get("PROJECTNAME", ""),
    )
