"""Notices other stations of this one's name, which share its topics."""

import math
import time
from collections.abc import Callable

from acqd.bus.health import Status
from acqd.bus.outbox import Packet
from acqd.errors import InputError

MOST = 8


class Twins:
    """Listens to the station's own status topic."""

    def __init__(
        self, station: str, instance: str, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._station, self.instance, self._clock = station, instance, clock
        self._heard: dict[str | None, tuple[float, Status]] = {}

    def hear(self, packet: Packet) -> None:
        if (
            not packet.payload
            or (status := Status.decode(packet.payload)).instance == self.instance
        ):
            return
        _, before = self._heard.pop(status.instance, (0.0, status))
        if status.state != "offline":
            # One status alone may be what the broker has kept of a predecessor.
            heard_s = self._clock() if status.time != before.time else -math.inf
            self._heard[status.instance] = heard_s, status
        if len(self._heard) > MOST:
            del self._heard[next(iter(self._heard))]

    @property
    def counts(self) -> tuple[int, int]:
        """Of those heard and those present. A status at each change lets them know of this one."""
        return len(self._heard), len(self.present)

    @property
    def present(self) -> list[Status]:
        now_s = self._clock()
        return [
            twin for heard_s, twin in self._heard.values() if not twin.is_stale(now_s - heard_s)
        ]

    def warnings(self) -> list[str]:
        if not self.present:
            return []
        return [
            f"another station is also named {self._station} ({self._others()}; this one is "
            f"instance={self.instance}): both record, but change `name` in one station file"
        ]

    def concerns_me(self, instance: object, *, either: bool) -> bool:
        """Whether a command for `instance` is this station's to answer. Raises if it is unclear.

        `either` says that it does no harm if both stations answer.
        """
        if instance == self.instance or (instance is None and (either or not self.present)):
            return True
        if instance is None:
            raise InputError(
                f"more than one station is named {self._station}, so nothing was done: add "
                f"instance={self.instance} for this one, or name the other ({self._others()})"
            )
        if any(twin.instance == instance for twin in self.present):
            return False
        raise InputError(f"{self._station} is instance={self.instance}, not {str(instance)[:40]}")

    def _others(self) -> str:
        return ", ".join(
            (f"instance={twin.instance}" if twin.instance else "an older acqd")
            + (f" at {twin.site.name}" if twin.site and twin.site.named else "")
            for twin in self.present
        )
