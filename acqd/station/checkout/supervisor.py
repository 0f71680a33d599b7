"""Watches the running streams on the instrument's thread, where settings and samples agree."""

import asyncio
from collections.abc import Callable

from acqd.dsp.recording import Layout, SampleBlock
from acqd.station.checkout.calibration import Calibration
from acqd.station.checkout.drift import Drift
from acqd.station.checkout.intervals import Intervals, Slicer
from acqd.station.checkout.report import Check
from acqd.station.checkout.rerange import Change, OriginalGains, Reranger, settings_after
from acqd.station.recording.acquisition import Acquisition, Batch


class Supervisor:
    """Its three callbacks run on the event loop."""

    def __init__(
        self,
        acquisition: Acquisition,
        review: Callable[[], None],
        reranged: Callable[[list[Change], OriginalGains], None],
        resumed: Callable[[str, float], None],
    ) -> None:
        self.calibration, self.reranger = Calibration(), Reranger()
        self.may_rerange: Callable[[], bool] = lambda: False
        self.interrupted_for: str | None = None
        """`resumed` is given it, and the length of the pause, when samples flow again."""
        self._acquisition, self._instrument = acquisition, acquisition.instrument
        self._review, self._reranged, self._resumed = review, reranged, resumed
        self._later = acquisition.after_batch
        self._slicer, self._drift = Slicer(self._instrument), Drift()
        self._flowing = asyncio.Event()
        self._rates_hz: dict[str, float] = {}
        self._until_s: float | None = None
        self._uncalibrated: dict[str, list[str]] = {}
        acquisition.watch = self._watch

    def use(self, calibration: Calibration) -> None:
        """On the instrument's thread, or before that starts."""
        self.calibration, self._uncalibrated = calibration, {}
        self._instrument.change(corrections=calibration.correction)

    async def next_samples(self) -> None:
        self._flowing.clear()
        await self._flowing.wait()

    def checks(self) -> list[Check]:
        checks = [check for check in self._drift.checks.values() if check]
        for band, names in self._uncalibrated.items():
            message = (
                f"the calibration does not cover {', '.join(names)} as now set in band {band}, so "
                "the nominal response is used: calibrate again"
            )
            checks += [Check.of("calibration", "warning", message, *names)] if names else []
        return checks

    def _watch(self, batch: Batch) -> None:
        for item in batch:
            if isinstance(item, Layout):
                self._rates_hz[item.stream] = float(item.rate_hz)
                self._find_uncalibrated(item.stream)
            elif isinstance(item, SampleBlock):
                self._follow(item)
        if fresh := self._slicer.take(batch):
            for intervals in fresh:
                self._drift.take(intervals)
            if self.may_rerange():
                self._rerange(fresh)
            self._later(self._review)

    def _follow(self, block: SampleBlock) -> None:
        rate_hz = self._rates_hz[block.stream]
        if self.interrupted_for and self._until_s is not None:
            pause_s = max(block.start / rate_hz - self._until_s, 0)
            self._later(self._resumed, self.interrupted_for, pause_s)
        self.interrupted_for, self._until_s = None, block.stop / rate_hz
        if not self._flowing.is_set():
            self._later(self._flowing.set)

    def _find_uncalibrated(self, stream: str) -> None:
        measured = {curve.input for curve in self.calibration.curves}
        names = [
            name
            for name, chain in self._instrument.chains.get(stream, {}).items()
            if chain.input in measured and not self.calibration.curve_for(chain)
        ]
        self._uncalibrated = self._uncalibrated | {stream: names}  # another thread reads it

    def _rerange(self, fresh: list[Intervals]) -> None:
        acquisition, instrument = self._acquisition, self._instrument
        if changes := self.reranger.take(fresh, acquisition.bands, instrument.channels):
            instrument.stop()  # the next step starts it again, and so begins a new layout
            acquisition.bands, channels = settings_after(changes, acquisition.bands)
            instrument.change(channels)
            self.interrupted_for = "re-ranging"
            self._later(self._reranged, changes, self.reranger.originals)
