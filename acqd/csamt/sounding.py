"""A controlled-source sounding, as it is published and stored."""

import cmath
import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from acqd.analysis.layered import OHMS_PER_FIELD_UNIT
from acqd.csamt.correction import FAR, Zone, cagniard, correction_for, zone
from acqd.csamt.geometry import Component, Source, coupled
from acqd.csamt.receiver import Measurement
from acqd.csamt.reception import Problem
from acqd.csamt.stack import PAIRS, Estimate

Survey = Literal["scalar", "vector", "tensor"]
Sources = tuple[Source, ...]

_MEASURED = {"harmonic", "windows", "current_a", "h_nt"} | {
    f"{name}_{part}" for name in ("tipper", "diagonal") for part in ("re", "im", "err")
}


class _Model(BaseModel):
    model_config = ConfigDict(
        extra="ignore", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


class Point(_Model):
    """One frequency of a curve. Resistivities are in Ω·m, and errors are one standard error."""

    frequency_hz: float
    z_re: float
    """E/H in ohms: Ex/Hy or −Ey/Hx, so that the far field of a half-space has +45°."""
    z_im: float
    z_err: float
    """Of the complex value."""
    rho_cagniard: float
    rho_cagniard_err: float
    phase_deg: float
    phase_err_deg: float
    rho_near: float | None = None
    """Holds only in the near zone. Null where the near field has no such component."""
    rho_corrected: float | None = None
    """Of the half-space that gives this |Z| from these sources."""
    rho_corrected_err: float | None = None
    eta: float | None = None
    """rho_corrected / rho_cagniard."""
    unique: bool = False
    """False if other half-spaces fit as well; rho_corrected is then the best in phase."""
    skin_depths: float | None = None
    """The offset, in skin depths of that half-space."""
    zone: Zone | None = None
    harmonic: int = 1
    """Of the square wave that was sent."""
    windows: int | None = None
    current_a: float | None = None
    """Of the first source, if the transmitter reports it."""
    h_nt: float | None = None
    """The amplitude of H."""
    tipper_re: float | None = None
    """Hz over the curve's H."""
    tipper_im: float | None = None
    tipper_err: float | None = None
    diagonal_re: float | None = None
    """Tensor surveys: Zxx on the xy curve and Zyy on the yx curve, in ohms."""
    diagonal_im: float | None = None
    diagonal_err: float | None = None

    @property
    def z(self) -> complex:
        return complex(self.z_re, self.z_im)

    @classmethod
    def of(
        cls,
        frequency_hz: float,
        z_ohm: complex,
        z_err: float,
        sources: Sources,
        component: Component,
        **more: Any,
    ) -> Self:
        correction, rho = correction_for(sources, component), cagniard(z_ohm, frequency_hz)
        relative = z_err / abs(z_ohm) / math.sqrt(2)
        if found := correction.correct(z_ohm, z_err, frequency_hz):
            more |= {
                "rho_corrected": found.resistivity,
                "rho_corrected_err": found.error,
                "eta": found.resistivity / rho,
                "unique": found.unique,
                "skin_depths": found.skin_depths,
                "zone": zone(found.skin_depths),
            }
        return cls(
            frequency_hz=frequency_hz,
            z_re=z_ohm.real,
            z_im=z_ohm.imag,
            z_err=z_err,
            rho_cagniard=rho,
            rho_cagniard_err=2 * relative * rho,
            phase_deg=math.degrees(cmath.phase(z_ohm)),
            phase_err_deg=math.degrees(relative),
            rho_near=correction.near_field(z_ohm),
            **more,
        )


class Curve(_Model):
    component: Component
    critical_hz: float | None
    """Below it the source is within three skin depths. Beyond the points, it is extrapolated."""
    points: list[Point]
    """In ascending frequency."""

    @classmethod
    def of(cls, component: Component, points: Iterable[Point]) -> Self:
        ordered = sorted(points, key=lambda point: point.frequency_hz)
        return cls(component=component, critical_hz=_critical_hz(ordered), points=ordered)


class CsamtSounding(_Model):
    survey: Survey
    sources: Sources
    steps: int = 0
    """Those in which the transmitter was heard."""
    problems: list[Problem] = []
    """Why curves or points are missing. Show them in the curves' place."""
    warnings: list[str] = []
    curves: list[Curve] = []

    def seen_from(self, sources: Sources) -> Self:
        """The same impedances, corrected for another geometry."""
        curves = [
            Curve.of(
                curve.component,
                (
                    Point.of(
                        point.frequency_hz,
                        point.z,
                        point.z_err,
                        sources,
                        curve.component,
                        **point.model_dump(include=_MEASURED),
                    )
                    for point in curve.points
                ),
            )
            for curve in self.curves
        ]
        return self.model_copy(update={"sources": sources, "curves": curves})


def sounding_of(
    measured: Measurement,
    sources: Sources,
    currents_a: Mapping[float, float],
    warnings: Iterable[str] = (),
) -> CsamtSounding:
    """`currents_a` is by the transmitter's frequency."""
    components = [c for c in coupled(sources) if measured.channels.issuperset(PAIRS[c])]
    by_place = {(each.line, each.component): each for each in measured.estimates}
    curves = []
    for component in components:
        points = [
            Point.of(
                each.line.frequency_hz,
                each.z * OHMS_PER_FIELD_UNIT * (1 if component == "xy" else -1),
                each.z_err * OHMS_PER_FIELD_UNIT,
                sources,
                component,
                current_a=currents_a.get(each.line.fundamental_hz),
                **_besides(each, by_place.get((each.line, 2 * component[0]))),
            )
            for each in measured.estimates
            if each.component == component
        ]
        curves += [Curve.of(component, points)] if points else []
    problems = list(measured.problems)
    # One step alone may be a weak first one.
    if curves and measured.steps > 4:
        for component in sorted(set(components) - {curve.component for curve in curves}):
            e, h = PAIRS[component]
            message = f"{e} or {h} does not follow the transmitter: inspect them and the geometry"
            problems.append(Problem("channel", message))
    return CsamtSounding(
        survey=survey_of(len(sources), len(components)),
        sources=sources,
        steps=measured.steps,
        problems=problems,
        warnings=list(warnings),
        curves=curves,
    )


def doubts(sounding: CsamtSounding) -> list[str]:
    """What to tell whoever uses it: its problems, its warnings, and any reversed sign."""
    found = [*(problem.message for problem in sounding.problems), *sounding.warnings]
    for curve in sounding.curves:
        if unset := sum(not point.z_err for point in curve.points):
            found.append(
                f"z_err is empty or zero at {unset} of {len(curve.points)} frequencies of "
                f"Z{curve.component}, so the errors there are unknown, and not 0"
            )
        negative = [point.z_re < 0 for point in curve.points if point.zone == "far"]
        if 2 * sum(negative) > len(negative):
            found.append(
                f"the far-field phase of Z{curve.component} is near -135° and not +45°: "
                "a dipole, a coil or the sign of Z is reversed"
            )
    return found


def survey_of(sources: int, components: int) -> Survey:
    return "tensor" if sources == 2 else "vector" if components == 2 else "scalar"


def _besides(main: Estimate, diagonal: Estimate | None) -> dict[str, Any]:
    found: dict[str, Any] = {
        "harmonic": main.line.harmonic,
        "windows": main.windows,
        "h_nt": main.h_nt,
    }
    ratios = {"tipper": (main.tipper, main.tipper_err)}
    if diagonal:
        ratios["diagonal"] = diagonal.z * OHMS_PER_FIELD_UNIT, diagonal.z_err * OHMS_PER_FIELD_UNIT
    for name, (value, error) in ratios.items():
        if cmath.isfinite(value):
            found |= {f"{name}_re": value.real, f"{name}_im": value.imag, f"{name}_err": error}
    return found


def _critical_hz(points: list[Point]) -> float | None:
    known = [(p.frequency_hz, p.skin_depths) for p in reversed(points) if p.skin_depths]
    if not known:
        return None
    if known[0][1] >= FAR:
        for (high_hz, high), (low_hz, low) in pairwise(known):
            if low < FAR:
                share = math.log(FAR / low) / math.log(high / low)
                return float(low_hz * (high_hz / low_hz) ** share)
    frequency_hz, skin_depths = known[0 if known[0][1] < FAR else -1]
    return frequency_hz * (FAR / skin_depths) ** 2
