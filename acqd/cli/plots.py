"""From the arguments of `acqd plot` to its pages."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path

from acqd.analysis.profile import Profile
from acqd.cli.analysis import read_profile
from acqd.cli.console import print_warnings
from acqd.cli.edits import time
from acqd.cli.options import number
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.plots import kinds, signals
from acqd.plots.page import Page
from acqd.plots.selection import pages_of


def choose_pages(
    paths: Sequence[Path],
    asked: Sequence[str] = (),
    periods: str | None = None,
    rotate: str | None = None,
    event: str | None = None,
    error_floor: str | None = None,
    between: str | None = None,
) -> list[Page]:
    """The arguments are as typed."""
    names = list(dict.fromkeys(n.strip().lower() for each in asked for n in each.split(",")))
    known = [*kinds.KINDS, *signals.TITLES, "all"]
    for name in set(names) - {*known}:
        raise InputError(f"--kind has no {name!r}; choose from {', '.join(known)}")
    event_deg = None if event is None else number("--event", event, -360, 360)

    def profile_of(found: Sequence[Path]) -> Profile:
        return _turned(read_profile(found, periods, error_floor), rotate)

    quiet, stretch = "all" in asked, None if between is None else partial(_stretch, between)
    return pages_of(
        paths, names, profile_of, event_deg, print_warnings, quiet=quiet, between=stretch
    )


def _stretch(text: str, site: Site) -> tuple[datetime, datetime]:
    if len(ends := text.split("/")) != 2:
        raise InputError(f"--between needs START/END, as in 12:00/12:30: {text!r}")
    return time("--between", ends[0], site), time("--between", ends[1], site)


def _turned(profile: Profile, rotate: str | None) -> Profile:
    if rotate is None:
        return profile
    if rotate.lower() == "strike":
        return kinds.turned(profile, kinds.strike_deg(profile))
    return kinds.turned(profile, number("--rotate", rotate, -360, 360))
