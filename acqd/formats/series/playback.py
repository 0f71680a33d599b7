"""One station's files, of any kinds and rates, as a recording."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from fractions import Fraction

from acqd.analysis.distance import distance_m
from acqd.dsp.recording import Channel, Item, Layout, SampleBlock
from acqd.dsp.retime import resample
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.formats.series.files import read_sources
from acqd.formats.series.fills_and_rails import with_rails
from acqd.formats.series.join import first_sample, interleave, join, on_grid
from acqd.formats.series.names import check_labels, held
from acqd.formats.series.setup import Calibrator, Setup
from acqd.formats.series.source import Hints, Source

_EPOCH = datetime.fromtimestamp(0, UTC)
_SAME_PLACE_M = 300


def _sources(files: Sequence[str], hints: Hints, start: datetime | None) -> list[Source]:
    sources = read_sources(files, hints)
    check_labels(files[0], hints)
    if not sources:
        raise InputError(f"{files[0]}: there are no magnetic or electric samples{held(hints)}")
    if start and all(source.dated for source in sources) and not hints.reference:
        hints.warn(f"{files[0]} tells its own date, so --start is not used for it")
    if start:
        shift = Fraction((start - _EPOCH) // timedelta(microseconds=1), 10**6)
        sources = [s if s.dated else replace(s, start_s=s.start_s + shift) for s in sources]
    return sources


def _without_strays(sources: list[Source], warn: Callable[[str], None]) -> list[Source]:
    """Beside whole records, one at another rate that lacks a coil and adds nothing is of no use."""
    names: dict[tuple[Fraction, str], set[str]] = defaultdict(set)
    for source in sources:
        names[source.rate_hz, source.stream] |= {channel.name for channel in source.channels}
    whole = {key for key, own in names.items() if {"hx", "hy"} <= own}
    known = {name for key in whole for name in names[key]}
    strays = {key for key, own in names.items() if key not in whole and own <= known}
    examples = {(s.rate_hz, s.stream): s.path for s in reversed(sources)}
    for key in sorted(strays):
        warn(
            f"the record at {float(key[0]):g} Hz, as in {examples[key]}, is left out: "
            f"it needs hx and hy, but has only {', '.join(sorted(names[key]))}"
        )
    return [source for source in sources if (source.rate_hz, source.stream) not in strays]


def main_site(sources: Sequence[Source], warn: Callable[[str], None]) -> Site:
    """The one with the most samples. Files from another place are probably a mix-up."""
    samples = Counter[Site]()
    for source in sources:
        samples.update({source.site: source.samples} if source.site else {})
    site = max(samples, key=samples.__getitem__, default=Site(name=sources[0].path.stem))
    for source in sources:
        if source.site and (apart_m := distance_m(site, source.site) or 0) > _SAME_PLACE_M:
            warn(
                f"{source.path} was recorded {apart_m:.0f} m from {site.name}; is it of this site?"
            )
            break
    return site


class Playback:
    """With `local`, this is its remote reference, and takes the setup's rx and ry."""

    def __init__(
        self,
        files: Sequence[str],
        setup: Setup,
        warn: Callable[[str], None],
        local: "Playback | None" = None,
    ) -> None:
        self._setup, self._warn, self._local = setup, warn, local
        hints = Hints(
            rate_hz=setup.rate_hz, columns=setup.columns, reference=bool(local), warn=warn
        )
        sources = _without_strays(_sources(files, hints, setup.start), warn)
        self.names = {channel.name for source in sources for channel in source.channels}
        self._check(sources, files[0], hints)
        self._site = main_site(sources, warn)
        calibrate = Calibrator(setup, warn)
        self._sources = [calibrate(*self._as_known(source)) for source in sources]
        self.expected = sum(source.samples for source in self._sources)
        self.read = 0
        """Samples so far, out of roughly `expected`."""
        self.channels: tuple[Channel, ...] = ()
        self.span_s = (math.inf, -math.inf)
        """From the first to the last sample so far, in seconds since the epoch."""

    @property
    def dated(self) -> bool:
        return self._sources[0].dated

    @property
    def site(self) -> Site:
        if not self.dated or not self.channels:
            return self._site
        start, end = (_EPOCH + timedelta(seconds=seconds) for seconds in self.span_s)
        return replace(self._site, start=start, end=end)

    def _check(self, sources: list[Source], name: str, hints: Hints) -> None:
        everything = sources + (self._local._sources if self._local else [])
        if undated := next((s for s in everything if not s.dated), None):
            for other in (source for source in everything if source.dated):
                raise InputError(
                    f"{undated.path} tells no date, so it cannot be joined with {other.path}; "
                    "give the time of its first sample with --start"
                )
        rate_hz = self._setup.rate_hz
        if (
            rate_hz
            and not self._local
            and all(abs(s.rate_hz / rate_hz - 1) > 1e-6 for s in sources)
        ):
            raise InputError(
                f"{sources[0].path} is sampled at {float(sources[0].rate_hz):.9g} Hz by its own "
                f"account, not {float(rate_hz):.9g} Hz; leave out --rate"
            )
        if not {"hx", "hy"} <= self.names:
            raise InputError(
                f"{name}: needs hx and hy, but has only {', '.join(sorted(self.names))}"
                + held(hints)
            )

    def _as_known(self, source: Source) -> tuple[Source, dict[str, str]]:
        """The source and the names under which the setup describes its channels."""
        if not self._local:
            return source, {}
        # A file that says nothing about itself is laid out and calibrated like the local one.
        plain = source.site is None and not source.raw and not self._setup.named & {"rx", "ry"}
        keys = {"hx": "hx", "hy": "hy"} if plain else {"hx": "rx", "hy": "ry"}
        others = {c.name: "" for c in source.channels if c.name not in keys}
        raw = {name: unit for name, unit in source.raw.items() if name in keys}
        return replace(source, raw=raw), keys | others

    def _streams(self) -> dict[tuple[Fraction, str], list[Source]]:
        """Sources by rate. Channels that come only at another rate join those that lack them."""
        streams: dict[tuple[Fraction, str], list[Source]] = defaultdict(list)
        for source in self._sources:
            if not self._local or {"hx", "hy"} & {channel.name for channel in source.channels}:
                streams[source.rate_hz, source.stream].append(source)
        names = [
            {c.name for source in group for c in source.channels} for group in streams.values()
        ]
        if len(streams) > 1 and sum(map(len, names)) == len(set().union(*names)):
            rate_hz = min(streams)[0]
            sources = [source for group in streams.values() for source in group]
            return {(rate_hz, ""): [_at_rate(source, rate_hz) for source in sources]}
        return streams

    @property
    def rates_hz(self) -> set[Fraction]:
        return {rate_hz for rate_hz, _ in self._streams()}

    def __iter__(self) -> Iterator[Item]:
        streams = []
        for (rate_hz, path), sources in (groups := self._streams()).items():
            name = "main" if len(groups) == 1 else f"{path} {float(rate_hz):g} Hz".strip()
            items = with_rails(join([self._counted(s) for s in sources], name, self._warn))
            streams.append((rate_hz, self._watch(items, rate_hz)))
        return interleave(streams)

    def _counted(self, source: Source) -> Source:
        def blocks() -> Iterator[SampleBlock]:
            for block in source.blocks():
                self.read += block.stop - block.start
                yield block

        return replace(source, blocks=blocks)

    def _watch(self, items: Iterator[Item], rate_hz: Fraction) -> Iterator[Item]:
        for item in items:
            if isinstance(item, Layout):
                self.channels = item.channels
                item = replace(item, scheme=self._setup.scheme)
            elif isinstance(item, SampleBlock):
                first, last = self.span_s
                self.span_s = (
                    min(first, float(item.start / rate_hz)),
                    max(last, float(item.stop / rate_hz)),
                )
            yield item


def _at_rate(source: Source, rate_hz: Fraction) -> Source:
    if source.rate_hz == rate_hz:
        return source
    first = math.floor(first_sample(source) * rate_hz / source.rate_hz)

    def blocks() -> Iterator[SampleBlock]:
        for item in resample(with_rails(join([source], "", lambda _: None)), rate_hz):
            if isinstance(item, SampleBlock):
                yield SampleBlock(item.start - first, item.data)

    return replace(
        source,
        rate_hz=rate_hz,
        channels=tuple(replace(channel, rails=None) for channel in on_grid(source)),
        blocks=blocks,
        start_s=first / rate_hz,
    )
