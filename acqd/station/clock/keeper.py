"""Stands between the instrument and everything else, and puts its samples on UTC."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from acqd.bus.health import ClockHealth, Quality
from acqd.dsp.recording import Item, Layout, SampleBlock
from acqd.hal.clock import ROLLOVER_S, Clock, rollovers
from acqd.hal.events import Event, Notice, TimeMark
from acqd.station.clock.fit import ARRIVALS, PULSES, SENTENCES, Fit
from acqd.station.clock.position import Position
from acqd.station.clock.source import Source
from acqd.station.clock.steering import Steering
from acqd.station.config.settings import ClockSettings

PULSE_ERROR_S = 1e-5
LINK_DELAY_S = 5e-3
"""Allowed for the least delay between taking a sample and its arrival, which is not measurable."""
COARSE_S = 0.05
LOST_AFTER_S = 60.0
HOST_JUMP_S = 0.02
FAR_OFF_S = 1.0
HOLDOVER = "the time source is lost; the clock runs on its last measured drift"


@dataclass
class _Track:
    """One stream's clock."""

    steering: Steering
    fit: Fit | None = None
    stale: bool = False
    """The samples were numbered afresh, so only the fit's drift still holds."""
    error_s: float = 0.0
    """Of the measurements behind the fit."""
    began_s: float = 0.0
    """The start of the newest block, which at high speed may hold many pulses."""

    @property
    def usable(self) -> Fit | None:
        return None if self.stale else self.fit

    def error_at(self, fit: Fit, time_s: float) -> float:
        return self.error_s + fit.drift_error * max(time_s - fit.newest_s, 0)


class Timekeeper:
    """Call `correct` from one thread; `health` and `position` may be read from any."""

    def __init__(self, settings: ClockSettings, clock: Clock | None = None) -> None:
        self.health = ClockHealth(source=settings.source, quality="free")
        self._name, self._clock = settings.source, clock or Clock()
        self.source = None if settings.source == "device" else Source(settings, self._clock)
        self._tracks: dict[str, _Track] = {}
        self._newest: _Track | None = None
        self._host_epoch_s: float | None = None
        self._rolled_over = False

    @property
    def position(self) -> Position | None:
        """Of the time source's GPS receiver, while it has a fix and is on this computer."""
        return self.source.position if self.source else None

    def __enter__(self) -> Self:
        if self.source:
            self.source.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.source:
            self.source.stop()

    def correct(self, events: Iterable[Event]) -> list[Item | Notice]:
        """One read of the instrument, with clock fixes and notices in place of its time marks."""
        out: list[Item | Notice] = [*self._watch_host()]
        host_jumped = bool(out)
        waiting: list[SampleBlock | Notice] = []

        def release() -> None:
            for event in waiting:
                if isinstance(event, SampleBlock):
                    track = self._newest = self._tracks[event.stream]
                    track.began_s = event.start / track.steering.rate_hz
                    out.extend(track.steering.before(event, track.usable))
                out.append(event)
            waiting.clear()

        # A mark follows its blocks; holding them back lets it correct them too.
        for event in events:
            if isinstance(event, TimeMark):
                if event.source == "pps" or not host_jumped:
                    waiting += self._measure(event)
            elif isinstance(event, Layout):
                release()
                self._begin(event)
                out.append(event)
            elif isinstance(event, Notice) and event.kind in ("fault", "clock_step"):
                release()  # the device's time base may start again
                for track in self._tracks.values():
                    track.stale = True
                out.append(event)
            else:
                waiting.append(event)
        release()
        before, self.health = self.health.quality, self._assess()
        if self.health.quality == "holdover" != before:
            out.append(Notice("warning", HOLDOVER))
        elif before == "holdover" and self.health.quality in ("locked", "coarse"):
            out.append(Notice("warning", "the time source is back"))
        return out

    def _begin(self, layout: Layout) -> None:
        track = self._tracks.setdefault(layout.stream, _Track(Steering(layout)))
        track.steering = Steering(layout)
        # Pulses measure the device's own time base, which runs on through a change of band.
        track.stale |= track.fit is not None and track.fit.grade is not PULSES

    def _watch_host(self) -> list[Notice]:
        """The monotonic clock neither jumps nor counts a suspension, so it shows both."""
        first_s, utc_ns = self._clock.monotonic(), self._clock.utc_ns()
        if self._clock.monotonic() - first_s > HOST_JUMP_S / 4:  # this thread was interrupted
            return []
        before_s, self._host_epoch_s = self._host_epoch_s, utc_ns / 1e9 - first_s
        if before_s is None or abs(jump_s := self._host_epoch_s - before_s) < HOST_JUMP_S:
            return []
        if self.source:
            self.source.forget()
        cause = "it was set, or the computer slept" if jump_s > 0 else "it was set"
        return [Notice("warning", f"the computer's clock jumped by {jump_s:+.3f} s: {cause}")]

    def _measure(self, mark: TimeMark) -> list[Notice]:
        track = self._tracks[mark.stream]
        time_s = mark.sample / track.steering.rate_hz
        if mark.source == "pps":
            turns = rollovers(time_s + mark.late_s, self._clock.utc_ns() / 1e9)
            self._rolled_over = turns > 0
            late_s, grade, error_s = mark.late_s + turns * ROLLOVER_S, PULSES, PULSE_ERROR_S
        elif self.source and (reading := self.source.best()):
            late_s, error_s = mark.late_s + reading.offset_s, reading.error_s + LINK_DELAY_S
            grade = SENTENCES if error_s > COARSE_S else ARRIVALS
        else:
            return []
        fit = track.usable
        if fit and fit.grade is grade:
            step_s = fit.add(time_s, late_s)
        elif (
            fit and grade.scatter_s > fit.grade.scatter_s and track.error_at(fit, time_s) < error_s
        ):
            return []  # the crystal still keeps better time than this source
        else:
            track.fit, track.stale = Fit(grade, time_s, late_s, track.fit), False
            step_s = late_s - fit.late_s(time_s) if fit else None
        track.error_s = error_s
        if step_s is None or abs(step_s) < grade.step_s:
            return []
        cause = "a leap second" if _is_leap(step_s, time_s + late_s) else "a clock step"
        message = f"{cause} moved the samples of {mark.stream} by {step_s:+.3f} s against UTC"
        return [Notice("clock_step", message, mark.stream, sample=mark.sample)]

    def _assess(self) -> ClockHealth:
        reading = self.source.best() if self.source else None
        warnings = [reading.note] if reading and reading.note else []
        if self.source and not reading:
            warnings.append(self.source.problem)
        if self._rolled_over:
            warnings.append("the device's GPS date has rolled over; it is being corrected")
        track = self._newest
        if track is None or (fit := track.usable) is None:
            return ClockHealth(source=self._name, quality="free", warnings=warnings)
        error_s, offset_s = track.error_at(fit, track.began_s), fit.late_s(track.began_s)
        quality: Quality = "coarse" if fit.grade is SENTENCES else "locked"
        # Bands that take turns share one crystal, so a measurement on any of them counts.
        heard_s = max(other.usable.newest_s for other in self._tracks.values() if other.usable)
        if track.began_s - heard_s > LOST_AFTER_S + 4 * fit.grade.interval_s:
            quality = "holdover"
            warnings.append(HOLDOVER)
        if abs(offset_s) > FAR_OFF_S:
            warnings.append(
                f"the times in the raw files are {abs(offset_s):.0f} s "
                f"{'early' if offset_s > 0 else 'late'}; processing corrects them"
            )
        return ClockHealth(
            source="device" if fit.grade is PULSES else self._name,
            quality=quality,
            error_s=error_s,
            offset_s=offset_s,
            drift_ppm=fit.drift * 1e6,
            warnings=warnings,
        )


def _is_leap(step_s: float, utc_s: float) -> bool:
    """A whole second, noticed in the first minutes of a month."""
    if abs(abs(step_s) - 1) > 0.3 or not 0 < utc_s < 1e11:
        return False
    time = datetime.fromtimestamp(utc_s + 1, UTC)
    return (time.day, time.hour) == (1, 0) and time.minute < 15
