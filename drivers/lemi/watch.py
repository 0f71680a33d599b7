"""What a LEMI unit's frames say about its health. No I/O."""

from collections import deque

from drivers.lemi.frames import CARD, Frame

GPS_FAULTS = {
    "P": "GPS is not locked",
    "D": "the stamps differ from GPS time",
    "O": "the GPS antenna is not connected",
    "S": "the GPS antenna's cable is shorted",
}
GPS_FRAMES = 5
"""A new state must last this long: receivers lose their lock for single seconds."""
CLOCK_LIMIT_S = 10
"""Frames arrive some 2 s after their stamps, and a cold GPS receiver is at least 13 s out."""
CLOCK_PATIENCE_S = 10
"""Frames that are late for a shorter time may only have waited in a buffer."""
SUPPLY_RECOVERY_V = 0.5
CARD_LOW_PERCENT = 2


class Watch:
    """Reports each condition when it begins, not once a second."""

    def __init__(self, low_supply_v: float) -> None:
        self._low_supply_v = low_supply_v
        self._gps = "A"
        self._recent_gps: deque[str] = deque(maxlen=GPS_FRAMES)
        self._active: set[str] = set()
        self._apart_since_s: float | None = None

    def warnings(self, frame: Frame, rolled_over: bool, host_s: float) -> list[str]:
        found = []
        self._recent_gps.append(frame.gps)
        if frame.gps != self._gps and set(self._recent_gps) == {frame.gps}:
            self._gps, fault = frame.gps, GPS_FAULTS.get(frame.gps)
            found.append(f"{fault}; the unit's clock runs free" if fault else "GPS is locked again")
        supply_v, free = frame.housekeeping.supply_v, frame.housekeeping.card_free_percent
        limit_v = self._low_supply_v + SUPPLY_RECOVERY_V * ("supply" in self._active)
        if self._begins("supply", supply_v < limit_v):
            found.append(f"the supply is down to {supply_v:g} V; change the battery")
        if self._begins("card", bool(frame.housekeeping.mode & CARD) and free <= CARD_LOW_PERCENT):
            found.append(f"the unit's card has only {free} % free")
        if self._begins("rollover", rolled_over):
            found.append("the unit's GPS date has rolled over; 1024 weeks are added to it")
        if self._begins("clock", self._clocks_differ(frame.time_s, host_s)):
            late_s = host_s - frame.time_s
            found.append(
                f"the unit's clock is {abs(late_s):.0f} s {'behind' if late_s > 0 else 'ahead of'} "
                "the computer's; the samples carry the unit's time"
            )
        return found

    def _clocks_differ(self, time_s: int, host_s: float) -> bool:
        if abs(host_s - time_s) <= CLOCK_LIMIT_S:
            self._apart_since_s = None
            return False
        if self._apart_since_s is None:
            self._apart_since_s = host_s
        return abs(host_s - self._apart_since_s) >= CLOCK_PATIENCE_S

    def _begins(self, condition: str, holds: bool) -> bool:
        known = condition in self._active
        (self._active.add if holds else self._active.discard)(condition)
        return holds and not known
