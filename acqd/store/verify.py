"""Checking run folders without changing them, and repairing them when asked to."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from acqd.dsp.recording import SampleBlock
from acqd.errors import AcqdError, InputError
from acqd.store import index, npz
from acqd.store.audit import DAMAGE, audit
from acqd.store.edits import file as edits_file
from acqd.store.folder import LOCK, StationFolder
from acqd.store.policy import DiskPolicy
from acqd.store.reader import Run
from acqd.store.samples import raw_file, unindexed_chunks
from acqd.store.writer import RunWriter

MOST_PLACES = 10


@dataclass
class Report:
    path: Path
    facts: list[str] = field(default_factory=list)
    """What the run holds, and what is unusual but does no harm."""
    faults: list[str] = field(default_factory=list)


def find_runs(folder: Path) -> list[Path]:
    """Also finds a run that has lost its manifest, so that it is not passed over in silence."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    runs = []
    for parent, folders, files in os.walk(folder):
        if index.is_run(Path(parent)) or (index.MANIFEST in files and "raw" in folders):
            runs.append(Path(parent))
            folders.clear()
        folders[:] = sorted(name for name in folders if not name.startswith("."))
    if not runs:
        raise InputError(f"there is no run folder at or under {folder}")
    return runs


def verify(path: Path) -> Report:
    """Decode every sample against its checksum, and open everything else."""
    report = Report(path)
    try:
        run = Run(path)
        report.faults += audit(path).faults.values()
    except (AcqdError, OSError) as error:
        report.faults.append(str(error))
        return report
    checks: list[Callable[[Run, Report], None]] = [_databases, _samples, _spans, _clock, _results]
    for check in checks:
        try:
            check(run, report)
        except (AcqdError, OSError) as error:
            report.faults.append(str(error))
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
            report.faults.append(f"{path / index.INDEX} holds a damaged entry ({error!r})")
    report.faults = list(dict.fromkeys(report.faults))
    return report


def repaired(path: Path) -> Report:
    """Rebuild the index, manifest and journal from one another, and check the outcome."""
    try:
        done, refusals = _repair(path.resolve()), []
    except (AcqdError, OSError) as error:
        done, refusals = [], [str(error)]
    report = verify(path)
    return Report(path, done + report.facts, report.faults + refusals)


def _repair(path: Path) -> list[str]:
    with ExitStack() as stack:
        if (path.parent / LOCK).exists():  # refuses while a daemon records there
            stack.enter_context(StationFolder(path.parent.parent, path.parent.name))
        try:
            writer = RunWriter(path, DiskPolicy(warn_free_mb=0, reserve_mb=0))
        except (*DAMAGE, OSError) as error:
            raise AcqdError(f"it cannot be repaired: {error}") from error
        writer.close(finished=False)
    return [event["message"] for event in writer.news()]


def _databases(run: Run, report: Report) -> None:
    for path in sorted(run.path.glob("[!.]*.db")):
        if path.name != index.INDEX and not path.name.startswith("damaged-"):
            with index.reading(path) as db:
                if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                    report.faults.append(f"{path.name} is damaged: {' '.join(verdict.split())}")
    if kept := sorted(path.name for path in run.path.glob("damaged-*")):
        report.facts.append(f"a repair has set aside {', '.join(kept)}")


def _samples(run: Run, report: Report) -> None:
    count = sum(item.data.size for item in run.history() if isinstance(item, SampleBlock))
    report.faults += run.damage[:MOST_PLACES]
    if (more := len(run.damage) - MOST_PLACES) > 0:
        report.faults.append(f"the raw files are damaged in {more} more places")
    report.facts.append(f"{count:,} samples")
    with index.reading(run.path / index.INDEX) as db:
        lost = "SELECT sum(count * channels) FROM chunks WHERE file IS NULL AND samples IS NULL"
        if written_off := db.execute(lost).fetchone()[0]:
            report.facts.append(f"{written_off:,} samples were lost to damage, and are a gap")
        query = "SELECT file, max(offset + length) FROM chunks WHERE file NOT NULL GROUP BY file"
        sizes = {raw_file(run.path, file): size for file, size in db.execute(query)}
        unindexed = sum(chunk.size * chunk.channels for chunk in unindexed_chunks(run.path, db))
    if unindexed:
        # While a run is open, its newest records are always a moment ahead of the index.
        (report.faults if run.finished else report.facts).append(
            f"{unindexed:,} more samples are in the raw files, but not yet in the index"
        )
    if not run.finished:
        report.facts.append("not finished: still recording, or to be resumed at the next start")
        return
    for path in sorted(run.path.glob("raw/*.mseed")):
        if (extra := path.stat().st_size - sizes.get(path, 0)) > 0:
            report.faults.append(f"raw/{path.name} ends in {extra} bytes that are not of this run")


def _spans(run: Run, report: Report) -> None:
    spans = run.spans()
    for stream in dict.fromkeys(span.stream for span in spans):
        times = [span.times for span in spans if span.stream == stream]
        breaks = [(b[0] - a[1]).total_seconds() for a, b in pairwise(times)]
        fact = f"{stream}: {times[0][0]:%Y-%m-%d %H:%M:%S} to {times[-1][1]:%Y-%m-%d %H:%M:%S} UTC"
        if gaps := [seconds for seconds in breaks if seconds > 0]:
            fact += f", {len(gaps)} gap{'s' * (len(gaps) > 1)} of {sum(gaps):.6g} s in all"
        if steps := sum(seconds < 0 for seconds in breaks):
            fact += f", {steps} step{'s' * (steps > 1)} back in time"
        report.facts.append(fact)


def _clock(run: Run, report: Report) -> None:
    if clocks := [record.data for record in run.records("clock")]:
        states = dict.fromkeys(clock["quality"] for clock in clocks)
        errors_s = [clock["error_s"] for clock in clocks if clock.get("error_s") is not None]
        worst = f", to {max(errors_s):.2g} s at worst" if errors_s else ""
        report.facts.append(f"clock: {', '.join(states)}{worst}")


def _results(run: Run, report: Report) -> None:
    if log := edits_file.load(run.path):
        report.facts.append(f"edits: {sum(not edit.undone for edit in log)} in force")
    for path in sorted(run.path.glob("[!.]*.npz")):
        if path.name == npz.ARCHIVES:
            run.archives()
        elif (sounding := run.sounding(path.stem)) is not None:
            report.facts.append(f"{path.stem}: {len(sounding)} periods")
