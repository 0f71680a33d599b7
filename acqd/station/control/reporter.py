"""Everything that a station says by the clock."""

import asyncio
import time

import structlog

from acqd.bus import topics
from acqd.station.clock.keeper import Timekeeper
from acqd.station.config.settings import PublishSettings
from acqd.station.control import systemd
from acqd.station.control.status import StatusSource
from acqd.station.recording.publisher import Publisher
from acqd.station.recording.recorder import Recorder
from acqd.station.recording.streams import Streams
from acqd.station.recording.whereabouts import Whereabouts

TICK_S = 1.25
"""The longest rest. Samples and commands end it, so that a station seldom wakes for this alone."""
TRACE_S, POWER_S, WATCHDOG_S, CLOCK_RECORD_S = 0.95, 5.0, 1.0, 600.0

log = structlog.get_logger()


class Reporter:
    def __init__(
        self,
        settings: PublishSettings,
        recorder: Recorder,
        streams: Streams,
        source: StatusSource,
        keeper: Timekeeper,
        publisher: Publisher,
        whereabouts: Whereabouts,
    ) -> None:
        self._whereabouts = whereabouts
        self._settings, self._recorder, self._streams = settings, recorder, streams
        self._source, self._keeper, self._publisher = source, keeper, publisher
        self._timer: asyncio.Handle | None = None
        self._running: list[str] = []
        self._due_s: dict[str, float] = {}
        self._said: tuple[object, ...] = ()
        self._clipping: set[str] = set()
        self._clock_recorded: tuple[object, ...] = ()

    def start(self) -> None:
        self._timer = asyncio.get_running_loop().call_soon(self._turn)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None

    def wake(self) -> None:
        if self._timer:
            self.stop()
            self.start()

    def follow(self) -> None:
        """After each batch of samples, of which most change nothing that is to be said."""
        due_s = min(self._due_s.get(what, 0) for what in ("trace", "status"))
        if self._timer and (time.monotonic() >= due_s or self._summary() != self._said):
            self._turn()

    def _turn(self) -> None:
        self.stop()
        rest_s = min(TICK_S, self._settings.status_s)
        try:
            self._recorder.advance()
            self._whereabouts.follow(time.monotonic())
            self.tick(time.monotonic())
        except Exception:
            log.exception("reporting failed")
            rest_s = TICK_S
        self._timer = asyncio.get_running_loop().call_later(rest_s, self._turn)

    def tick(self, now_s: float) -> None:
        publish, connected = self._settings, self._publisher.connected
        monitors = self._streams.monitors

        def due(what: str, interval_s: float) -> bool:
            if found := now_s >= self._due_s.get(what, now_s):
                self._due_s[what] = now_s + interval_s
            return found

        if due("status", publish.status_s) or self._summary() != self._said:
            self.publish_status()
        if due("trace", TRACE_S):
            # Made even if it is not sent: that is what lets the monitor drop old samples.
            for trace in [monitor.trace() for monitor in monitors.values()]:
                if trace and publish.monitor and connected:
                    self._publisher.publish(topics.TRACE, trace)
        if publish.monitor and connected and due("power", POWER_S):
            for name in self._running:
                if power := monitors[name].power():
                    self._publisher.publish(topics.POWER, power)
        # A missing device or broker is no reason for a restart; a thread that hangs is.
        if due("watchdog", WATCHDOG_S) and not any(
            worker.stuck for worker in self._recorder.workers
        ):
            systemd.notify(f"WATCHDOG=1\nSTATUS={self._source.state}")
        if session := self._recorder.session:
            clock = self._keeper.health
            if due("clock", CLOCK_RECORD_S) or self._clock_recorded != (session, clock.quality):
                self._clock_recorded = session, clock.quality
                session.writer.record("clock", clock.model_dump())

    def publish_status(self) -> None:
        self._said = self._summary()
        status = self._source.status()
        self._running = list(status.rates_hz)
        self._publisher.publish(topics.STATUS, status, retain=True)
        clipping = {channel.name for channel in status.channels if channel.clipped}
        for name in sorted(clipping - self._clipping):
            self._recorder.announce("clipping", f"{name} is clipping: lower its gain", channel=name)
        self._clipping = clipping

    def _summary(self) -> tuple[object, ...]:
        return (
            self._source.state,
            self._recorder.latest,
            self._source.in_force.settings.site,
            self._source.twins.counts,
        )
