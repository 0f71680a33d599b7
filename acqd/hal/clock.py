"""The host's clock, in a form that tests can replace, and GPS dates checked against it."""

import threading
import time

ROLLOVER_S = 1024 * 7 * 86_400
"""GPS week numbers wrap, and old receivers then give dates 19.6 years early."""


class Clock:
    def utc_ns(self) -> int:
        return time.time_ns()

    def monotonic(self) -> float:
        return time.monotonic()

    def wait(self, seconds: float, wake: threading.Event) -> None:
        """Sleeps until the time is up or `wake` is set."""
        wake.wait(seconds)


def rollovers(gps_s: float, host_s: float) -> int:
    """How many times 1024 weeks a GPS date is behind, if the computer's date shows that."""
    turns = round((host_s - gps_s) / ROLLOVER_S)
    return turns if turns > 0 and abs(host_s - gps_s - turns * ROLLOVER_S) < 30 * 86_400 else 0
