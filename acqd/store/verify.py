"""Checking run folders, without changing them."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from acqd.dsp.recording import SampleBlock
from acqd.errors import AcqdError, InputError
from acqd.store import index, npz
from acqd.store.edits import file as edits_file
from acqd.store.reader import Run
from acqd.store.samples import raw_file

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
        if index.INDEX in files or (index.MANIFEST in files and "raw" in folders):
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
    except (AcqdError, OSError) as error:
        report.faults.append(str(error))
        return report
    checks: list[Callable[[Run, Report], None]] = [_databases, _samples, _spans, _clock, _results]
    for check in checks:
        try:
            check(run, report)
        except (AcqdError, OSError) as error:
            report.faults.append(str(error))
        except (ValueError, KeyError, TypeError) as error:
            report.faults.append(f"{path / index.INDEX} holds a damaged entry ({error!r})")
    report.faults = list(dict.fromkeys(report.faults))
    return report


def _databases(run: Run, report: Report) -> None:
    for path in sorted(run.path.glob("[!.]*.db")):
        if not path.name.startswith("damaged-"):
            with index.reading(path) as db:
                if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                    report.faults.append(f"{path.name} is damaged: {' '.join(verdict.split())}")
    with index.reading(run.path / index.INDEX) as db:
        for (text,) in db.execute("SELECT data FROM records"):
            json.loads(text)


def _samples(run: Run, report: Report) -> None:
    count = sum(item.data.size for item in run.history() if isinstance(item, SampleBlock))
    report.faults += run.damage[:MOST_PLACES]
    if (more := len(run.damage) - MOST_PLACES) > 0:
        report.faults.append(f"the raw files are damaged in {more} more places")
    report.facts.append(f"{count:,} samples")
    with index.reading(run.path / index.INDEX) as db:
        lost = "SELECT sum(count * channels) FROM chunks WHERE file IS NULL AND samples IS NULL"
        if written_off := db.execute(lost).fetchone()[0]:
            report.facts.append(f"{written_off:,} samples were lost to a torn write, and are a gap")
        query = "SELECT file, max(offset + length) FROM chunks WHERE file NOT NULL GROUP BY file"
        sizes = {raw_file(run.path, file): size for file, size in db.execute(query)}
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
