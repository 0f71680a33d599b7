"""The soundings that a path stands for, wherever acqd or another program left them."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from acqd.analysis import descriptions
from acqd.analysis.profile import Profile
from acqd.analysis.site import SiteAnalysis
from acqd.csamt.sounding import CsamtSounding
from acqd.errors import AcqdError, InputError
from acqd.estimate.sounding import Site, Sounding
from acqd.formats.soundings.files import read_sounding
from acqd.store import index
from acqd.store.csamt import load_csamt
from acqd.store.edits import EditedRun, is_part, parts_at
from acqd.store.verify import find_runs
from acqd.survey.corrections import up_to_date

Warn = Callable[[Iterable[str]], None]


def find_soundings(paths: Iterable[Path]) -> list[Path]:
    """The files and runs that these paths stand for, each once."""
    return list(dict.fromkeys(found for path in paths for found in _soundings_at(path)))


def _soundings_at(path: Path) -> list[Path]:
    """A file itself, or a run's parts; else a folder's EDI files, its XML files or its runs."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder")
    if not path.is_dir():
        return [path]
    if index.is_run(path) or is_part(path):
        return [part.folder for part in parts_at(path)]
    for suffix in (".edi", ".xml", ".zmm", ".zrr", ".zss", ".j", ".avg"):
        if files := sorted(p for p in path.glob("[!.]*") if p.suffix.lower() == suffix):
            return files
    try:
        runs = find_runs(path)
    except InputError:
        raise InputError(f"{path} holds no .edi or .xml file and no run folder") from None
    return [part.folder for run in runs for part in parts_at(run)]


def load_sounding(path: Path) -> tuple[Sounding | None, Site]:
    """Of a file or a run folder. A run may have none yet."""
    if not path.is_dir():
        return read_sounding(path)
    run = up_to_date(EditedRun(path))
    return run.sounding(), run.site


def load_profile(
    paths: Iterable[Path], band_s: Sequence[float], error_floor: float, warn: Warn
) -> Profile:
    """Within the band's two periods. A site with nothing to show is left out with a warning."""
    sites, empty = [], []
    for path in find_soundings(paths):
        sounding, site = load_sounding(path)
        if not sounding:
            empty.append(f"{path} has no sounding yet; record for longer, or try acqd reprocess")
            continue
        warn(f"{path}: {warning}" for warning in sounding.warnings)
        period_s = sounding.period_s
        if sounding := sounding.take((period_s >= band_s[0]) & (period_s <= band_s[1])):
            sites.append(SiteAnalysis(sounding, site, error_floor))
        else:
            empty.append(f"{path} has no period in that band, only {descriptions.span(period_s)}")
    if not sites:
        raise InputError("\n".join(empty))
    warn(empty)
    return Profile(sites)


def require_csamt(path: Path) -> CsamtSounding:
    """Of a run or its `csamt.json`. Without a curve, the error gives the receiver's reasons."""
    if index.is_run(path) or is_part(path):
        up_to_date(EditedRun(path))
    if (sounding := load_csamt(path)) is None:
        if not path.exists():
            raise InputError(f"{path}: No such file or directory")
        if EditedRun(path).settings.get("csamt"):
            raise AcqdError(f"{path} has no result yet; `acqd reprocess` makes it")
        raise InputError(f"{path} is not a controlled-source run: its station had no [csamt] table")
    if not sounding.curves:
        reasons = [*(problem.message for problem in sounding.problems), *sounding.warnings]
        raise AcqdError(f"{path} has no curve: {'; '.join(reasons) or 'no step was recorded'}")
    return sounding
