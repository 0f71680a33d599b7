"""A run folder's records: one for each part."""

from contextlib import suppress
from pathlib import Path

from acqd.dsp.recording import SampleBlock
from acqd.errors import InputError
from acqd.store import index, trial
from acqd.store.coefficients import received_references
from acqd.store.edits import EditedRun
from acqd.store.reader import Run
from acqd.survey.campaign.records import LeftOut, Record, digest, label_of, stamps
from acqd.survey.campaign.times import Times, union
from acqd.survey.processing import references_of

_NUMBERING_S = 60
"""Samples whose numbers are further than this from their run's times had a wrong date."""


def records_of_run(path: Path, root: Path) -> list[Record | LeftOut]:
    run = EditedRun(path)
    if trial.is_trial(path):
        why = f"it is a trial from setting up; delete its {trial.FILE} if it should count"
        return [LeftOut(label_of(path, root), why, run.site.name)]
    with index.reading(path / index.INDEX) as db:
        layouts = index.last_layouts(db).values()
    if layouts and not any(layout.natural for layout in layouts):
        why = "it holds only a controlled source: see acqd csamt"
        return [LeftOut(label_of(path, root), why, run.site.name)]
    # Two stations may have one name and start in the same second, but not with the same samples.
    blocks = (item for item in Run(path).recording() if isinstance(item, SampleBlock))
    opening = [block.data[:, :16].tolist() for block in filter(None, [next(blocks, None)])]
    rates_hz = tuple(sorted({layout.rate_hz for layout in layouts if layout.natural}))
    edited = [time for edit in run.log for time in (edit.made, edit.undone) if time]
    records: list[Record | LeftOut] = []
    for part in run.parts():
        channels, known = frozenset(channel.name for channel in part.channels), part.corrections
        alike = known.scheme, sorted(known.processing.items())
        records.append(
            Record(
                label=label_of(part.folder, root),
                folder=part.folder,
                site=part.site,
                times=_times(part),
                channels=channels,
                rates_hz=rates_hz,
                identity=digest(run.station, run.name, part.part, opening),
                fingerprint=digest(_state(part), _named_references(part)),
                stored=sum(run.end.samples.values()),
                edited_s=max((time.timestamp() for time in edited), default=0),
                as_reference=digest(*alike) if any(alike) else "",
                settled=known.references is not None,
                referenced_live=bool({"rx", "ry"} <= channels or received_references(path)),
            )
        )
    return records


def _state(run: EditedRun) -> object:
    files = [*run.path.glob("raw/*"), *run.path.glob("reference-*.db")]
    return run.station, run.name, run.fingerprint, run.end, stamps(files)


def _named_references(run: EditedRun) -> object:
    with suppress(InputError):  # processing will say what is wrong with them
        return [stamps([r]) if isinstance(r, Path) else _state(r) for r in references_of(run)]
    return None


def _times(run: EditedRun) -> Times:
    site = run.site
    times = union((a.timestamp(), b.timestamp()) for a, b in (s.times for s in run.spans()))
    if not (times and site.start and site.end):
        return ()
    start_s, end_s = site.start.timestamp(), site.end.timestamp()
    if start_s - _NUMBERING_S <= times[0][0] and times[-1][1] <= end_s + _NUMBERING_S:
        return times
    return union([(start_s, end_s)])
