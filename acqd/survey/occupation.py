"""The runs that one site recorded one after another, read as one recording."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, pairwise

from acqd.analysis.distance import distance_m
from acqd.dsp.coefficients import Coefficients
from acqd.dsp.recording import FIELDS, Channel, Item, Layout, SampleBlock
from acqd.errors import InputError
from acqd.estimate.pairing.rates import ReferenceAnalyzer
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site
from acqd.store.edits import EditedRun
from acqd.store.edits.history import renumbered

SAME_SITE_M = 200.0
"""Runs that lie further apart are not stacked."""

History = Iterator[Item | Processing]


class Occupation:
    """The earliest run gives the site's name and axes. Unless `wired`, rx and ry are set aside."""

    def __init__(self, runs: Sequence[EditedRun], *, wired: bool = False, name: str = "") -> None:
        dated = sorted(((run, run.site) for run in runs), key=lambda each: _start_s(each[1]))
        self.runs, self._sites = [run for run, _ in dated], [site for _, site in dated]
        self.name = name or self.runs[0].station
        self._wired = wired
        self._channels: dict[str, Channel] = {}
        for (one, here), (other, there) in pairwise(dated):
            if not (here.end and there.start):
                raise InputError(f"{(other if here.end else one).folder} holds no samples")
            if there.start < here.end:
                fault = "recorded at the same time, so they are not runs of one site"
                raise InputError(f"{one.folder} and {other.folder} {fault}; is one a --remote?")
        for (one, here), (other, there) in combinations(dated, 2):
            if (apart_m := distance_m(here, there) or 0) > SAME_SITE_M:
                fault = f"lie {apart_m:.0f} m apart, so they are not runs of one site"
                remedy = "`acqd edit RUN --position` corrects a wrong position"
                raise InputError(f"{one.folder} and {other.folder} {fault}; {remedy}")

    def __str__(self) -> str:
        return ", ".join(str(run.folder) for run in self.runs)

    @property
    def site(self) -> Site:
        first = self._sites[0]
        placed = next((site for site in self._sites if site.latitude_deg is not None), first)
        return replace(
            first,
            latitude_deg=placed.latitude_deg,
            longitude_deg=placed.longitude_deg,
            elevation_m=placed.elevation_m,
            end=self._sites[-1].end,
            notes="\n".join(dict.fromkeys(site.notes for site in self._sites if site.notes)),
        )

    @property
    def channels(self) -> list[Channel]:
        """As last described in what has been read."""
        last = self.runs[-1].channels
        ohms = {channel.name: channel.contact_ohms for channel in last}
        return [replace(c, contact_ohms=ohms.get(c.name)) for c in self._channels.values()] or last

    def notes(self) -> list[str]:
        names = ", ".join(run.label for run in self.runs)
        return [f"stacked {len(self.runs)} runs: {names}"] if len(self.runs) > 1 else []

    def warnings(self) -> list[str]:
        names = list(dict.fromkeys(site.name for site in self._sites))
        return [f"runs of different names were stacked: {', '.join(names)}"] if names[1:] else []

    def histories(
        self, progress: Callable[[float], object] = lambda share: None
    ) -> Iterator[tuple[EditedRun, History]]:
        ends = [run.end for run in self.runs]
        total = sum(span.stop - span.start for run in self.runs for span in run.spans())
        done = 0
        fields: dict[str, set[str]] = {}

        def adapted(history: History, turn_deg: float) -> History:
            nonlocal done
            for item in renumbered(history):
                yield self._adapted(item, turn_deg, fields) if isinstance(item, Layout) else item
                if isinstance(item, SampleBlock):
                    done += item.stop - item.start
                    progress(done / max(total, done))

        for run, site, end in zip(self.runs, self._sites, ends, strict=True):
            turn_deg = site.declination_deg - self._sites[0].declination_deg
            yield run, adapted(run.history(until=end), turn_deg)

    def history(self, progress: Callable[[float], object] = lambda share: None) -> History:
        return (item for _, history in self.histories(progress) for item in history)

    def items(self) -> Iterator[Item]:
        return (item for item in self.history() if not isinstance(item, Processing))

    @property
    def rates_hz(self) -> set[Fraction]:
        return {span.rate_hz for run in self.runs for span in run.spans()}

    def coefficients(self, rates_hz: Iterable[Fraction] = ()) -> Iterator[Coefficients]:
        """Of Hx and Hy, in the windows of a station at `rates_hz` if they are given."""
        return ReferenceAnalyzer(rates_hz).run(self.history())

    def _adapted(self, layout: Layout, turn_deg: float, fields: dict[str, set[str]]) -> Layout:
        channels = [
            replace(c, azimuth_deg=c.bearing_deg + turn_deg)
            if turn_deg and c.name in FIELDS and c.name != "hz"
            else c
            for c in layout.channels
        ]
        self._channels |= {channel.name: channel for channel in channels}
        # Under another name the engine ignores a wired reference, instead of mixing in two.
        ignored = () if self._wired else ("rx", "ry")
        channels = [
            replace(c, name=f"{c.name} unused") if c.name in ignored else c for c in channels
        ]
        used = {c.name for c in channels} & {*FIELDS}
        if len(self.runs) > 1 and (odd := used ^ fields.setdefault(layout.stream, used)):
            fault = f"only some of them have {', '.join(sorted(odd))}"
            raise InputError(f"{self} cannot be stacked: {fault}; process them one by one")
        return replace(layout, channels=tuple(channels))


def by_station(remotes: Sequence[EditedRun]) -> list[Occupation]:
    """The references among these runs. Those of one station at one site count as one."""
    groups: dict[tuple[str, str], list[EditedRun]] = {}
    for run in {run.folder.resolve(): run for run in remotes}.values():
        groups.setdefault((run.station, run.site.name), []).append(run)
    sites = Counter(station for station, _ in groups)
    found = []
    for (station, site), runs in groups.items():
        name = station if sites[station] == 1 else f"{station} at {site}"
        try:
            found.append(Occupation(runs, name=name))
        except InputError:  # they share only their names
            found += [Occupation([run], name=str(run.folder)) for run in runs]
    return found


def _start_s(site: Site) -> float:
    return site.start.timestamp() if site.start else math.inf
