"""Which pages to draw of some files and runs."""

from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path

from acqd.analysis.profile import Profile
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.plots import csamt, kinds, signals
from acqd.plots.page import Page
from acqd.store.csamt import load_csamt
from acqd.store.edits import EditedRun
from acqd.survey.corrections import up_to_date
from acqd.survey.soundings import Warn, find_soundings

Between = Callable[[Site], tuple[datetime, datetime]]
"""The stretch of a site's run whose samples are drawn."""


def pages_of(
    paths: Sequence[Path],
    names: list[str],
    profile_of: Callable[[Sequence[Path]], Profile],
    event_deg: float | None,
    warn: Warn,
    *,
    quiet: bool,
    between: Between | None = None,
) -> list[Page]:
    """The kinds that are named, or else the usual ones.

    `profile_of` loads the natural-field soundings. A named kind that the data do not allow gets a
    warning, unless `quiet`.
    """
    found = find_soundings(paths)
    of_samples = [name for name in signals.TITLES if name in names or "all" in names]
    if between and not of_samples:
        raise InputError("--between goes with --kind series or spectrogram")
    others = [name for name in names if name not in signals.TITLES]
    pages = (
        [] if names and not others else _results(found, others, profile_of, event_deg, warn, quiet)
    )
    for path in found if of_samples else ():
        try:
            pages += _samples(path, of_samples, between, warn)
        except InputError:
            if between or not quiet:
                raise
    return pages


def _samples(path: Path, names: list[str], between: Between | None, warn: Warn) -> list[Page]:
    if not path.is_dir():
        raise InputError(f"the {names[0]} plot needs a run folder, and {path} is a file")
    run, between_s = EditedRun(path), None
    if between:
        start, end = between(run.site)
        between_s = start.timestamp(), end.timestamp()
    if not (pages := signals.pages(run, names, between_s)):
        raise InputError(f"{path} holds no samples{' in that stretch' if between else ''}")
    warn(f"{path}: {text}" for text in run.damage)
    return pages


def _results(
    paths: Sequence[Path],
    names: list[str],
    profile_of: Callable[[Sequence[Path]], Profile],
    event_deg: float | None,
    warn: Warn,
    quiet: bool,
) -> list[Page]:
    natural, pages = [], []
    for path in paths:
        if path.is_dir():
            up_to_date(EditedRun(path))
        pages += (own := _csamt_pages(path, warn))
        if not own or (path.is_dir() and EditedRun(path).sounding()):
            natural.append(path)
    if names and not {"sounding", "all"} & {*names}:
        pages = []
    if natural:
        profile = profile_of(natural)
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
    if natural and not quiet:
        warn(lacking)
    return pages


def _csamt_pages(path: Path, warn: Warn) -> list[Page]:
    """Empty for a file or run without a controlled source."""
    sounding = load_csamt(path) if path.is_dir() or path.suffix.lower() == ".json" else None
    if sounding is None:
        return []
    name = EditedRun(path).site.name if path.is_dir() else path.stem
    problems = [problem.message for problem in sounding.problems]
    if not (pages := csamt.pages(name, sounding)):
        raise InputError(
            f"{path} has no CSAMT curve: {'; '.join(problems) or 'no step is done yet'}"
        )
    warn(f"{path}: {text}" for text in problems + sounding.warnings)
    return pages
