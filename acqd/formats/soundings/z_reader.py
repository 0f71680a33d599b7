"""Reads the Z files of EMTF and Aurora: .zss, .zrr and .zmm."""

import math
import re
from pathlib import Path

import numpy as np

from acqd.dsp.arrays import Complexes
from acqd.errors import InputError
from acqd.estimate.sounding import MISSING, Site, Sounding
from acqd.formats.site import possible, signed_deg, squared
from acqd.formats.soundings.unset import error_of, without_unset
from acqd.formats.text.cells import fortran_numbers
from acqd.formats.text.encoding import read_text

_OUTPUTS = ("hz", "ex", "ey")
_CHANNEL = re.compile(r"(?m)^\s*\d+\s+(\S+)\s+\S+\s.*?([behr][xyz])\w*\s*$")
_PERIOD = re.compile(
    r"\s*(\S+).*?transfer\s+functions(.*?)inverse\s+coherent[a-z\s]*?matrix(.*?)"
    r"residual\s+covar[a-z]*(.*)",
    re.DOTALL,
)


def read_z(path: Path) -> tuple[Sounding, Site]:
    text = read_text(path).replace("\xa0", " ")
    head, *blocks = re.split(r"(?im)^[ \t]*period[ \t]*:", text)
    try:
        counts = re.search(r"(?is)number of channels\s+(\d+)\s+number of freq\w*\s+(\d+)(.*)", head)
        if not counts or not blocks:
            raise ValueError("this is no Z file, since it counts no channels and periods")
        channels = [(n.replace("b", "h"), a) for a, n in _CHANNEL.findall(counts[3].lower())]
        names = [name for name, _ in channels]
        if len(names) != int(counts[1]) or names[:2] != ["hx", "hy"]:
            raise ValueError(f"needs {counts[1]} channels from Hx and Hy on, but lists {names}")
        if any(names.count(name) > 1 for name in _OUTPUTS):
            raise ValueError("it holds several sites or dipoles; save each in a file of its own")
        warnings: list[str] = []
        site = possible(_site(head, path.stem), warnings.append)
        if unused := [name for name in names[2:] if name not in _OUTPUTS]:
            warnings.append(f"these output channels are not used: {', '.join(unused)}")
        if len(blocks) != int(counts[2]):
            warnings.append(f"the file counts {counts[2]} periods, but holds {len(blocks)}")
        if not re.search(r"(?i)(e[-+]\d\d|\n)\s*\Z", text):
            raise ValueError("the file is cut off within its last number")
        periods, values, variances = zip(
            *(_period(b.lower(), names[2:]) for b in blocks), strict=True
        )
        value, error = np.array(values), error_of(np.array(variances).real)
        # A repeated name is the reference's coil.
        azimuths = {name: fortran_numbers(azimuth)[0] for name, azimuth in reversed(channels)}
        method = re.search(r"(?i)single|remote|multi", re.split(r"(?im)^\s*station", head)[0])
        alone = method[0].lower() == "single" if method else path.suffix.lower() == ".zss"
        sounding = Sounding.of(
            np.array(periods),
            z=value[:, 1:],
            z_err=error[:, 1:],
            tipper=value[:, 0],
            tipper_err=error[:, 0],
            referenced=np.full(len(blocks), not alone),
            rotation_deg=azimuths["hx"] if abs(azimuths["hx"]) <= 720 else 0.0,
            warnings=tuple(warnings),
        )
        return squared(without_unset(sounding), azimuths), site
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _period(block: str, outputs: list[str]) -> tuple[float, Complexes, Complexes]:
    """The period, and Hz, Ex and Ey on (Hx, Hy) with their variances (Eisel and Egbert, 2001)."""
    count, found = len(outputs), _PERIOD.match(block)
    parts = [fortran_numbers(part) for part in found.groups()] if found else []
    if [len(part) for part in parts] != [1, 4 * count, 6, count * (count + 1)]:
        raise ValueError(f"the period {''.join(block.split()[:1])} is incomplete; is it cut off?")
    functions, signal, residual = (np.array(part).view(complex) for part in parts[1:])
    values, variances = np.full((2, 3, 2), MISSING)
    for row, name in enumerate(outputs):
        if name in _OUTPUTS:
            # Both matrices are lower triangles.
            noise = residual[row * (row + 3) // 2].real
            values[_OUTPUTS.index(name)] = functions[2 * row : 2 * row + 2]
            variances[_OUTPUTS.index(name)] = noise * signal[[0, 2]].real
    return parts[0][0], values, variances


def _site(head: str, default_name: str) -> Site:
    name = re.search(r"(?im)^\s*station[ \t]*:?[ \t]*(\S.*)", head)
    place = re.search(r"(?i)coordinates?(.*)declination(.*)", head)
    latitude, longitude = (fortran_numbers(place[1]) + [math.nan] * 2)[:2] if place else (0, 0)
    return Site(
        name=name[1].strip(": \t") or default_name if name else default_name,
        latitude_deg=latitude,
        longitude_deg=signed_deg(longitude),
        declination_deg=[*fortran_numbers(place[2]), math.nan][0] if place else 0,
    )
