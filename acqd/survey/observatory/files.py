"""A reference that was not recorded by acqd, for runs that were."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path

from acqd.dsp.coefficients import Coefficients
from acqd.dsp.recording import Item, Layout
from acqd.dsp.scheme import Fft, Harmonics, Heterodyne, Scheme
from acqd.estimate.pairing.rates import ReferenceAnalyzer
from acqd.estimate.sounding import Site
from acqd.formats.series.playback import Playback
from acqd.formats.series.setup import Setup
from acqd.store import index
from acqd.store.edits import EditedRun


class ReferenceFiles:
    """Files of one station that tell their own times and units, cut into windows like `user`."""

    def __init__(self, paths: Sequence[Path], user: EditedRun) -> None:
        self._paths, self._setup = paths, Setup(scheme=_scheme_of(user))
        self._warnings: dict[str, None] = {}
        self.name = self._open().site.name

    def __str__(self) -> str:
        return ", ".join(map(str, self._paths))

    def _open(self) -> Playback:
        return Playback(list(map(str, self._paths)), self._setup, self._warnings.setdefault)

    @cached_property
    def site(self) -> Site:
        for _ in (playback := self._open()):  # only the rows tell when they end
            pass
        return playback.site

    def warnings(self) -> list[str]:
        return list(self._warnings)

    def items(self) -> Iterator[Item]:
        return iter(self._open())

    def coefficients(self, rates_hz: Iterable[Fraction] = ()) -> Iterator[Coefficients]:
        return ReferenceAnalyzer(rates_hz).run(self.items())


def by_name(paths: Iterable[Path], user: EditedRun) -> list[ReferenceFiles]:
    """An observatory's daily files count as one reference."""
    groups: dict[str, list[Path]] = {}
    for path in {path.resolve(): path for path in paths}.values():
        groups.setdefault(ReferenceFiles([path], user).name, []).append(path)
    return [ReferenceFiles(group, user) for group in groups.values()]


def _scheme_of(run: EditedRun) -> Scheme:
    """That of its slowest band. A count of levels means other periods at another rate."""
    with index.reading(run.path / index.INDEX) as db:
        layouts: list[Layout] = [each for each in index.last_layouts(db).values() if each.natural]
    slowest = min(layouts, key=lambda layout: layout.rate_hz, default=None)
    scheme = run.corrections.scheme or (slowest.scheme if slowest else Harmonics())
    if isinstance(scheme, Harmonics | Fft):
        return replace(scheme, levels=None)
    return scheme if isinstance(scheme, Heterodyne) else Harmonics()
