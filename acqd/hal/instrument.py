"""The hardware of one station, as streams that survive its faults."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Self

from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.hal.clock import Clock
from acqd.hal.events import CodingChanged, DeviceError, Event, Notice
from acqd.hal.rack import Chain, Corrections, Plan, Rack
from acqd.hal.registry import make_device
from acqd.hal.roles import Chunk, Input, Pulse, Tone
from acqd.hal.settings import BandSetup, ChannelSettings, DeviceSettings
from acqd.hal.stream import Stream

POLL_S = 0.1
"""The longest that a driver is left waiting, and so the time that an interruption takes."""
FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 10.0
MOST_VALUES_A_READ = 1 << 19


class Instrument:
    """One thread at a time may use it, except that any may call `interrupt`.

    `sensors` replace channels' nominal sensors (field to mV), and what `corrections` gives for
    a nominal chain multiplies it. Making one checks the settings and touches no hardware.
    """

    def __init__(
        self,
        devices: Mapping[str, DeviceSettings],
        channels: Mapping[str, ChannelSettings],
        *,
        sensors: Mapping[str, Response] | None = None,
        corrections: Corrections | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.clock = clock or Clock()
        self._rack = Rack({n: make_device(n, d, self.clock) for n, d in devices.items()})
        self._plan = Plan(dict(channels), dict(sensors or {}), corrections)
        self._rack.check(self._plan)
        self._open = False
        self._streams: dict[int, Stream] = {}  # those that are running, by path
        self._latest: dict[str, Stream] = {}
        self._heard: dict[int, float] = {}
        self._events: list[Event] = []
        self._wake = threading.Event()
        self._fault: str | None = None
        self._retry_s = self._retry_at = 0.0

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def channels(self) -> Mapping[str, ChannelSettings]:
        return self._plan.channels

    @property
    def bands(self) -> Mapping[str, BandSetup]:
        """What was last started, by stream; empty when stopped."""
        return self._plan.bands

    @property
    def chains(self) -> dict[str, dict[str, Chain]]:
        """The running streams' channels, by stream and name."""
        return {stream.name: stream.chains for stream in self._streams.values()}

    def check(self, bands: Mapping[str, BandSetup]) -> None:
        """Raises what `start` would, as far as that can be told without the hardware."""
        self._rack.check(replace(self._plan, bands=bands))

    def open(self) -> None:
        """Connects now, or raises `DeviceError`. Without it, `start` connects when it can."""
        if not self._open:
            self._rack.open()
            self._open = True

    def inputs(self) -> Sequence[Input]:
        self.open()
        return self._rack.converter.inputs()

    def resume(self, time_s: Fraction) -> None:
        """Before the first `start`: a converter that stores its samples goes on from this time."""
        self._rack.converter.resume(time_s)

    def start(self, bands: Mapping[str, BandSetup]) -> None:
        """Runs these streams, in place of any that are running.

        A setting that a device refuses raises `InputError`, and what ran before runs on. A device
        that fails raises nothing: `read` reports it and keeps trying.
        """
        self._adopt(replace(self._plan, bands=dict(bands)))

    def change(
        self,
        channels: Mapping[str, ChannelSettings] | None = None,
        *,
        sensors: Mapping[str, Response | None] | None = None,
        corrections: Corrections | None = None,
    ) -> None:
        """Replaces the named channels and sensors, or all corrections. It fails as `start` does.

        A sensor of None is the nominal one again.
        """
        merged = {**self._plan.sensors, **(sensors or {})}
        plan = replace(
            self._plan,
            channels={**self.channels, **(channels or {})},
            sensors={name: sensor for name, sensor in merged.items() if sensor is not None},
            corrections=self._plan.corrections if corrections is None else corrections,
        )
        self._adopt(plan)

    def inject(self, tones: Mapping[str, Tone]) -> None:
        """Puts tones in place of these channels' sensors, and the sensors back on all others."""
        self._adopt(replace(self._plan, tones=dict(tones)))

    def contact_ohms(self, channel: str) -> float | None:
        """None if the conditioner cannot measure it. Stop first: it drives a current."""
        if self.bands:
            raise InputError("contact resistance cannot be measured while acquiring")
        if channel not in self.channels:
            raise InputError(f"there is no channel {channel!r}, only {', '.join(self.channels)}")
        self.open()
        try:
            return self._rack.contact_ohms(self._plan, channel)
        except DeviceError:
            self._disconnect()  # so that the next call opens the devices afresh
            raise

    def read(self, wait_s: float = 0.25, *, slow_s: float = 0.0) -> list[Event]:
        """Gathers for `wait_s`, or until interrupted. It may return nothing.

        Each start, change or reopening sends a new `Layout` before its stream's next block.
        For streams whose samples lie further apart than `wait_s`, it may wait for the next one,
        for up to `slow_s`. That spares a battery, but an interruption then waits too.
        """
        deadline, values = self.clock.monotonic() + wait_s, 0
        while not self._wake.is_set() and values < MOST_VALUES_A_READ:
            now = self.clock.monotonic()
            left_s = max(deadline - now, 0.0)
            if self._streams:
                apart_s = float(1 / max(stream.rate for stream in self._streams.values()))
                slow = slow_s and apart_s > wait_s and not values
                values += self._poll(min(2 * apart_s, slow_s) if slow else min(left_s, POLL_S))
            elif self.bands and now >= self._retry_at:
                self._reopen()
            else:
                pause_s = min(left_s, self._retry_at - now) if self.bands else left_s
                self.clock.wait(pause_s, self._wake)
            if self.clock.monotonic() >= deadline:
                break
        self._wake.clear()
        self._collect()
        events, self._events = self._events, []
        return events

    def interrupt(self) -> None:
        """Makes the present or next `read` return early."""
        self._wake.set()

    def stop(self) -> None:
        self._plan = replace(self._plan, bands={})
        self._end_streams()
        self._fault, self._retry_s = None, 0.0
        if self._open:
            try:
                self._rack.converter.stop()
            except DeviceError:
                self._disconnect()

    def close(self) -> None:
        self.stop()
        self._disconnect()

    def _adopt(self, plan: Plan) -> None:
        self._rack.check(plan)
        before, self._plan = self._plan, plan
        if not plan.bands:
            self.stop()
            return
        try:
            self._run()
        except DeviceError as error:
            self._fail(error)
        except InputError:
            self._plan = before
            if before.bands:
                self._reopen()
            raise

    def _run(self) -> None:
        self._end_streams()
        self.open()
        for name, (scanning, chains) in self._rack.start(self._plan).items():
            after_fault = self._fault is not None
            before = self._latest.get(name)
            stream = Stream(name, self.bands[name], scanning, chains, before, after_fault)
            self._streams[stream.path] = self._latest[name] = stream
        self._heard = dict.fromkeys(self._streams, self.clock.monotonic())

    def _reopen(self) -> None:
        try:
            self._run()
        except (DeviceError, InputError) as error:  # another device may be on the port by now
            self._fail(error)

    def _poll(self, timeout_s: float) -> int:
        try:
            items = self._rack.converter.read(timeout_s)
        except CodingChanged:
            self._reopen()
            return 0
        except DeviceError as error:
            self._fail(error)
            return 0
        now, arrival_ns, values = self.clock.monotonic(), self.clock.utc_ns(), 0
        for item in items:
            if isinstance(item, Chunk):
                self._streams[item.path].add_chunk(item, arrival_ns)
                self._heard[item.path] = now
                values += item.data.size
            elif isinstance(item, Pulse):
                for stream in self._streams.values():
                    stream.add_pulse(item)
            else:
                self._events.append(item)
        if values and self._fault is not None:
            # Only samples prove a cure: a port that opens and stays silent must still back off.
            self._fault, self._retry_s = None, 0.0
            self._events.append(Notice("reopened", "acquiring again, with the settings restored"))
        for path, stream in self._streams.items():
            if now - self._heard[path] > stream.patience_s:
                address = self._rack.converter.address
                self._fail(DeviceError(f"{address} sent no samples for {stream.patience_s:.3g} s"))
                break
        return values

    def _fail(self, error: Exception) -> None:
        self._end_streams()
        self._disconnect()
        if str(error) != self._fault:
            self._events.append(Notice("fault", str(error)))
        self._fault = str(error)
        self._retry_at = self.clock.monotonic() + self._retry_s
        self._retry_s = min(max(2 * self._retry_s, FIRST_RETRY_S), LONGEST_RETRY_S)

    def _disconnect(self) -> None:
        self._open = False
        self._rack.close()

    def _collect(self) -> None:
        for stream in self._streams.values():
            self._events += stream.take()

    def _end_streams(self) -> None:
        self._collect()
        self._streams = {}
