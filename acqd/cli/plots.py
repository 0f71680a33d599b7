"""From the arguments of `acqd plot` to its pages."""

from collections.abc import Sequence
from pathlib import Path

from acqd.analysis.profile import Profile
from acqd.cli.analysis import read_profile
from acqd.cli.console import print_warnings
from acqd.cli.options import number
from acqd.errors import InputError
from acqd.plots import kinds
from acqd.plots.page import Page
from acqd.plots.selection import pages_of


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

    def profile_of(found: Sequence[Path]) -> Profile:
        return _turned(read_profile(found, periods, error_floor), rotate)

    return pages_of(paths, names, profile_of, event_deg, print_warnings, quiet="all" in asked)


def _turned(profile: Profile, rotate: str | None) -> Profile:
    if rotate is None:
        return profile
    if rotate.lower() == "strike":
        return kinds.turned(profile, kinds.strike_deg(profile))
    return kinds.turned(profile, number("--rotate", rotate, -360, 360))
