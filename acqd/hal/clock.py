"""The host's clock, in a form that tests can replace."""

import threading
import time


class Clock:
    def utc_ns(self) -> int:
        return time.time_ns()

    def monotonic(self) -> float:
        return time.monotonic()

    def wait(self, seconds: float, wake: threading.Event) -> None:
        """Sleeps until the time is up or `wake` is set."""
        wake.wait(seconds)
