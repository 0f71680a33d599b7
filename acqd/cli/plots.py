"""From the arguments of `acqd plot` to its pages."""

from collections.abc import Sequence
from pathlib import Path

from acqd.analysis.profile import Profile
from acqd.cli.analysis import read_profile
from acqd.cli.console import print_warnings
from acqd.errors import InputError
from acqd.formats.series.options import number
from acqd.plots import csamt, kinds
from acqd.plots.page import Page
from acqd.store.csamt import load_csamt
from acqd.store.reader import Run
from acqd.survey.soundings import find_soundings


def choose_pages(
    paths: Sequence[Path],
    asked: Sequence[str] = (),
    periods: str | None = None,
    rotate: str | None = None,
    event: str | None = None,
    error_floor: str | None = None,
) -> list[Page]:
    """The arguments are as typed."""
    names = list(dict.fromkeys(n.strip().lower() for each in asked for n in each.split(",")))
    for name in set(names) - {*kinds.KINDS, "all"}:
        raise InputError(f"--kind has no {name!r}; choose from {', '.join(kinds.KINDS)}, all")
    event_deg = None if event is None else number("--event", event, -360, 360)
    natural, pages = [], []
    for path in dict.fromkeys(found for given in paths for found in find_soundings(given)):
        pages += (own := _controlled_pages(path))
        if not own or (path.is_dir() and Run(path).sounding()):
            natural.append(path)
    if names and not {"sounding", "all"} & {*names}:
        pages = []
    if natural:
        profile = _turned(read_profile(natural, periods, error_floor), rotate)
        usual = kinds.OF_A_SITE if len(profile.sites) == 1 else kinds.OF_A_PROFILE
        names = list(kinds.KINDS) if "all" in names else names
        pages += kinds.pages(profile, names or list(usual), event_deg)
    drawn = {page.title for page in pages}
    lacking = [
        f"the {name} plot needs {kind.needs}"
        for name in names
        if (kind := kinds.KINDS.get(name)) and kind.title not in drawn
    ]
    if not pages:
        raise InputError("; ".join(lacking) or "the data hold no impedance and no tipper to draw")
    print_warnings(lacking if natural and "all" not in asked else [])
    return pages


def _turned(profile: Profile, rotate: str | None) -> Profile:
    if rotate is None:
        return profile
    if rotate.lower() == "strike":
        return kinds.turned(profile, kinds.strike_deg(profile))
    return kinds.turned(profile, number("--rotate", rotate, -360, 360))


def _controlled_pages(path: Path) -> list[Page]:
    """Empty for a file or run without a controlled source."""
    sounding = load_csamt(path) if path.is_dir() or path.suffix.lower() == ".json" else None
    if sounding is None:
        return []
    name = Run(path).site.name if path.is_dir() else path.stem
    problems = [problem.message for problem in sounding.problems]
    if not (pages := csamt.pages(name, sounding)):
        raise InputError(
            f"{path} has no CSAMT curve: {'; '.join(problems) or 'no step is done yet'}"
        )
    print_warnings(f"{path}: {text}" for text in problems + sounding.warnings)
    return pages
