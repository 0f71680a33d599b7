"""What programs write in a sounding where they have no value."""

import re
from dataclasses import replace

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.estimate.sounding import MISSING, Sounding

_FILLS = (999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
_NO_NAME = re.compile(r"(?i)\W*(none|null|nan|n/?a|no|unknown|undefined|false|0)?\W*")
_LEAST_OHM_M = 1e-3
"""A median below this is no rock's. An impedance in ohms gives 1.6e-6 times the resistivity."""


def error_of(variance: Reals) -> Reals:
    """Keeps the sign, so that `without_unset` finds a negative variance."""
    return np.asarray(np.sign(variance) * np.sqrt(np.abs(variance)))


def name_or_none(text: str | None) -> str | None:
    return None if _NO_NAME.fullmatch(text or "") else text


def _filled(values: Complexes) -> Bools:
    alike = (values.real == values.imag) | (values.imag == 0)
    return np.asarray((alike & np.isin(np.abs(values.real), _FILLS)) | np.isinf(values))


def without_unset(sounding: Sounding) -> Sounding:
    """Zeros and fills become missing values, with warnings. Call it before any rotation."""
    z, tipper, warnings = sounding.z, sounding.tipper, list(sounding.warnings)

    def note(unset: Bools, what: str) -> None:
        if count := int(unset.any(axis=tuple(range(1, unset.ndim))).sum()):
            warnings.append(
                f"at {count} of {len(sounding)} periods, {what}; that counts as missing"
            )

    # Over a layered Earth, Zxx and Zyy are truly zero.
    no_z = _filled(z) | ((z == 0) & ((z == 0).all(axis=2, keepdims=True) | (np.eye(2) == 0)))
    no_tipper = _filled(tipper) | (tipper == 0).all(axis=1, keepdims=True)
    note(no_z, "an impedance is zero or a fill value")
    note(no_tipper, "the tipper is zero or a fill value")
    z, tipper = np.where(no_z, MISSING, z), np.where(no_tipper, MISSING, tipper)
    values = np.hstack([z.reshape(-1, 4), tipper])
    errors = np.hstack([sounding.z_err.reshape(-1, 4), sounding.tipper_err])
    unset = (errors <= 0) | np.isinf(errors)
    note(unset & (np.abs(values) > 0), "an error or variance is zero or negative")
    errors = np.where(unset | np.hstack([no_z.reshape(-1, 4), no_tipper]), np.nan, errors)
    return replace(
        sounding,
        z=z,
        z_err=errors[:, :4].reshape(-1, 2, 2),
        tipper=tipper,
        tipper_err=errors[:, 4:],
        warnings=tuple(warnings),
    )


def doubts(sounding: Sounding) -> list[str]:
    """What a whole file lacks, or has in another unit than it claims."""
    found, known = [], np.isfinite(sounding.z[:, [0, 1], [1, 0]])
    if known.any() and np.isnan(sounding.z_err).all():
        found.append("the file gives no errors for the impedance, so every period counts as poor")
    for copied, unit in zip(("Hx", "Hy"), np.eye(2), strict=True):
        if (np.abs(sounding.tipper - unit) < 1e-9).all(axis=1).sum() > len(sounding) / 2:
            found.append(f"the file's Hz is a copy of {copied}, so its tipper means nothing")
    rho = sounding.rho[:, [0, 1], [1, 0]][known]
    judged = "impossible resistivity" in sounding.cause
    if len(rho) and np.median(rho) < _LEAST_OHM_M and not judged:
        found.append(
            f"the resistivity is about {np.median(rho):.2g} Ω·m, which no rock has: the file's "
            "impedance may be in ohms instead of (mV/km)/nT"
        )
    return found
