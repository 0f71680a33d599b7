"""ModEM's data files (Kelbert et al., 2014). One error serves the real and the imaginary part."""

from collections.abc import Iterator, Sequence

import numpy as np

from acqd.analysis.profile import Profile
from acqd.analysis.rotation import rotate_to
from acqd.errors import InputError
from acqd.formats.models.codes import distinct_identifiers
from acqd.modelling.survey_line import Line

_Z_UNITS = "[mV/km]/[nT]"
_LONGEST_CODE = 12
Row = tuple[float, str, Sequence[float], str, complex, float]
"""Period, code, (latitude, longitude, north, east, down), component, value and error."""


def _block(kind: str, units: str, origin: Sequence[float], rows: list[Row]) -> Iterator[str]:
    if not rows:
        return
    yield "# Written by acqd"
    yield "# Period(s) Code GG_Lat GG_Lon X(m) Y(m) Z(m) Component Real Imag Error"
    counts = " ".join(str(len({row[k] for row in rows})) for k in (0, 1))
    heads = kind, r"exp(+i\omega t)", units, "0.00", f"{origin[0]:.6f} {origin[1]:.6f}", counts
    yield from (f"> {head}" for head in heads)
    for period_s, code, (latitude, longitude, *metres), component, value, error in rows:
        place = f"{latitude:.6f} {longitude:.6f} {' '.join(f'{m:.2f}' for m in metres)}"
        numbers = f"{value.real:.6E} {value.imag:.6E} {error:.6E}"
        yield f"{period_s:.6E} {code} {place} {component} {numbers}"


def modem_2d(line: Line) -> str:
    if line.used[2].any():
        raise InputError("ModEM's 2-D data file takes TE and TM, but no tipper")
    codes = distinct_identifiers(line.names, _LONGEST_CODE)
    lines: list[str] = []
    for k, (name, sign) in enumerate((("TE", 1), ("TM", -1))):
        rows: list[Row] = []
        for site, period in np.argwhere(line.used[k].T):
            z = sign * np.exp(line.values[k, period, site])
            place, error = (
                (0, 0, 0, line.distance_m[site], 0),
                abs(z) * line.errors[k, period, site],
            )
            rows.append((line.period_s[period], codes[site], place, name, z, error))
        lines += _block(f"{name}_Impedance", _Z_UNITS, (0, 0), rows)
    return "\n".join(lines) + "\n"


def modem_3d(profile: Profile, error_floor: float, tipper_floor: float) -> str:
    """In geographic axes. The floor is a share of √|Zxy Zyx|."""
    if np.isnan(profile.position_m).any():
        raise InputError("a 3-D inversion needs every site's position, all within one region")
    codes = distinct_identifiers([one.site.name for one in profile.sites], _LONGEST_CODE)
    impedances: list[Row] = []
    tippers: list[Row] = []
    degrees = np.array([(one.site.latitude_deg, one.site.longitude_deg) for one in profile.sites])
    for one, code, position, metres in zip(
        profile.sites, codes, degrees, profile.position_m, strict=True
    ):
        place, turned = (*position, *metres, 0), rotate_to(one.sounding, one.site)
        for k in np.flatnonzero(turned.ceiling != "poor"):
            least = error_floor * np.sqrt(abs(turned.z[k, 0, 1] * turned.z[k, 1, 0]))
            for rows, names, values, errors, floor in (
                (impedances, ("ZXX", "ZXY", "ZYX", "ZYY"), turned.z, turned.z_err, least),
                (tippers, ("TX", "TY"), turned.tipper, turned.tipper_err, tipper_floor),
            ):
                doubts = np.fmax(errors[k].ravel() / np.sqrt(2), floor)
                rows += [
                    (turned.period_s[k], code, place, name, value, doubt)
                    for name, value, doubt in zip(names, values[k].ravel(), doubts, strict=True)
                    if np.isfinite(value) and doubt > 0
                ]
    east = (degrees[:, 1] - degrees[0, 1] + 180) % 360 - 180
    origin = degrees[:, 0].mean(), (degrees[0, 1] + east.mean() + 180) % 360 - 180
    lines = [
        *_block("Full_Impedance", _Z_UNITS, origin, impedances),
        *_block("Full_Vertical_Components", "[]", origin, tippers),
    ]
    return "\n".join(lines) + "\n"
