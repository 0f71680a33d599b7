"""A trial: processing stored runs again, beside their own results."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from acqd import __version__
from acqd.analysis.verdicts import at_least
from acqd.errors import InputError
from acqd.estimate.sounding import Sounding
from acqd.formats.atomic import make_folder, replacing
from acqd.store import index, npz
from acqd.store.coefficients import received_references
from acqd.store.csamt import save_csamt
from acqd.store.edits import Edit, EditedRun, file, is_part
from acqd.store.reader import Run
from acqd.survey.processing import Progress, Remote, process_site

OPTIONS = "options.json"


def reprocess(
    runs: Run | Sequence[Run],
    remotes: Run | Sequence[Run | Path] = (),
    *,
    single_site: bool = False,
    trial: Edit | None = None,
    min_quality: str | None = None,
    out: Path | None = None,
    progress: Progress = lambda share: None,
) -> tuple[Sounding, Path]:
    """Returns the sounding and its folder, which by default is a new one inside the first run.

    `trial` comes on top of each run's edits, and is not stored with them. A remote that is a
    `Path` is a file of samples.
    """
    runs = _edited(runs)
    listed = [remotes] if isinstance(remotes, Run) else remotes
    remotes = [each if isinstance(each, Path) else _edited(each)[0] for each in listed]
    trial, first, named = trial or Edit(), runs[0], ", ".join(str(run.folder) for run in runs)
    if out and ((out / index.MANIFEST).exists() or is_part(out)):
        raise InputError(f"{out} is a run folder, whose live result must stay: choose another")
    referenced = remotes or first.corrections.references or received_references(first.path)
    if trial.clock_ahead_s and (single_site or not referenced):
        raise InputError("--clock-ahead applies only with a remote reference")
    tried = [run.trying(trial) for run in runs]
    make_folder(out or first.folder / "reprocessed")

    found = process_site(tried, remotes, single_site=single_site, progress=progress)
    sounding, controlled = found.sounding, found.csamt
    if not (len(sounding) or (controlled and controlled.curves)):
        problems = controlled.problems if controlled else []
        causes = [*sounding.warnings, *(problem.message for problem in problems)]
        raise InputError(f"{named} gives no period: {'; '.join(causes) or 'it is too short'}")
    if min_quality and not len(sounding):
        raise InputError(f"--min-quality applies to natural fields, but {named} has only CSAMT")
    if min_quality:
        sounding = at_least(sounding, min_quality)

    folders = (first.folder / "reprocessed" / str(n) for n in count(1))
    out = out or next(folder for folder in folders if not folder.exists())
    make_folder(out)
    npz.save_sounding(out, "sounding", sounding, found.site, found.channels)
    npz.save_archives(out, found.archives)
    if controlled:
        save_csamt(out, controlled)
    options = {
        "acqd": __version__,
        "made": datetime.now(UTC).isoformat(timespec="seconds"),
        "runs": list(map(_described, runs)),
        "remotes": list(map(_described, remotes)),
        "single_site": single_site,
        "min_quality": min_quality,
        "trial": file.plain([trial])[0],
    }
    with replacing(out / OPTIONS) as draft:
        draft.write_text(json.dumps(options, indent=1) + "\n", encoding="utf-8")
    return sounding, out


def _edited(runs: Run | Sequence[Run]) -> list[EditedRun]:
    listed = [runs] if isinstance(runs, Run) else runs
    return [run if isinstance(run, EditedRun) else EditedRun(run.path) for run in listed]


def _described(run: Remote) -> dict[str, object]:
    if isinstance(run, Path):
        return {"path": str(run.resolve()), "edits": []}
    return {"path": str(run.folder.resolve()), "edits": run.listed()}
