"""From soundings to the data of a 2-D inversion: strike, distances, errors and what is left out."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from acqd.analysis.descriptions import printable, span
from acqd.analysis.profile import Profile
from acqd.analysis.rotation import rotate_to
from acqd.analysis.site import SiteAnalysis
from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.errors import InputError
from acqd.modelling.forward import KINDS, Kind
from acqd.modelling.mesh import skin_depth_m

LEAST_SITES, MOST_SITES, MOST_PERIODS = 4, 200, 60
ERROR_FLOOR = 0.05
"""Of each part of Z: 10 % in resistivity and 2.9° in phase, as is usual."""
TIPPER_FLOOR = 0.02
_WIDEST = 0.2
"""The sites' RMS distance from their line, over its length. An even square has 0.29."""
_LEAST_ANGLE_DEG = 30
"""Between the line and the strike."""
_PLAINLY_3D = 0.75
_SAME_PERIOD = 1.02
_POOR_ERROR = 0.5
_QUADRANT_DEG = 50
"""From 45°. No 2-D Earth puts a phase much outside the first quadrant on land."""


@dataclass(frozen=True, eq=False)
class Line:
    """Sites in order of distance. Arrays are `KINDS` × periods × sites, and NaN where unused."""

    names: tuple[str, ...]
    distance_m: Reals
    """From the first site, towards the strike + 90°."""
    elevation_m: Reals
    strike_deg: float
    period_s: Reals
    values: Complexes
    errors: Reals
    """Of the real part, and of the imaginary part."""
    left_out: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def used(self) -> Bools:
        return np.asarray(np.isfinite(self.values))

    @property
    def apparent_resistivity(self) -> Reals:
        """TE and TM × periods × sites. Tippers alone give none, and 100 Ω·m is then assumed."""
        rho = 0.2 * self.period_s[:, None] * np.exp(2 * self.values[:2].real)
        return np.asarray(rho if self.used[:2].any() else np.full(rho.shape, 100.0))

    @property
    def skin_depths_m(self) -> tuple[float, float]:
        """The least and the greatest, but for a few wild values."""
        products = self.apparent_resistivity * self.period_s[:, None]
        least, most = np.nanquantile(products, [0.005, 0.995])
        return skin_depth_m(least, 1), skin_depth_m(most, 1)


def line_of(
    profile: Profile,
    kinds: Collection[Kind] = ("te", "tm"),
    strike_deg: float | None = None,
    error_floor: float = ERROR_FLOOR,
    tipper_floor: float = TIPPER_FLOOR,
    keep_3d: bool = False,
) -> Line:
    """Raises `InputError` for sites that no 2-D section can describe."""
    cautions: list[str] = []
    strike_deg, distance_m = geometry(profile, strike_deg, cautions)
    order = np.argsort(distance_m, kind="stable")
    sites = [profile.sites[k] for k in order]
    _check_dimension(sites, keep_3d, cautions)
    period_s = common_periods(sites)
    shape = len(KINDS), len(period_s), len(sites)
    values, errors = np.full(shape, complex(np.nan, np.nan)), np.full(shape, np.nan)
    left_out: list[str] = []
    for k, one in enumerate(sites):
        found, doubt = _in_strike(one, strike_deg, kinds, keep_3d, left_out)
        values[..., k], errors[..., k] = _at(period_s, one.sounding.period_s, found, doubt)
    errors = np.fmax(errors, np.array([error_floor, error_floor, tipper_floor])[:, None, None])
    used = np.isfinite(values)
    for kind in kinds:
        if not used[KINDS.index(kind)].any():
            raise InputError(
                f"no site has a usable {kind}: {'; '.join(left_out[:3]) or 'none has one'}"
            )
    if (count := int(used.any(axis=(0, 1)).sum())) < LEAST_SITES:
        raise InputError(f"only {count} sites have usable periods: {'; '.join(left_out[:5])}")
    if not used[:2].any():
        cautions.append("tippers show only contrasts, so the level of 100 Ω·m is an assumption")
    kept = used.any(axis=(0, 2))
    return Line(
        names=tuple(one.site.name for one in sites),
        distance_m=distance_m[order],
        elevation_m=np.array([one.site.elevation_m for one in sites], dtype=float),
        strike_deg=strike_deg,
        period_s=period_s[kept],
        values=values[:, kept],
        errors=errors[:, kept],
        left_out=tuple(left_out),
        cautions=tuple(cautions),
    )


def geometry(
    profile: Profile, strike_deg: float | None, cautions: list[str]
) -> tuple[float, Reals]:
    """The strike, and each site's distance across it."""
    if not LEAST_SITES <= len(profile.sites) <= MOST_SITES:
        raise InputError(
            f"a section needs {LEAST_SITES} to {MOST_SITES} sites, not {len(profile.sites)}; "
            "`acqd analyze` gives a layered model for each"
        )
    position = profile.position_m.dot([1, 1j])
    if np.isnan(position).any():
        unplaced = [
            one for one in profile.sites if None in (one.site.latitude_deg, one.site.longitude_deg)
        ]
        if not unplaced:
            raise InputError("the sites lie thousands of kilometres apart: check their positions")
        raise InputError(f"{_names(unplaced)}: a section needs each site's position")
    if profile.azimuth_deg is None or profile.length_m < 1:
        raise InputError("all sites have the same position, so they form no profile")
    aside = np.abs((position * np.exp(-1j * np.radians(profile.azimuth_deg))).imag)
    if (width := float(np.sqrt(np.mean(aside**2)))) > _WIDEST * profile.length_m:
        raise InputError(
            f"the sites do not lie on a line: they stray {width:.0f} m RMS from the best one, "
            f"which is {profile.length_m:.0f} m long. Invert one line at a time"
        )
    if far := [
        profile.sites[k] for k in np.flatnonzero(aside > _WIDEST * profile.length_m).tolist()
    ]:
        cautions.append(f"{_names(far)}: far from the line, and projected onto it along the strike")
    across = profile.azimuth_deg - 90
    if strike_deg is None:
        strike_deg = _found_strike(profile, across, cautions)
    elif abs((strike_deg - across + 90) % 180 - 90) > 90 - _LEAST_ANGLE_DEG:
        raise InputError(
            f"the line runs at {profile.azimuth_deg:.0f}°, nearly along a strike of "
            f"{strike_deg:g}°, so it crosses no structure; the strike may be 90° from that"
        )
    distance_m = (position * np.exp(-1j * np.radians(strike_deg + 90))).real
    return strike_deg, distance_m - distance_m.min()


def _found_strike(profile: Profile, across_deg: float, cautions: list[str]) -> float:
    if (found := profile.strike) is None:
        cautions.append("the soundings show no strike, so it is taken across the line")
        return round(across_deg, 1)
    if found.misfit > 2:
        cautions.append(
            f"no one strike suits all the data (the best has a misfit of {found.misfit:.1f})"
        )
    # The impedance cannot tell the strike from the direction across it, but the line can.
    return round(across_deg + (found.azimuth_deg - across_deg + 45) % 90 - 45, 1)


def _check_dimension(sites: list[SiteAnalysis], keep_3d: bool, cautions: list[str]) -> None:
    counts = Counter(filter(None, (name for one in sites for name in one.dimensions)))
    share = counts["3D"] / max(counts.total(), 1)
    fact = f"{100 * share:.0f} % of the periods are 3-D"
    if share > _PLAINLY_3D and not keep_3d:
        raise InputError(
            f"{fact}, so a 2-D section would mislead. Choose the periods that are not "
            "(`acqd analyze` shows them), or export the data for a 3-D inversion"
        )
    if share > 0.25:
        cautions.append(f"{fact}, so features may lie beside the line rather than below it")


def _in_strike(
    one: SiteAnalysis,
    strike_deg: float,
    kinds: Collection[Kind],
    keep_3d: bool,
    left_out: list[str],
) -> tuple[Complexes, Reals]:
    """`KINDS` × the site's own periods."""
    turned = rotate_to(one.sounding, one.site, strike_deg)
    z = turned.z[:, [0, 1], [1, 0]].T * [[1], [-1]]
    with np.errstate(all="ignore"):
        values = np.vstack([np.log(z), turned.tipper[:, 1]])
        relative = turned.z_err[:, [0, 1], [1, 0]].T / np.abs(z)
    errors = np.vstack([relative, turned.tipper_err[:, 1]]) / np.sqrt(2)
    wanted = np.isin(KINDS, list(kinds))[:, None] & np.isfinite(values)
    faults = {
        "poor": (errors > _POOR_ERROR) | (turned.ceiling == "poor"),
        "3-D": np.array([name == "3D" and not keep_3d for name in one.dimensions]),
        "out of the quadrant": np.abs(np.degrees(values.imag) - 45) * [[1], [1], [0]]
        > _QUADRANT_DEG,
    }
    for fault, where in faults.items():
        if (dropped := (wanted & where).any(axis=0)).any():
            periods = f"{dropped.sum()} of {len(dropped)} periods, {span(turned.period_s[dropped])}"
            left_out.append(f"{printable(one.site.name)}: {fault} at {periods}")
        wanted &= ~where
    return np.where(wanted, values, np.nan), errors


def common_periods(sites: list[SiteAnalysis]) -> Reals:
    """The sites' own, if they are few enough; otherwise evenly spaced ones over their range."""
    every = np.sort(np.concatenate([one.sounding.period_s for one in sites]))
    own = every[np.append(True, every[1:] > _SAME_PERIOD * every[:-1])]
    most = min(MOST_PERIODS, round(1.5 * max(len(one.sounding) for one in sites)))
    return np.asarray(own if len(own) <= most else np.geomspace(every[0], every[-1], most * 2 // 3))


def _at(period_s: Reals, own_s: Reals, values: Complexes, errors: Reals) -> tuple[Complexes, Reals]:
    """Each of the site's periods serves the nearest common one, so no datum counts twice."""
    wanted, own = np.log(period_s), np.log(own_s)
    nearest = np.abs(own - wanted[:, None]).argmin(axis=1)
    mutual = np.abs(wanted - own[:, None]).argmin(axis=1)[nearest] == np.arange(len(wanted))
    shift = wanted - own[nearest]
    same = np.abs(shift) < np.log(_SAME_PERIOD)
    between = np.array([np.interp(wanted, own, each, left=np.nan, right=np.nan) for each in values])
    # Within 2 %, a half-space's slope is near enough.
    found = np.where(same, values[:, nearest] - [[0.5], [0.5], [0]] * shift, between)
    return np.where(mutual, found, np.nan), errors[:, nearest]


def _names(sites: list[SiteAnalysis]) -> str:
    more = f" and {len(sites) - 5} more" if len(sites) > 5 else ""
    return ", ".join(printable(one.site.name) for one in sites[:5]) + more
