"""The LEMI-424. Its lines are laid out as in a real unit's files.

The layout of the replies to STATUS and GET is a guess.
"""

import math
import time
from collections.abc import Callable

import numpy as np

from firmware_sim.devices.analog import Signal
from firmware_sim.devices.line import SerialDevice

MAGNETIC_LAG_S = 0.033
NEIGHBOUR_S, NEIGHBOUR_WEIGHT = 0.25, 0.32
"""A symmetric average that passes 0.81 at 0.5 Hz, as the maker's tables do."""


class Lemi424(SerialDevice):
    """The signal is Bx, By, Bz in nT, then four dipole voltages in µV.

    Its attributes are the unit's state, and may be set at any time.
    """

    def __init__(self, signal: Signal, utc: Callable[[], float] = time.time) -> None:
        super().__init__()
        self.signal, self.utc = signal, utc
        self.recording, self.mode = True, "PC+FL"
        self.lengths_m = [1.0, 1.0, 1.0, 1.0]
        self.filters = True
        self.has_gps, self.clock_error_s = True, 0
        self.supply_v = 12.78
        self.tamper: Callable[[int, bytes], bytes] = lambda second, line: line
        """What the cable makes of each second's line."""
        self.interruptions = 0
        """Recordings that the host has ended. The worst is assumed: any command ends one."""
        self._second = math.ceil(utc())

    def frame(self, second: int) -> bytes:
        if self.filters:
            values = [*self._averaged(second - MAGNETIC_LAG_S)[:3], *self._averaged(second)[3:]]
        else:
            values = list(self.signal(second))
        text = time.strftime("%Y %m %d %H %M %S", time.gmtime(second + self.clock_error_s))
        text += "".join(f" {nanotesla:9.3f}" for nanotesla in values[:3]) + "  33.88  25.87"
        for microvolts, length_m in zip(values[3:], self.lengths_m, strict=True):
            text += f" {microvolts / length_m:9.3f}"
        text += f" {self.supply_v:5.2f}"
        if self.has_gps:
            text += f" 2199.0 3404.83963 N 10712.84474 W 12 2 {self.clock_error_s}"
        return text.encode() + b"\r\n"

    def _averaged(self, time_s: float) -> list[float]:
        before, now, after = (np.array(self.signal(time_s + n * NEIGHBOUR_S)) for n in (-1, 0, 1))
        return list(now + NEIGHBOUR_WEIGHT * (before - 2 * now + after))

    def _speak(self) -> bytes | None:
        second = self._second
        if self.utc() < second + 1:
            return None
        self._second += 1
        sends = self.recording and "PC" in self.mode
        return self.tamper(second, self.frame(second)) if sends else b""

    def _obey(self, data: bytes) -> bytes:
        *commands, rest = data.split(b"\r\n")
        for command in commands:
            self.interruptions += self.recording
            self.recording = False
            self.send(self._answer(command.decode("latin-1").split()).encode() + b"\r\n")
        return rest

    def _answer(self, words: list[str]) -> str:
        match words:
            case ["START" | "STOP" as word]:
                self.recording = word == "START"
                return f"%{word} WORK"
            case ["STATUS"]:
                now = time.strftime("%%DATE %Y/%m/%d\r\n%%TIME %H:%M:%S", time.gmtime(self.utc()))
                return f"{now}\r\n%UIN {self.supply_v}V\r\n%MODE {self.mode}\r\n%FREE 7400MB"
            case ["GET", "L1" | "L2" | "L3" | "L4" as name]:
                return f"%{name} = {self.lengths_m[int(name[1]) - 1]:.1f}"
            case ["SET", "MODE", "PC+FL" | "PC" | "FL" | "LCD" as mode]:
                self.mode = mode
                return f"%MODE {mode}"
            case ["GET" | "SET", *_]:
                return "Parameter error"
        return "Command error"
