"""Runs the firmware against the host's clock, behind a cable that can fail."""

import math
import select
import threading
import time
from collections.abc import Callable
from fractions import Fraction

from firmware_sim.fields import LINK
from firmware_sim.firmware import Firmware
from firmware_sim.ports import Loopback, Pty
from firmware_sim.scenario import Fault, Scenario
from firmware_sim.synthesis import generator

TICK_S = 0.02
REQUEST_TIMEOUT_S = 0.5
FOREVER_S = Fraction(5 * 10**9)
"""Keeps the boards' time within 64 bits of nanoseconds."""


class Server:
    def __init__(
        self,
        scenario: Scenario,
        port: Pty | Loopback,
        speed: float,
        epoch_s: float,
        seconds: float | None,
        limit_s: Callable[[], float] | None = None,
    ) -> None:
        self.stopping = threading.Event()
        self._port, self._speed, self._epoch_s = port, speed, Fraction(epoch_s)
        self._end_s = self._epoch_s + (FOREVER_S if seconds is None else Fraction(seconds))
        self._began = time.monotonic() - (time.time() - epoch_s)
        self._firmware = Firmware(scenario, self._epoch_s)
        self._rng = generator(scenario.seed, LINK)
        self._faults = [(self._epoch_s + Fraction(f.at_s), f) for f in scenario.faults]
        self._damage: list[Fault] = []
        self._outage: tuple[Fraction, Fault] | None = None
        self._outbox, self._behind = b"", False
        self._heard, self._limit_s = 0.0, limit_s

    def run(self) -> None:
        while not self.stopping.is_set():
            if self._outage:
                self._sit_out(*self._outage)
            else:
                self._step()

    def _now_s(self) -> Fraction:
        """At infinite speed, time is whatever has been sent."""
        if self._speed == math.inf:
            return self._firmware.time_s
        elapsed_s = max(time.monotonic() - self._began, 0) * self._speed
        if self._limit_s:
            elapsed_s = min(elapsed_s, self._limit_s() - float(self._epoch_s))
        return min(self._epoch_s + Fraction(elapsed_s), self._end_s)

    def _step(self) -> None:
        port, firmware = self._port, self._firmware
        if not self._outbox:
            self._behind = self._fill_outbox()
            if self._outage:
                return
        writers = [port.fd] if self._outbox and port.fd is not None else []
        wait_s = 0 if self._behind and not self._outbox else TICK_S
        readable, writable, _ = select.select(port.watched(), writers, [], wait_s)
        if writable:
            self._outbox = self._outbox[port.write(self._outbox) :]
            if not (self._outbox or self._behind):  # or a fast scan would be sent in crumbs
                readable = select.select(port.watched(), [], [], TICK_S)[0]
        elif self._outbox and not readable:
            self._hold_back(self._now_s())
        if readable and (data := port.read()):
            if time.monotonic() - self._heard > REQUEST_TIMEOUT_S:
                firmware.drop_partial_request()
            self._outbox += firmware.receive(data, self._now_s())
            self._heard = time.monotonic()

    def _hold_back(self, now_s: Fraction) -> None:
        # Called only while the link takes nothing, so a late simulator alone loses no samples.
        if self._speed <= 1:
            self._firmware.overflow(now_s)

    def _fill_outbox(self) -> bool:
        """Whether more is due already."""
        firmware = self._firmware
        self._begin_faults()
        if self._outage:
            return False
        limit_s = self._end_s if self._speed == math.inf and firmware.running else self._now_s()
        data = firmware.transmit(min([limit_s, *(at_s for at_s, _ in self._faults)]))
        while data and self._damage:
            data = self._damaged(data, self._damage.pop())
        self._outbox = data
        return firmware.time_s < limit_s

    def _begin_faults(self) -> None:
        for at_s, fault in sorted(self._faults, key=lambda entry: entry[0]):
            if at_s > self._firmware.time_s or self._outage:
                break
            self._faults.remove((at_s, fault))
            if fault.every_s:
                self._faults.append((at_s + Fraction(fault.every_s), fault))
            if fault.kind in ("stall", "unplug"):
                self._outage = at_s + Fraction(fault.seconds), fault
                if fault.kind == "unplug":
                    self._port.unplug()
            elif self._firmware.running:
                self._damage.append(fault)

    def _sit_out(self, until_s: Fraction, fault: Fault) -> None:
        if self._speed < math.inf and self._now_s() < min(until_s, self._end_s):
            self.stopping.wait(TICK_S)
            self._port.read()  # requests are lost too
            self._hold_back(min(self._now_s(), until_s))
            return
        self._outage = None
        if fault.kind == "unplug":
            self._port.plug()
            self._outbox = self._firmware.boot()
            self._firmware.transmit(until_s)

    def _damaged(self, data: bytes, fault: Fault) -> bytes:
        at = int(self._rng.integers(len(data)))
        before, hit, after = data[:at], data[at : at + fault.bytes], data[at + fault.bytes :]
        if fault.kind == "drop":
            return before + after
        if fault.kind == "garbage":
            return before + self._rng.bytes(fault.bytes) + hit + after
        flips = self._rng.integers(1, 256, len(hit))
        return before + bytes(byte ^ flip for byte, flip in zip(hit, flips, strict=True)) + after
