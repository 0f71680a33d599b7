"""A reference's coefficients in a station's own windows, whatever the two rates are.

Rates that differ by a power of two form the same windows. For any other, the reference is
resampled. The station never is, so its periods do not depend on its reference.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction

from acqd.dsp.analyzer import Analyzer, Cleaning
from acqd.dsp.coefficients import Coefficients
from acqd.dsp.flaws import Health
from acqd.dsp.recording import ClockFix, Item, Layout
from acqd.dsp.resampler import resampled_plan
from acqd.estimate.settings import Processing

_MOST_RAISED = Fraction(4, 3)
"""Up to this factor, a higher rate's 6th harmonic still lies within the reference's own bands."""


def odd_part(rate_hz: Fraction) -> Fraction:
    """The same for all rates that differ by a power of two."""
    above, below = rate_hz.as_integer_ratio()
    return Fraction(above // (above & -above), below // (below & -below))


def pairing_rates(
    reference_hz: Collection[Fraction], station_hz: Collection[Fraction]
) -> dict[Fraction, set[Fraction]]:
    """For each of the reference's rates, those at which it is to be analyzed."""

    def nearest(among: Collection[Fraction], to: Fraction) -> Fraction:
        return min(among, key=lambda rate: (abs(math.log(rate / to)), rate))

    def resampled(own: Fraction, rate: Fraction) -> Fraction:
        while rate > own * _MOST_RAISED:
            rate /= 2
        return rate

    if not (reference_hz and station_hz):
        return {own: {own} for own in reference_hz}
    shared = {odd_part(rate) for rate in station_hz}
    found = {own: {own} if odd_part(own) in shared else set() for own in reference_hz}
    for rate in station_hz:
        if odd_part(own := nearest(reference_hz, rate)) != odd_part(rate):
            found[own].add(resampled(own, rate))
    # The nearest may come only in bursts, so none goes unused.
    return {own: to or {resampled(own, nearest(station_hz, own))} for own, to in found.items()}


class ReferenceAnalyzer:
    """Turns a reference's Hx and Hy into coefficients for a station at the given rates.

    Without any, they are in the reference's own windows.
    """

    def __init__(
        self, station_hz: Iterable[Fraction] = (), *, only_resampled: bool = False
    ) -> None:
        self.health = Health()
        self.cleaning = Cleaning()
        """May be replaced at any time."""
        self.batch = 1
        """As an `Analyzer` has it."""
        self._station_hz, self._only_resampled = set(station_hz), only_resampled
        self._layouts: dict[str, Layout] = {}
        self._fixes: dict[str, list[ClockFix]] = {}
        """The one in force and those to come, for an analyzer that joins in mid-stream."""
        self._analyzers: dict[str, dict[Fraction, Analyzer]] = {}
        """By stream, and by the rate at which they analyze it."""
        self._ended: list[Coefficients] = []

    def serve(self, station_hz: Iterable[Fraction]) -> None:
        """Add rates, for the samples that are still to come."""
        self._station_hz.update(station_hz)
        self._arrange()

    def push(self, item: Item) -> list[Coefficients]:
        if isinstance(item, Layout):
            self._ended += self.catch_up()
            self._layouts[item.stream], self._fixes[item.stream] = item, []
            self._arrange(item.stream)
        elif isinstance(item, ClockFix):
            self._fixes[item.stream].append(item)
        else:
            fixes = self._fixes[item.stream]
            del fixes[: max(0, sum(fix.sample <= item.stop for fix in fixes) - 1)]
        found, self._ended = self._ended, []
        for analyzer in self._analyzers[item.stream].values():
            analyzer.cleaning = self.cleaning
            analyzer.batch = self.batch if len(self._layouts) == 1 else 1
            found += analyzer.push(item)
        return found

    def catch_up(self) -> list[Coefficients]:
        return [each for analyzer in self._all() for each in analyzer.catch_up()]

    def flush(self) -> list[Coefficients]:
        found, self._ended = self._ended, []
        return found + [each for analyzer in self._all() for each in analyzer.flush()]

    def _all(self) -> list[Analyzer]:
        return [each for by_rate in self._analyzers.values() for each in by_rate.values()]

    def take(self, entry: Item | Processing) -> list[Coefficients]:
        """An entry of a run's history."""
        if isinstance(entry, Processing):
            self.cleaning = entry.cleaning
            return []
        return self.push(entry)

    def run(self, history: Iterable[Item | Processing]) -> Iterator[Coefficients]:
        for entry in history:
            yield from self.take(entry)
        yield from self.flush()

    def _arrange(self, laid_out: str | None = None) -> None:
        """The stream `laid_out` is about to be given its layout."""
        natural = {layout.rate_hz for layout in self._layouts.values() if layout.natural}
        rates_hz = pairing_rates(natural, self._station_hz)
        for stream, layout in self._layouts.items():
            own = layout.rate_hz
            wanted = [
                rate
                for rate in sorted(rates_hz[own] if layout.natural else {own})
                if (not self._only_resampled if rate == own else self._can_give(layout, rate))
            ]
            analyzers = self._analyzers.setdefault(stream, {})
            for rate in sorted(analyzers.keys() - wanted):
                self._ended += analyzers.pop(rate).flush()
            for rate in (rate for rate in wanted if rate not in analyzers):
                analyzer = analyzers[rate] = Analyzer(as_reference=True, rate_hz=rate)
                analyzer.health = self.health
                past: list[Item] = [] if stream == laid_out else [layout, *self._fixes[stream]]
                for item in past:
                    analyzer.push(item)

    def _can_give(self, layout: Layout, rate_hz: Fraction) -> bool:
        """A live reference may have streams without coils. Elsewhere that is an error."""
        if self._only_resampled and not {"hx", "hy"} <= set(layout.names):
            return False
        return bool(resampled_plan(layout, rate_hz))
