"""Processing a stored run again, beside its live result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TypeVar

from acqd.dsp.coefficients import pair
from acqd.dsp.recording import Item, Layout, SampleBlock
from acqd.dsp.scheme import Scheme
from acqd.errors import InputError
from acqd.estimate.engine import Engine, process
from acqd.estimate.settings import Estimator, Processing
from acqd.estimate.sounding import Sounding
from acqd.formats.atomic import make_folder
from acqd.store import index, results
from acqd.store.coefficients import NO_WINDOW, CoefficientTable, is_wired, received_references
from acqd.store.reader import Run

Entry = TypeVar("Entry")


def reprocess(
    run: Run,
    remote: Run | None = None,
    *,
    single_site: bool = False,
    estimator: Estimator | None = None,
    smooth: bool | None = None,
    scheme: Scheme | None = None,
    out: Path | None = None,
    progress: Callable[[float], object] = lambda share: None,
) -> tuple[Sounding, Path]:
    """Returns the sounding and its folder, which by default is a new one inside the run.

    What is not given is as it was live, and that includes a wired or received reference.
    """
    if out and (out / index.MANIFEST).exists():
        raise InputError(f"{out} is a run folder, whose live result must stay: choose another")
    if remote and single_site:
        raise InputError("give either --remote or --single-site, not both")
    if remote:
        _check_pairing(run, remote)
    make_folder(out or run.path / "reprocessed")

    history = (_adapted(item, scheme, wired=not remote) for item in _history(run, progress))
    received = received_references(run.path)
    if remote:
        theirs = (_adapted(item, scheme, wired=False) for item in remote.recording())
        engine = process(history, theirs, reference=remote.station)
    elif received and not single_site:
        engine = _with_received(history, *received[-1])
    else:
        engine = process(history)
    if smooth is not None:
        engine.processing = replace(engine.processing, smooth=smooth)
    sounding = engine.sounding(estimator, single_site=single_site)
    damage = [f"{each.path}: {text}" for each in (run, remote) if each for text in each.damage]
    sounding = replace(sounding, warnings=(*sounding.warnings, *damage))
    if not len(sounding):
        reasons = "; ".join(sounding.warnings) or "it is too short"
        raise InputError(f"{run.path} gives no period: {reasons}")
    if remote and not sounding.referenced.any():
        raise InputError(
            f"{run.path} and {remote.path} have too few windows in common: they need the same "
            "--scheme, and rates that differ by a power of two"
        )

    folders = (run.path / "reprocessed" / str(n) for n in count(1))
    out = out or next(folder for folder in folders if not folder.exists())
    make_folder(out)
    results.save_sounding(out, "sounding", sounding, run.site, run.channels)
    results.save_archives(out, engine.archives())
    return sounding, out


def _history(run: Run, progress: Callable[[float], object]) -> Iterator[Item | Processing]:
    end, done = run.end, 0
    for item in run.history(until=end):
        yield item
        if isinstance(item, SampleBlock):
            done += item.stop - item.start
            progress(done / sum(end.samples.values()))


def _adapted(item: Entry, scheme: Scheme | None, *, wired: bool) -> Entry | Layout:
    if not isinstance(item, Layout):
        return item
    # Under another name the engine ignores a wired reference, instead of mixing in two.
    ignored = () if wired else ("rx", "ry")
    channels = (
        replace(c, name=f"{c.name} unused") if c.name in ignored else c for c in item.channels
    )
    return replace(item, channels=tuple(channels), scheme=scheme or item.scheme)


def _with_received(history: Iterator[Item | Processing], name: str, path: Path) -> Engine:
    engine, paired = Engine(reference=name), dict[object, int]()
    with index.reading(path) as db:
        table = CoefficientTable(db)
        for output in engine.run(history):
            for local in (each for each in output.coefficients if not is_wired(each)):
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
