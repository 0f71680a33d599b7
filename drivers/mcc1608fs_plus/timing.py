"""Numbers the scans of a stream that has no counter or stamp of its own."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from acqd.hal import Chunk, Clock, DeviceError
from drivers.mcc1608fs_plus.protocol import PACKET_SAMPLES, SINGLE_SCANS_BELOW_HZ

SLIP_S = 0.5
"""How far an external clock may stray from the computer's within `WINDOW_S`."""
WINDOW_S = 100
PPS_DOUBT_S = 0.4


class Pace:
    def __init__(
        self, rate_hz: Fraction, inputs: int, clock: Clock, *, external: bool, pps: bool
    ) -> None:
        self.count = 0
        """Scans received."""
        self._rate_hz, self._clock, self._external = rate_hz, clock, external
        self._origin = None if pps else 0
        # Scans wait in the device for the next one, or for their packet to fill.
        scans = 1 if rate_hz < SINGLE_SCANS_BELOW_HZ else PACKET_SAMPLES / inputs
        self._wait_s = scans / float(rate_hz)
        self._reference: tuple[float, float, int] | None = None

    def place(self, data: NDArray[np.int32], drained_s: float | None) -> list[Chunk]:
        """`drained_s` is a monotonic time up to which the device has now sent all that it had."""
        first, self.count = self.count, self.count + data.shape[1]
        if self._external and self.count and drained_s is not None:
            self._check_clock(drained_s)
        if self.count == first:
            return []
        if self._origin is None:
            if drained_s is None:
                return []
            self._origin = self._second_of_pulse() * int(self._rate_hz)
        return [Chunk(self._origin + first, data)]

    def _second_of_pulse(self) -> int:
        """The pulse marks a whole second, and the computer's clock has only to name it."""
        began_s = self._clock.utc_ns() / 1e9 - float((self.count - 1) / self._rate_hz)
        if abs(miss_s := began_s - round(began_s)) > PPS_DOUBT_S:
            raise DeviceError(
                f"the trigger came {miss_s:+.2f} s from a whole second, so that second cannot be "
                "named; set the computer's clock, and check the pulse"
            )
        return round(began_s)

    def _check_clock(self, earliest_s: float) -> None:
        """A clock that pauses or has another rate would silently give wrong times and periods."""
        latest_s = self._clock.monotonic()
        if self._reference is not None:
            then_earliest_s, then_latest_s, then_count = self._reference
            counted_s = float((self.count - then_count) / self._rate_hz)
            slack_s = SLIP_S + self._wait_s
            slow = counted_s < earliest_s - then_latest_s - slack_s
            if slow or counted_s > latest_s - then_earliest_s + slack_s:
                raise DeviceError(
                    f"the clock on SYNC {'pauses, or is slower' if slow else 'is faster'} than "
                    f"rate_hz = {float(self._rate_hz):g}"
                )
            if counted_s < WINDOW_S:
                return
        self._reference = earliest_s, latest_s, self.count
