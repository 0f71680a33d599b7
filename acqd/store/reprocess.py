"""Processing a stored run again, beside its live result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

from acqd.dsp.coefficients import pair
from acqd.dsp.recording import Item, SampleBlock
from acqd.errors import InputError
from acqd.estimate.engine import Engine, process
from acqd.estimate.settings import Estimator, Processing
from acqd.estimate.sounding import Sounding
from acqd.store import index, results
from acqd.store.coefficients import NO_WINDOW, CoefficientTable, received_references
from acqd.store.reader import Run


def reprocess(
    run: Run,
    remote: Run | None = None,
    *,
    out: Path | None = None,
    estimator: Estimator | None = None,
    single_site: bool = False,
    progress: Callable[[int], object] = lambda samples: None,
) -> tuple[Sounding, Path]:
    """Returns the sounding and its folder, which by default is a new one inside the run.

    Without `remote`, the reference is the one that the run had: wired, or received live.
    """
    if out and (out / index.MANIFEST).exists():
        raise InputError(f"{out} is a run folder, whose live result must stay: choose another")
    if remote:
        _check_pairing(run, remote)
    history = _reporting(run.history(), progress)
    received = received_references(run.path)
    if remote:
        engine = process(history, remote.recording(), reference=remote.station)
    elif received and not single_site:
        engine = _with_received(history, *received[-1])
    else:
        engine = process(history)
    sounding = engine.sounding(estimator, single_site=single_site)
    damage = [f"{each.path}: {text}" for each in (run, remote) if each for text in each.damage]
    sounding = replace(sounding, warnings=(*sounding.warnings, *damage))
    if not len(sounding):
        reasons = "; ".join(sounding.warnings) or "it is too short"
        raise InputError(f"{run.path} gives no period: {reasons}")
    if remote and not sounding.referenced.any():
        raise InputError(
            f"{run.path} and {remote.path} have too few windows in common: they need the same "
            "scheme, and rates that differ by a power of two"
        )
    folders = (run.path / "reprocessed" / str(n) for n in count(1))
    out = out or next(folder for folder in folders if not folder.exists())
    out.mkdir(parents=True, exist_ok=True)
    results.save_sounding(out, "sounding", sounding, run.site, run.channels)
    results.save_archives(out, engine.archives())
    return sounding, out


def _reporting(
    history: Iterator[Item | Processing], progress: Callable[[int], object]
) -> Iterator[Item | Processing]:
    for item in history:
        yield item
        if isinstance(item, SampleBlock):
            progress(item.stop - item.start)


def _with_received(history: Iterator[Item | Processing], name: str, path: Path) -> Engine:
    engine, paired = Engine(reference=name), dict[object, int]()
    with index.reading(path) as db:
        table = CoefficientTable(db)
        for output in engine.run(history):
            for local in output.coefficients:
                key = (local.stream, local.band)
                new = local.take(local.windows > paired.get(key, NO_WINDOW))
                for remote in table.remote_for(new):
                    if len((pairs := pair(new, remote)).windows):
                        engine.push_pairs(pairs)
                        paired[key] = int(pairs.windows[-1])
    return engine


def _check_pairing(run: Run, remote: Run) -> None:
    if run.path.samefile(remote.path):
        raise InputError(f"{run.path} cannot be its own reference")
    if not {"hx", "hy"} <= {channel.name for channel in remote.channels}:
        raise InputError(f"{remote.path} has no hx and hy, so it cannot be a reference")
    ours, theirs = run.site, remote.site
    if not (ours.start and ours.end and theirs.start and theirs.end):
        raise InputError(f"{remote.path if ours.start else run.path} holds no samples")
    if max(ours.start, theirs.start) >= min(ours.end, theirs.end):
        times = (
            f"{s.start:%Y-%m-%d %H:%M:%S} to {s.end:%Y-%m-%d %H:%M:%S}" for s in (ours, theirs)
        )
        raise InputError(
            "the runs do not overlap: this one covers {} UTC, the reference {} UTC".format(*times)
        )
