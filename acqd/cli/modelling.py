"""The options and the printing of the commands that model."""

import sys
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from acqd.analysis.descriptions import length, printable, span
from acqd.analysis.layered import Layers
from acqd.cli.analysis import read_profile
from acqd.cli.console import print_warnings
from acqd.cli.options import number
from acqd.collector.section import Wanted
from acqd.errors import AcqdError, InputError, missing_extra
from acqd.formats.atomic import make_folder
from acqd.formats.models.grid import read_conductance
from acqd.formats.models.section import write_csv
from acqd.hal.settings import validated
from acqd.modelling import rocks
from acqd.modelling.earth import Block
from acqd.modelling.fit import Fit
from acqd.modelling.forward import KINDS
from acqd.modelling.survey_line import Line, line_of
from acqd.modelling.thin_sheet import Sheet
from acqd.survey import modelling

_MOST_LISTED = 8


def floors(error_floor: str, tipper_floor: str) -> tuple[float, float]:
    of_z = number("--error-floor", error_floor, 0.01, 50) / 100
    return of_z, number("--tipper-floor", tipper_floor, 1e-4, 1)


def block(text: str) -> Block:
    place, _, resistivity = text.partition("=")
    if not resistivity or place.count(",") != 3:
        raise InputError(
            f"--alter needs metres and Ω·m, as in 2000,5000,500,1500=100, not {text!r}"
        )
    metres = [number("--alter", part) for part in place.split(",")]
    table = {"distance_m": metres[:2], "depth_m": metres[2:], "resistivity": resistivity}
    try:
        return validated(Block, table)
    except InputError as error:
        raise InputError(f"--alter {text}: {error}") from None


def read_line(
    files: Sequence[Path],
    periods: str | None,
    modes: str | None,
    strike: str | None,
    error_floor: str,
    tipper_floor: str,
    keep_3d: bool,
) -> Line:
    words = {word.strip() for word in (modes or "te,tm").lower().split(",")}
    if not words <= set(KINDS):
        raise InputError(f"--modes takes any of {', '.join(KINDS)}, such as te,tm, not {modes!r}")
    strike_deg = None if strike is None else number("--strike", strike, -360, 360)
    least, kinds = floors(error_floor, tipper_floor), [kind for kind in KINDS if kind in words]
    return line_of(read_profile(files, periods, None), kinds, strike_deg, *least, keep_3d)


def print_line(line: Line, cautions: Iterable[str]) -> None:
    print(
        f"{len(line.names)} sites over {length(line.distance_m[-1])}, {span(line.period_s)}, "
        f"strike {line.strike_deg:g}°"
    )
    for text in line.left_out[:_MOST_LISTED]:
        print(f"left out: {text}")
    if (more := len(line.left_out) - _MOST_LISTED) > 0:
        print(f"left out: {more} more of these")
    print_warnings(cautions)


def _show_step(fit: Fit) -> None:
    print(f"misfit {fit.misfit:.2f}, roughness {fit.roughness:.1f}", file=sys.stderr, flush=True)


def _draw(fit: Fit, out: Path) -> None:
    from acqd.plots import inversion, page

    page.save([inversion.section_page(fit)], out / "section.png")
    page.save(inversion.fit_pages(fit), out / "fit.pdf")


def keep_current(files: Sequence[Path], out: Path) -> Path | str:
    """The picture of the section, with its cautions, or else why there is none."""
    try:
        if fit := modelling.keep_current(files, out, _show_step):
            print(f"The section has a misfit of {fit.misfit:.2f}, and is in {out}")
            print_warnings(fit.cautions)
            _draw(fit, out)
    except InputError as error:
        print_warnings([reason := f"there is no section: {error}"])
        return reason
    return out / "section.png"


def wanted_section(sites: str) -> Wanted:
    if not sites.strip():
        raise InputError("--section needs a pattern for the sites' names, such as 'L1-*' or '*'")
    if find_spec("matplotlib") is None:
        raise AcqdError(missing_extra("--section", "plot"))
    return Wanted(sites, _draw)


def invert(line: Line, out: Path, options: modelling.Options) -> None:
    print_line(line, ())
    sys.stdout.flush()
    fit, altered = modelling.invert(line, out, options, _show_step)
    print(f"Misfit {fit.misfit:.2f} for a target of {fit.target:g}, roughness {fit.roughness:.1f}")
    for change, each in zip(options.alter, altered, strict=True):
        verdict = "the data object" if each.is_worse_than(fit) else "the data cannot tell"
        where = "{:g} to {:g} m along and {:g} to {:g} m deep".format(
            *change.distance_m, *change.depth_m
        )
        print(f"With {change.resistivity:g} Ω·m at {where}: misfit {each.misfit:.2f}; {verdict}")
    print_warnings(fit.cautions)
    files = "section.csv, response.csv and fit.json"
    if _can_plot():
        _draw(fit, out)
        files = f"section.png, fit.pdf, {files}"
    print(f"Wrote {files} in {out}")


def thin_sheet(
    file: Path, period: str, out: Path, sites: Sequence[Path], layers: str, land: str
) -> None:
    period_s, below = number("--period", period, 1e-3, 1e6), Layers.parse(layers)
    grid = read_conductance(file, number("--land", land, 0.1, 1e5))
    profile = read_profile(sites, None, None) if sites else None
    make_folder(out)
    sheet = Sheet(grid.conductance_s, grid.cell_m, below)
    tipper = sheet.tipper(period_s)
    arrows = modelling.arrows_at(profile, grid, tipper, period_s) if profile else []
    places = np.stack(np.meshgrid(grid.latitude_deg, grid.longitude_deg, indexing="ij"), axis=2)
    parts = [f"{name}_{part}" for name in ("tzx", "tzy") for part in ("re", "im")]
    rows = np.dstack([places, tipper.view(float)]).reshape(-1, 6)
    write_csv(out / "tipper.csv", ["latitude_deg", "longitude_deg", *parts], rows.tolist())
    if arrows:
        kinds = [f"{kind}_{part}" for kind in ("measured", "sheet", "left") for part in parts]
        table = [(*a[:3], *np.array([a[3], a[4], a[3] - a[4]]).view(float).ravel()) for a in arrows]
        write_csv(out / "sites.csv", ["site", "latitude_deg", "longitude_deg", *kinds], table)
    for name, _, _, measured, modelled in arrows:
        sizes = [
            float(np.linalg.norm(each.real)) for each in (measured, modelled, measured - modelled)
        ]
        told = "real arrow {:.2f}, sheet {:.2f}, unexplained {:.2f}".format(*sizes)
        print(
            f"{printable(name)}: {told if np.isfinite(sizes).all() else 'no tipper at this period'}"
        )
    print_warnings(sheet.cautions(period_s))
    if _can_plot():
        from acqd.plots import page, thin_sheet

        page.save([thin_sheet.arrows_page(grid, tipper, arrows, period_s)], out / "arrows.png")
    print(f"Wrote the results in {out}")


def melt_of(
    law: str | None, celsius: str | None, gpa: str | None, water: str | None, fluid: str | None
) -> tuple[float, str]:
    """The melt's conductivity, and where that comes from."""
    if fluid and not (law or celsius or gpa or water):
        return 1 / number("--fluid", fluid, 1e-3, 1e4), "as given"
    if fluid or not (law and celsius and water):
        raise InputError("give either --fluid, or --law with --celsius and --water")
    if gpa and law == "basalt":
        raise InputError("the law for basalt was measured at 2 GPa alone, and takes no --gpa")
    degrees, known = number("--celsius", celsius, 300, 2000), rocks.MELT_LAWS[law]
    if not known.celsius[0] <= degrees <= known.celsius[1]:
        print_warnings(["this law was measured only from about {} to {} °C".format(*known.celsius)])
    conditions = number("--gpa", gpa or "0.2", 0, 3), number("--water", water, 0, 12)
    return rocks.melt_conductivity(law, degrees, *conditions), f"{law}: {known.source}"


def print_melt(resistivity: str, melt: float, source: str, rock: str, exponent: str) -> None:
    bulk, dry = (
        1 / number(*each, 1e-3, 1e8) for each in (("OHM_M", resistivity), ("--rock", rock))
    )
    shares = rocks.melt_fractions(bulk, melt, dry, number("--exponent", exponent, 1, 4))
    print(f"The melt has {1 / melt:.3g} Ω·m ({source}), and the dry rock {1 / dry:.4g} Ω·m.")
    for name, share in shares.items():
        print(f"{100 * share:6.1f} %  {name}")
    least, most = (100 * share for share in sorted(list(shares.values())[:2]))
    print(f"If the melt is connected, it is about {least:.2g} to {most:.2g} % of the volume.")


def _can_plot() -> bool:
    if not (present := find_spec("matplotlib") is not None):
        print_warnings([missing_extra("the picture", "plot")])
    return present
