"""Processing a stored run again, beside its live result."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from acqd.analysis.verdicts import at_least
from acqd.csamt.engine import ReceivingEngine
from acqd.dsp.analyzer import Analyzer
from acqd.dsp.coefficients import Coefficients, pair
from acqd.dsp.recording import Item, Layout, SampleBlock
from acqd.dsp.scheme import Scheme
from acqd.errors import InputError
from acqd.estimate.pairing.offset import LagSearch, TimeOffset, time_offset
from acqd.estimate.settings import Estimator, Processing
from acqd.estimate.sounding import Sounding
from acqd.formats.atomic import make_folder
from acqd.store import index, npz
from acqd.store.coefficients import NO_WINDOW, CoefficientTable, is_wired, received_references
from acqd.store.csamt import csamt_of, save_csamt
from acqd.store.reader import Run
from acqd.survey.corrections import Corrections

ENOUGH_PERIODS = 8
"""With fewer referenced periods the phase cannot vouch for the clocks, and lags are searched."""
SEARCHED_WINDOWS = 2**15


def reprocess(
    run: Run,
    remote: Run | None = None,
    *,
    single_site: bool = False,
    estimator: Estimator | None = None,
    smooth: bool | None = None,
    remove_mains: bool | None = None,
    repair: bool | None = None,
    min_quality: str | None = None,
    scheme: Scheme | None = None,
    corrections: Corrections | None = None,
    out: Path | None = None,
    progress: Callable[[float], object] = lambda share: None,
) -> tuple[Sounding, Path]:
    """Returns the sounding and its folder, which by default is a new one inside the run.

    What is not given is as it was live, and that includes a wired or received reference.
    """
    corrections = corrections or Corrections()
    received = [] if remote or single_site else received_references(run.path)[-1:]
    if out and (out / index.MANIFEST).exists():
        raise InputError(f"{out} is a run folder, whose live result must stay: choose another")
    if remote and single_site:
        raise InputError("give either --remote or --single-site, not both")
    if corrections.clock_ahead_s and not (remote or received):
        raise InputError("--clock-ahead applies only with a remote reference")
    corrections.check(run.channels)
    given = {"estimator": estimator, "smooth": smooth}
    given |= {"remove_mains": remove_mains, "repair": repair}
    settings = {key: value for key, value in given.items() if value is not None}
    ours = _Source(run, corrections, scheme, settings, wired=not (remote or single_site))
    theirs = remote and _Source(remote, Corrections(), scheme, settings, wired=False)
    if theirs:
        _check_pairing(ours, theirs)
    make_folder(out or run.path / "reprocessed")

    history = ours.history(progress)
    offset = None
    if theirs:
        sounding = (engine := _processed(history, theirs)).sounding()
        offset = _offset(sounding, ours, theirs.coefficients())
    elif received:
        sounding = (engine := _with_received(history, *received[0])).sounding()
        offset = _offset(sounding, ours, _received(received[0][1]))
    else:
        sounding = (engine := _processed(history)).sounding()

    damage = (f"{each.path}: {text}" for each in (run, remote) if each for text in each.damage)
    warnings = [*sounding.warnings, *dict.fromkeys(damage), *filter(None, [offset])]
    sounding = replace(sounding, warnings=tuple(warnings))
    controlled = csamt_of(run, engine)
    if not (len(sounding) or (controlled and controlled.curves)):
        warnings += [problem.message for problem in controlled.problems] if controlled else []
        raise InputError(f"{run.path} gives no period: {'; '.join(warnings) or 'it is too short'}")
    if remote and not sounding.referenced.any():
        cause = offset or (
            "they need the same --scheme, rates that differ by a power of two, and sound "
            "magnetometers"
        )
        raise InputError(f"{run.path} and {remote.path} have too few windows that match: {cause}")
    if min_quality and not len(sounding):
        raise InputError(f"--min-quality applies to natural fields, but {run.path} has only CSAMT")
    if min_quality:
        sounding = at_least(sounding, min_quality)

    folders = (run.path / "reprocessed" / str(n) for n in count(1))
    out = out or next(folder for folder in folders if not folder.exists())
    make_folder(out)
    channels = [corrections.channel(channel) for channel in run.channels]
    npz.save_sounding(out, "sounding", sounding, run.site, channels)
    npz.save_archives(out, engine.archives())
    if controlled:
        save_csamt(out, controlled)
    return sounding, out


@dataclass(frozen=True)
class _Source:
    """A run as it is to be processed."""

    run: Run
    corrections: Corrections
    scheme: Scheme | None
    settings: dict[str, Any]
    """Fields of `Processing`, in place of the run's own."""
    wired: bool

    @property
    def name(self) -> str:
        return self.run.station

    def history(
        self, progress: Callable[[float], object] = lambda share: None
    ) -> Iterator[Item | Processing]:
        end, done = self.run.end, 0
        for item in self.corrections.applied(self.run.history(until=end)):
            if isinstance(item, Processing):
                yield replace(item, **self.settings)
            else:
                yield self._adapted(item) if isinstance(item, Layout) else item
            if isinstance(item, SampleBlock):
                done += item.stop - item.start
                progress(done / sum(end.samples.values()))

    def items(self) -> Iterator[Item]:
        return (item for item in self.history() if not isinstance(item, Processing))

    def coefficients(self) -> Iterator[Coefficients]:
        """Of Hx and Hy."""
        analyzer = Analyzer(as_reference=True)
        for item in self.history():
            if isinstance(item, Processing):
                analyzer.cleaning = item.cleaning
            else:
                yield from analyzer.push(item)
        yield from analyzer.flush()

    def _adapted(self, layout: Layout) -> Layout:
        # Under another name the engine ignores a wired reference, instead of mixing in two.
        ignored = () if self.wired else ("rx", "ry")
        channels = (
            replace(c, name=f"{c.name} unused") if c.name in ignored else c for c in layout.channels
        )
        return replace(layout, channels=tuple(channels), scheme=self.scheme or layout.scheme)


def _processed(
    history: Iterator[Item | Processing], theirs: _Source | None = None
) -> ReceivingEngine:
    engine = ReceivingEngine(reference=theirs.name if theirs else None, live=False)
    for _ in engine.run(history, theirs.items() if theirs else None):
        pass
    return engine


def _with_received(history: Iterator[Item | Processing], name: str, path: Path) -> ReceivingEngine:
    engine, paired = ReceivingEngine(reference=name), dict[object, int]()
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


def _received(path: Path) -> Iterator[Coefficients]:
    with index.reading(path) as db:
        yield from CoefficientTable(db).all_remote()


def _offset(sounding: Sounding, ours: _Source, theirs: Iterable[Coefficients]) -> str | None:
    found = time_offset(sounding)
    if found or sounding.referenced.sum() >= ENOUGH_PERIODS:
        return _in_all(found, ours)
    return _searched(ours, theirs)


def _searched(ours: _Source, theirs: Iterable[Coefficients]) -> str | None:
    search = LagSearch(SEARCHED_WINDOWS)
    for remote, side in ((False, ours.coefficients()), (True, theirs)):
        for coefficients in side:
            search.add(coefficients, remote=remote)
    return _in_all(search.offset(), ours)


def _in_all(found: TimeOffset | None, ours: _Source) -> str | None:
    """In words, with what has been allowed for already."""
    allowed_s = ours.corrections.clock_ahead_s
    return found._replace(ahead_s=found.ahead_s + allowed_s).describe() if found else None


def _check_pairing(ours: _Source, theirs: _Source) -> None:
    run, remote = ours.run, theirs.run
    if run.path.samefile(remote.path):
        raise InputError(f"{run.path} cannot be its own reference")
    if not {"hx", "hy"} <= {channel.name for channel in remote.channels}:
        raise InputError(f"{remote.path} has no hx and hy, so it cannot be a reference")
    here, there = run.site, remote.site
    if not (here.start and here.end and there.start and there.end):
        raise InputError(f"{remote.path if here.start else run.path} holds no samples")
    least_s = (here.start - there.end).total_seconds()
    most_s = (here.end - there.start).total_seconds()
    if not least_s < ours.corrections.clock_ahead_s < most_s:
        times = (f"{s.start:%Y-%m-%d %H:%M:%S} to {s.end:%Y-%m-%d %H:%M:%S}" for s in (here, there))
        fault = "the runs do not overlap: this one covers {} UTC, the reference {} UTC"
        offset = _searched(ours, theirs.coefficients())
        raise InputError(fault.format(*times) + (f". But {offset}" if offset else ""))
