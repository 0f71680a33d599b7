"""The work on samples, which any process may do. Each task leaves its result in a folder."""

import json
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from acqd.dsp.coefficients import Band, Coefficients, pair
from acqd.dsp.recording import Channel, Item, Layout
from acqd.errors import InputError
from acqd.estimate.engine import Engine
from acqd.estimate.pairing.offset import LagSearch, TimeOffset, time_offset
from acqd.estimate.pairing.rates import ReferenceAnalyzer
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Sounding
from acqd.formats.atomic import replacing
from acqd.formats.series.playback import Playback
from acqd.store import index, npz
from acqd.store.coefficients import NO_WINDOW, REMOTE, SCHEMA, CoefficientTable
from acqd.store.edits import Edit, EditedRun
from acqd.survey.campaign.records import Record
from acqd.survey.occupation import Occupation
from acqd.survey.processing import ENOUGH_PERIODS, SEARCHED_WINDOWS, unannotated

DONE = "done.json"
"""Is written last, so a folder without it holds nothing."""
NO_PERIOD = "it gives no period"
_COEFFICIENTS = "coefficients.db"
_MOST_WARNINGS = 30


class Estimate(NamedTuple):
    """A site's sounding against one reference, or on its own."""

    sounding: Sounding
    channels: tuple[Channel, ...]
    offset: TimeOffset | None


@dataclass(frozen=True)
class Transformed:
    """A reference's coefficients."""

    name: str
    folder: Path


class _Reader:
    """A site's records as one history, without a wired reference unless `wired`."""

    def __init__(
        self, records: Sequence[Record], alike: Edit | None = None, wired: bool = False
    ) -> None:
        self._records, self._wired = records, wired
        runs = [EditedRun(record.folder) for record in records if not record.setup]
        self.runs = [run.under([*run.log, alike]) for run in runs] if alike else runs
        self._occupation = Occupation(self.runs) if runs else None
        self._warnings: dict[str, None] = {}
        self._channels: tuple[Channel, ...] = ()

    def history(self) -> Iterator[Item | Processing]:
        if self._occupation:
            yield from self._occupation.history()
            return
        for setup, group in groupby(self._records, lambda record: record.setup):
            assert setup
            playback = Playback([file for r in group for file in r.files], setup, self._warn)
            if unknown := setup.named - playback.names:
                names = ", ".join(sorted(unknown))
                self._warn(f"site.toml describes {names}, which the files do not hold")
            for item in playback:
                if isinstance(item, Layout):
                    self._channels = item.channels
                    item = replace(item, channels=tuple(map(self._named, item.channels)))
                yield item

    def _named(self, channel: Channel) -> Channel:
        unused = channel.name in ("rx", "ry") and not self._wired
        return replace(channel, name=f"{channel.name} unused") if unused else channel

    def _warn(self, text: str) -> None:
        if len(self._warnings) < _MOST_WARNINGS:
            self._warnings[text] = None

    @property
    def channels(self) -> Sequence[Channel]:
        return self._occupation.channels if self._occupation else self._channels

    @property
    def warnings(self) -> list[str]:
        damage = (f"{run.path}: {text}" for run in self.runs for text in run.damage)
        return [*self._warnings, *dict.fromkeys(damage)]

    @property
    def notes(self) -> list[str]:
        return self._occupation.notes() if self._occupation else []


def transform(
    records: Sequence[Record], user: Record, rates_hz: Sequence[Fraction], to: Path
) -> None:
    """Stores Hx and Hy as coefficients, cut and cleaned as for `user` and all like it."""
    known = None if user.setup else EditedRun(user.folder).corrections
    reader = _Reader(records, Edit(scheme=known.scheme, **known.processing) if known else None)
    analyzer, newest = ReferenceAnalyzer(rates_hz), dict[Band, int]()
    to.mkdir(parents=True, exist_ok=True)
    with replacing(to / _COEFFICIENTS) as draft, closing(sqlite3.connect(draft)) as db:
        db.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {SCHEMA}")
        table = CoefficientTable(db)
        for each in analyzer.run(reader.history()):
            # Two streams may form the same band.
            new = each.take(each.windows > newest.get(each.band, NO_WINDOW))
            if len(new.windows):
                table.add(replace(new.select("hx", "hy"), stream=REMOTE))
                newest[each.band] = int(new.windows[-1])
        db.commit()
    warnings = [f"the reference's {text}" for text in analyzer.health.warnings()]
    _finish(to, warnings=[*warnings, *reader.warnings])


def estimate(records: Sequence[Record], reference: Transformed | None, to: Path) -> None:
    """Without a reference, a run has the one that its edits name, or that it had live."""
    reader, offset = _Reader(records, wired=not reference), None
    if reader.runs and not reference:
        found = unannotated(reader.runs)
        sounding, channels = found.sounding, tuple(found.channels)
        offset = time_offset(sounding)
    else:
        engine = Engine(reference=reference.name if reference else None, live=False)
        outputs = engine.run(reader.history())
        local = (each for output in outputs for each in output.coefficients)
        theirs = []
        if reference:
            _pair(local, reference, engine.push_pairs)
            theirs = json.loads((reference.folder / DONE).read_bytes())["warnings"]
        for _ in local:
            pass
        sounding, channels = engine.sounding(), tuple(reader.channels)
        warnings = (*reader.warnings, *sounding.warnings, *theirs)
        sounding = replace(sounding, warnings=warnings, notes=(*sounding.notes, *reader.notes))
        offset = _offset(sounding, records, reference) if reference else None
    if not len(sounding):
        causes = "; ".join(sounding.warnings) or "no output channel follows hx and hy"
        raise InputError(f"{NO_PERIOD}: {causes}")
    if offset and reader.runs:
        offset = offset._replace(ahead_s=offset.ahead_s + reader.runs[0].corrections.clock_ahead_s)
    to.mkdir(parents=True, exist_ok=True)
    npz.save_sounding(to, "sounding", sounding, records[0].site, channels)
    _finish(to, layout=Layout(Fraction(1), channels).to_json(), offset=offset)


def load_estimate(folder: Path) -> Estimate:
    done = json.loads((folder / DONE).read_bytes())
    offset = done["offset"] and TimeOffset(*done["offset"])
    sounding = npz.load_sounding(folder / "sounding.npz")
    return Estimate(sounding, Layout.from_json(done["layout"]).channels, offset)


def _pair(
    local: Iterator[Coefficients], reference: Transformed, push: Callable[[Coefficients], object]
) -> None:
    with index.reading(reference.folder / _COEFFICIENTS) as db:
        table = CoefficientTable(db)
        for ours in local:
            for theirs in table.remote_for(ours):
                if len((pairs := pair(ours, theirs)).windows):
                    push(pairs)


def _offset(
    sounding: Sounding, records: Sequence[Record], reference: Transformed
) -> TimeOffset | None:
    if (found := time_offset(sounding)) or sounding.referenced.sum() >= ENOUGH_PERIODS:
        return found
    search, last = LagSearch(SEARCHED_WINDOWS), dict[Band, int]()
    for ours in ReferenceAnalyzer().run(_Reader(records).history()):
        search.add(ours, remote=False)
        last[ours.band] = int(ours.windows[-1])
    with index.reading(reference.folder / _COEFFICIENTS) as db:
        for theirs in CoefficientTable(db).all_remote():
            # The search keeps the newest windows, and the reference may go on for weeks.
            wanted = theirs.windows < last.get(theirs.band, NO_WINDOW) + SEARCHED_WINDOWS // 4
            if wanted.any():
                search.add(theirs.take(wanted), remote=True)
    return search.offset()


def _finish(folder: Path, **facts: object) -> None:
    with replacing(folder / DONE) as draft:
        draft.write_text(json.dumps(facts), encoding="utf-8")
