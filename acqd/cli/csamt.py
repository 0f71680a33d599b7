"""What `acqd csamt` reads and prints."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from acqd.analysis.layered import Layers
from acqd.cli.console import print_warnings
from acqd.cli.options import number
from acqd.csamt import plan as planning
from acqd.csamt.geometry import Component, Kind, Source
from acqd.csamt.sounding import CsamtSounding, doubts
from acqd.dsp.stepped import OCTAVES_HZ
from acqd.errors import InputError
from acqd.formats.series.setup import split_choice
from acqd.formats.soundings.csamt import read_curve
from acqd.formats.soundings.csamt_avg import read_avg_curve
from acqd.store.csamt import as_json
from acqd.survey.soundings import require_csamt

if TYPE_CHECKING:
    from acqd.csamt.inversion import Inversion

_UNITS = {"resistivity": "Ω·m", "thickness": "m", "conductance": "S", "transverse": "Ω·m²"}


@dataclass(frozen=True)
class Geometry:
    """As it was typed."""

    kind: Kind | None
    offset: str | None
    angle: str | None
    length: str | None

    def source(self) -> Source:
        """With the receiver's dipole, and any wire, along x."""
        if self.kind is None or self.offset is None:
            raise InputError(
                "the source's geometry is missing, and near-field data mean nothing without it: "
                "give --source vmd or hed, and --offset METRES"
            )
        if self.kind == "vmd" and self.angle:
            raise InputError("--angle applies only to a wire (--source hed)")
        return Source(
            kind=self.kind,
            bearing_deg=number("--angle", self.angle or "90", -360, 360),
            azimuth_deg=0 if self.kind == "hed" else None,
            **self._sizes(),
        )

    def corrected(self, sources: tuple[Source, ...]) -> tuple[Source, ...]:
        if self.angle or self.kind not in (None, *(source.kind for source in sources)):
            raise InputError(
                f"the run's source is {sources[0]}. For another kind or angle, give the run's "
                "csamt-xy.csv in its place"
            )
        return tuple(replace(source, **self._sizes()) for source in sources)

    def _sizes(self) -> dict[str, Any]:
        typed = {"offset": self.offset, "length": self.length}
        return {f"{k}_m": number(f"--{k}", text) for k, text in typed.items() if text is not None}


def read(path: Path, geometry: Geometry) -> CsamtSounding:
    """Raises AcqdError, with the receiver's reasons, if there is no curve."""
    file, choice = split_choice(str(path))
    if file.suffix.lower() == ".avg":
        sources, warnings = (geometry.source(),), list[str]()
        curve = read_avg_curve(file, choice, sources, warnings.append)
        return CsamtSounding(survey="scalar", sources=sources, curves=[curve], warnings=warnings)
    if not (path.is_dir() or path.suffix == ".json"):
        sources = (geometry.source(),)
        return CsamtSounding(survey="scalar", sources=sources, curves=[read_curve(path, sources)])
    sounding = require_csamt(path)
    return sounding.seen_from(geometry.corrected(sounding.sources))


def plan(resistivity: str, frequency: str | None, geometry: Geometry, to_json: bool) -> None:
    rho = number("--resistivity", resistivity, 1e-2, 1e7)
    hertz = [number("--frequency", f, 1e-4, 1e6) for f in frequency.split(",")] if frequency else []
    source = replace(geometry, offset=geometry.offset or "1000").source()
    rows = [asdict(each) for each in planning.plan(source, rho, hertz or OCTAVES_HZ)]
    columns = dict.fromkeys(("skin_depth_m", "far_offset_m", "plane_wave_offset_m"), ".0f")
    columns = {"frequency_hz": "g"} | columns
    found: dict[str, Any] = {}
    if geometry.offset:
        columns |= {"zone": "s", "cagniard_ratio": ".2f"}
        found["critical_hz"] = planning.critical_hz(source.offset_m, rho)
    if to_json:
        found["frequencies"] = [{name: row[name] for name in columns} for row in rows]
        print(json.dumps(found, indent=1))
        return
    _print_table(rows, columns)
    print(
        "The far zone begins at far_offset_m, three skin depths. Beyond plane_wave_offset_m,\n"
        "Cagniard's resistivity is within 5 % without a correction."
    )
    if found:
        print(f"At {source.offset_m:g} m the critical frequency is {found['critical_hz']:.4g} Hz.")


def show(sounding: CsamtSounding, to_json: bool) -> None:
    if to_json:
        print(as_json(sounding))
    else:
        print_csamt(sounding)


def print_csamt(sounding: CsamtSounding) -> None:
    print(f"{sounding.survey.capitalize()} survey with {' and '.join(map(str, sounding.sources))}")
    columns = {"frequency_hz": "g", "rho_cagniard": ".4g", "phase_deg": ".1f", "rho_near": ".4g"}
    columns |= {"rho_corrected": ".4g", "error": ".1%", "eta": ".3g", "zone": "s", "": "s"}
    for curve in sounding.curves:
        critical = f", critical frequency {curve.critical_hz:.4g} Hz" if curve.critical_hz else ""
        print(f"\nZ{curve.component}{critical}")
        rows = [
            dict(point)
            | {
                "error": point.rho_corrected
                and (point.rho_corrected_err or 0) / point.rho_corrected,
                "": "" if point.unique else "not unique",
            }
            for point in reversed(curve.points)
        ]
        _print_table(rows, columns)
    print_warnings(doubts(sounding))


def invert(
    sounding: CsamtSounding,
    start: str,
    component: Component | None,
    error_floor: str,
    to_json: bool,
) -> None:
    from acqd.csamt import inversion

    layers, floor = Layers.parse(start), number("--error-floor", error_floor, 0, 100) / 100
    curves = inversion.curves_to_fit(sounding, component, floor)
    print_warnings(doubts(sounding))
    result = inversion.invert(curves, sounding.sources, layers, floor)
    if not result.fits:
        print_warnings(
            [
                f"these layers do not fit within the errors (misfit {result.misfit:.3g}), and the "
                "errors shown are widened by that: try another start or more layers, and check the "
                "geometry and that Z is in ohms. The ground may not be layered"
            ]
        )
    if to_json:
        print(json.dumps(inversion.as_record(result, curves), indent=1))
    else:
        _print_inversion(result)


def _print_inversion(result: "Inversion") -> None:
    for name, values in asdict(result.layers).items():
        print(f"{name:<12} [{', '.join(f'{value:.5g}' for value in values)}]")
    print(f"{'misfit':<12} {result.misfit:.3g}\n")
    for each in (*result.parameters, *result.combinations):
        doubt = f"± {100 * each.relative_error:.2g} %" if each.resolved else "not resolved"
        print(f"{each.name:<24} {each.value:>10.5g} {_UNITS[each.name.split()[0]]:<5} {doubt}")


def _print_table(rows: Iterable[Mapping[str, Any]], columns: Mapping[str, str]) -> None:
    widths = [max(len(name), 10) for name in columns]
    cells = ([_cell(row[name], form) for name, form in columns.items()] for row in rows)
    for line in (list(columns), *cells):
        print("  ".join(map(str.rjust, line, widths)).rstrip())


def _cell(value: Any, form: str) -> str:
    return "-" if value is None else format(value, form)
