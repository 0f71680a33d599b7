from acqd import hal

NOW = 1_700_000_000


class FakeClock(hal.Clock):
    """Never sleeps."""

    now = 0.0

    def utc_ns(self):
        return NOW * 10**9 + round(self.now * 1e9)

    def monotonic(self):
        return self.now

    def wait(self, seconds, wake):
        self.now += seconds
