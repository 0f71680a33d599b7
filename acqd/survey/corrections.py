"""Adding and undoing a run's edits, and keeping its results in step with them."""

import hashlib
import os
import shutil
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from acqd.errors import AcqdError, InputError
from acqd.formats.atomic import make_folder
from acqd.formats.soundings.files import SUFFIXES, write_sounding
from acqd.store.csamt import save_csamt
from acqd.store.edits import Edit, EditedRun, file
from acqd.store.edits.results import Made
from acqd.store.edits.run import PARTS
from acqd.survey.processing import Processed, Progress, references_of, unannotated


def add_edit(path: Path, edit: Edit, progress: Progress = lambda share: None) -> EditedRun:
    """Stores the edit and brings the sounding up to date. If it fails, nothing has changed.

    Returns the part that was edited, which after a split is the new one. An edit that is in force
    already is not stored again.
    """
    run = EditedRun(path)
    edited = run.trying(edit.model_copy(update={"made": datetime.now(UTC)}))
    if [part.corrections for part in edited.parts()] == [part.corrections for part in run.parts()]:
        return up_to_date(run, progress)
    return _store(run, edited, progress)


def undo_edit(
    path: Path, number: int | None = None, progress: Progress = lambda share: None
) -> tuple[EditedRun, Edit]:
    """Takes back the newest edit in force, or that of this number. It stays in the list."""
    run = EditedRun(path)
    in_force = {n: edit for n, edit in enumerate(run.log, 1) if not edit.undone}
    if not in_force:
        raise InputError(f"{run.path} has no edit to undo")
    number = max(in_force) if number is None else number
    if not (edit := in_force.pop(number, None)):
        raise InputError(f"edit {number} is not in force, only {', '.join(map(str, in_force))}")
    if edit.split and (later := [n for n, each in in_force.items() if edit.part[0] in each.part]):
        raise InputError(f"edit {later[-1]} describes a part of this split: undo that first")
    log = list(run.log)
    log[number - 1] = edit.model_copy(update={"undone": datetime.now(UTC)})
    edited = run.under(log, 1 if edit.split else run.part)
    for part in edited.parts():
        part.check()
    return _store(run, edited, progress), edit


def up_to_date(run: EditedRun, progress: Progress = lambda share: None) -> EditedRun:
    """Processes an edited run again if it has grown since, or if its results are missing."""
    if run.corrections.of_the_engine and _is_stale(run):
        _save(run, *_processed(run, progress))
    return run


def update(path: Path, progress: Progress = lambda share: None) -> EditedRun:
    """Brings every part's results and files up to date."""
    run = EditedRun(path)
    for part in run.parts():
        try:
            part.sounding(), part.archives()
        except AcqdError:  # damaged results are made again like missing ones
            shutil.rmtree(part.results.path, ignore_errors=True)
    return _store(run, run, progress)


def references_from(run: EditedRun, remotes: Sequence[Path]) -> tuple[str, ...]:
    """As an edit holds them: relative, so that a survey's folder can be moved as a whole."""
    folders = ((each if each.is_file() else EditedRun(each).folder).resolve() for each in remotes)
    return tuple(
        Path(os.path.relpath(folder, run.path.resolve())).as_posix()
        if folder.anchor == run.path.resolve().anchor
        else str(folder)
        for folder in dict.fromkeys(folders)
    )


def _store(before: EditedRun, run: EditedRun, progress: Progress) -> EditedRun:
    make_folder(run.path)
    parts, found = run.parts(), []
    due = [part for part in parts if _needs_engine(part, before)]
    for number, part in enumerate(due):

        def show(share: float, done: int = number) -> None:
            progress((done + share) / len(due))

        found.append((part, *_processed(part, show)))
    if file.load(run.path) != before.log:
        raise AcqdError(f"{run.path} was edited by someone else meanwhile: try again")
    if run.log != before.log:
        file.save(run.path, run.log)
    for each in found:
        _save(*each)
    for part in parts:
        if part not in due:
            _write_files(part)
    for gone in before.parts()[len(parts) :]:
        _discard_results(gone.folder)
    return run


def _processed(run: EditedRun, progress: Progress) -> tuple[Made, Processed]:
    inputs, samples = _inputs(run), sum(run.end.samples.values())
    found = unannotated([run], progress=progress)
    if run.damage and not (found.sounding or found.csamt):
        raise AcqdError(f"{run.folder} cannot be processed again: {run.damage[0]}")
    return Made(inputs, samples, found.channels), found


def _needs_engine(part: EditedRun, before: EditedRun) -> bool:
    # Unlike a sounding, a controlled source's curves are stored only as they were last edited.
    if part.settings.get("csamt"):
        curves = [(p.results.path, p.corrections.masked_periods_s) for p in (part, *before.parts())]
        if curves[0] not in curves[1:]:
            return True
    return bool(part.corrections.of_the_engine) and _is_stale(part)


def _is_stale(run: EditedRun) -> bool:
    if not (made := run.results.made()):
        return True
    try:
        return made.inputs != _inputs(run)
    except InputError:  # the run was copied without its reference, and its result still holds
        return False


def _inputs(run: EditedRun) -> str:
    theirs = [
        _checksum(each)
        if isinstance(each, Path)
        else (each.corrections.of_the_engine, dict(each.end.samples))
        for each in references_of(run)
    ]
    return file.digest([dict(run.end.samples), run.finished, theirs])


def _checksum(path: Path) -> str:
    """A file that is fetched again may have its gaps filled, and still be as long."""
    with path.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def _save(run: EditedRun, made: Made, found: Processed) -> None:
    make_folder(run.folder)
    if found.csamt:
        save_csamt(run.folder, found.csamt)
    if run.corrections.of_the_engine:
        run.results.save(found.sounding, found.archives, made)
    _write_files(run)


def _write_files(run: EditedRun) -> None:
    sounding = run.sounding()
    for path in (run.folder / f"sounding{suffix}" for suffix in SUFFIXES):
        if sounding:
            write_sounding(path, sounding, run.site, run.channels)
        else:
            path.unlink(missing_ok=True)
    run.results.discard_others()


def _discard_results(folder: Path) -> None:
    """Of a part that is no more. Whatever else was put there stays."""
    shutil.rmtree(folder / file.RESULTS, ignore_errors=True)
    for path in (*folder.glob("sounding.*"), *folder.glob("csamt*.*")):
        path.unlink()
    for each in (folder, folder.parent):
        if each.is_dir() and PARTS in each.parts[-2:] and not any(each.iterdir()):
            each.rmdir()
