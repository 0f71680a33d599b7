"""One site's sounding from its stored runs, against no reference, one or several."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from acqd.csamt.engine import ReceivingEngine
from acqd.csamt.sounding import CsamtSounding, Curve, Point
from acqd.dsp.coefficients import Coefficients, pair
from acqd.dsp.recording import Channel
from acqd.errors import InputError
from acqd.estimate.pairing.offset import LagSearch, TimeOffset, time_offset
from acqd.estimate.products import Archives
from acqd.estimate.sounding import Site, Sounding
from acqd.store import index
from acqd.store.coefficients import NO_WINDOW, CoefficientTable, is_wired, received_references
from acqd.store.csamt import csamt_of
from acqd.store.edits import Edit, EditedRun, parts_at
from acqd.survey.combine import best_by_period
from acqd.survey.observatory.files import ReferenceFiles, by_name
from acqd.survey.occupation import Occupation, by_station

ENOUGH_PERIODS = 8
"""With fewer referenced periods the phase cannot vouch for the clocks, and lags are searched."""
SEARCHED_WINDOWS = 2**15

Progress = Callable[[float], object]
Remote = EditedRun | Path
"""A run, or a file of samples."""
Reference = Occupation | ReferenceFiles


@dataclass(frozen=True)
class Processed:
    sounding: Sounding
    site: Site
    channels: list[Channel]
    archives: list[Archives]
    """With several references, those of the one that gave the most periods."""
    csamt: CsamtSounding | None


def process_site(
    runs: Sequence[EditedRun],
    remotes: Sequence[Remote] = (),
    *,
    single_site: bool = False,
    progress: Progress = lambda share: None,
) -> Processed:
    """Stacks the runs, each as its edits say, and writes nothing. The sounding may be empty.

    Without `remotes`, the references are those that an edit names, or else those of the live run.
    Runs of one reference count as one. Among several references each period takes the best, and
    the notes say which. One that is of no use gets a warning, or an `InputError` if all are.
    """
    found = unannotated(runs, remotes, single_site=single_site, progress=progress)
    sounding = found.sounding
    for run in runs:
        sounding = run.annotated(sounding, f"in {run.label}, " if runs[1:] else "")
    return replace(found, sounding=sounding)


def unannotated(
    runs: Sequence[EditedRun],
    remotes: Sequence[Remote] = (),
    *,
    single_site: bool = False,
    progress: Progress = lambda share: None,
) -> Processed:
    """As `process_site`, but with the masked periods still in, and the edits not listed."""
    if remotes and single_site:
        raise InputError("give either --remote or --single-site, not both")
    if not (remotes or single_site):
        remotes = [each for run in runs for each in references_of(run)]
        single_site = not remotes and any(run.corrections.references == () for run in runs)
    ours = Occupation(runs, wired=not (remotes or single_site))
    files = by_name((each for each in remotes if isinstance(each, Path)), runs[0])
    far = [each for each in remotes if not isinstance(each, Path)]
    if remotes:
        # A reference must be cut into the same windows, and cleaned alike.
        known = runs[0].corrections
        alike = Edit(scheme=known.scheme, **known.processing)
        far = [run.under([*run.log, alike]) for run in far]
        engine, sounding = _with_remotes(ours, [*by_station(far), *files], progress)
    elif not single_site and any(received_references(run.path) for run in runs):
        engine, sounding = _with_received(ours, progress)
    else:
        sounding = (engine := _run(ours, None, progress)).sounding()
    damage = [f"{each.path}: {text}" for each in (*runs, *far) for text in each.damage]
    damage += [text for each in files for text in each.warnings()]
    sounding = replace(
        sounding,
        warnings=(*sounding.warnings, *dict.fromkeys(damage), *ours.warnings()),
        notes=(*sounding.notes, *ours.notes()),
    )
    if csamt := csamt_of(ours.runs[-1], engine):
        csamt = _unmasked(csamt, runs)
    return Processed(sounding, ours.site, ours.channels, engine.archives(), csamt)


def _unmasked(csamt: CsamtSounding, runs: Sequence[EditedRun]) -> CsamtSounding:
    def shown(point: Point) -> bool:
        return not any(run.corrections.hides(1 / point.frequency_hz) for run in runs)

    curves = (Curve.of(curve.component, filter(shown, curve.points)) for curve in csamt.curves)
    return csamt.model_copy(update={"curves": [curve for curve in curves if curve.points]})


def remotes_at(path: Path) -> list[Remote]:
    return [path] if path.is_file() else list(parts_at(path))


def references_of(run: EditedRun) -> list[Remote]:
    """Those that its edits name."""
    paths = [(run.path / name).resolve() for name in run.corrections.references or ()]
    for path in (path for path in paths if not path.exists()):
        remedy = f"name another with acqd edit {run.folder} --remote RUN, or give --single-site"
        raise InputError(f"the reference of {run.folder} is no longer at {path}: {remedy}")
    return [each for path in paths for each in remotes_at(path)]


def _run(ours: Occupation, theirs: Reference | None, progress: Progress) -> ReceivingEngine:
    engine = ReceivingEngine(reference=theirs.name if theirs else None, live=False)
    remote, rates_hz = (theirs.items(), ours.rates_hz) if theirs else (None, set())
    for _ in engine.run(ours.history(progress), remote, rates_hz):
        pass
    return engine


def _with_remotes(
    ours: Occupation, references: Sequence[Reference], progress: Progress
) -> tuple[ReceivingEngine, Sounding]:
    engines, soundings, faults = {}, {}, {}
    for number, theirs in enumerate(references):

        def show(share: float, done: int = number) -> None:
            progress((done + share) / len(references))

        try:
            engines[theirs.name], soundings[theirs.name] = _with_remote(ours, theirs, show)
        except InputError as error:
            faults[theirs.name] = str(error)
    if not soundings:
        raise InputError("\n".join(dict.fromkeys(faults.values())))
    sounding, main = best_by_period(soundings)
    unused = (f"the reference {name} was not used: {fault}" for name, fault in faults.items())
    return engines[main], replace(sounding, warnings=(*sounding.warnings, *unused))


def _with_remote(
    ours: Occupation, theirs: Reference, progress: Progress
) -> tuple[ReceivingEngine, Sounding]:
    _check_pairing(ours, theirs)
    sounding = (engine := _run(ours, theirs, progress)).sounding()
    offset = _offset(sounding, ours, theirs.coefficients(ours.rates_hz))
    if len(sounding) and not sounding.referenced.any():
        cause = offset or "they need the same --scheme, periods in common, and sound magnetometers"
        raise InputError(f"{ours} and {theirs} have too few windows that match: {cause}")
    return engine, _warned(sounding, offset)


def _with_received(ours: Occupation, progress: Progress) -> tuple[ReceivingEngine, Sounding]:
    """With the coefficients that the station received while it recorded."""
    logs = {run.path: each for run in ours.runs for each in received_references(run.path)[-1:]}
    engine = ReceivingEngine(reference=", ".join(dict.fromkeys(name for name, _ in logs.values())))
    paired: dict[object, int] = {}
    for run, history in ours.histories(progress):
        outputs = engine.run(history)
        found = (each for output in outputs for each in output.coefficients if not is_wired(each))
        if run.path not in logs:
            for _ in found:
                pass
            continue
        with index.reading(logs[run.path][1]) as db:
            table = CoefficientTable(db)
            for local in found:
                key = (local.stream, local.band)
                new = local.take(local.windows > paired.get(key, NO_WINDOW))
                for remote in table.remote_for(new):
                    if len((pairs := pair(new, remote)).windows):
                        engine.push_pairs(pairs)
                        paired[key] = int(pairs.windows[-1])
    sounding = engine.sounding()
    theirs = chain.from_iterable(_received(path) for _, path in logs.values())
    return engine, _warned(sounding, _offset(sounding, ours, theirs))


def _received(path: Path) -> Iterator[Coefficients]:
    with index.reading(path) as db:
        yield from CoefficientTable(db).all_remote()


def _warned(sounding: Sounding, warning: str | None) -> Sounding:
    return replace(sounding, warnings=(*sounding.warnings, warning)) if warning else sounding


def _offset(sounding: Sounding, ours: Occupation, theirs: Iterable[Coefficients]) -> str | None:
    found = time_offset(sounding)
    if found or sounding.referenced.sum() >= ENOUGH_PERIODS:
        return _in_all(found, ours)
    return _searched(ours, theirs)


def _searched(ours: Occupation, theirs: Iterable[Coefficients]) -> str | None:
    search = LagSearch(SEARCHED_WINDOWS)
    for remote, side in ((False, ours.coefficients()), (True, theirs)):
        for coefficients in side:
            search.add(coefficients, remote=remote)
    return _in_all(search.offset(), ours)


def _in_all(found: TimeOffset | None, ours: Occupation) -> str | None:
    """In words, with what has been allowed for already."""
    allowed_s = ours.runs[0].corrections.clock_ahead_s
    instead = f", in place of the {allowed_s:g} s that were given" if allowed_s else ""
    return found._replace(ahead_s=found.ahead_s + allowed_s).describe() + instead if found else None


def _check_pairing(ours: Occupation, theirs: Reference) -> None:
    for remote in theirs.runs if isinstance(theirs, Occupation) else ():
        if any(run.path.samefile(remote.path) for run in ours.runs):
            raise InputError(f"{remote.path} cannot be its own reference")
        if not {"hx", "hy"} <= {channel.name for channel in remote.channels}:
            raise InputError(f"{remote.path} has no hx and hy, so it cannot be a reference")
    here, there = ours.site, theirs.site
    if not (here.start and here.end and there.start and there.end):
        raise InputError(f"{theirs if here.start else ours} holds no samples")
    if not (here.start < there.end and there.start < here.end):
        times = (f"{s.start:%Y-%m-%d %H:%M:%S} to {s.end:%Y-%m-%d %H:%M:%S}" for s in (here, there))
        fault = "the runs do not overlap: this one covers {} UTC, the reference {} UTC"
        offset = _searched(ours, theirs.coefficients(ours.rates_hz))
        raise InputError(fault.format(*times) + (f". But {offset}" if offset else ""))
