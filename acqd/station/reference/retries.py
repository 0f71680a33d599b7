"""When to ask the reference again, and for how much, on a link of unknown speed."""

import secrets

SHORTEST_WAIT_S, LONGEST_WAIT_S = 2.0, 120.0
FEWEST_BYTES, MOST_BYTES = 2**10, 2**19
QUICK_S, SLOW_S = 3.0, 12.0


class Asking:
    """One request at a time. Its size doubles while answers come quickly."""

    def __init__(self) -> None:
        self.most_bytes = FEWEST_BYTES
        self.heard_s: float | None = None
        self._wait_s = 2 * SHORTEST_WAIT_S
        self._open: dict[int, float] = {}
        """The token and time of each request since the last one that was answered."""
        self._active_s = 0.0

    def heard(self, now_s: float, *, answer: bool) -> None:
        self.heard_s = now_s
        if answer:
            self._active_s = now_s

    def due(self, now_s: float) -> bool:
        """A dead link is not asked twice: the reference's heartbeat tells when it is back."""
        alive = self.heard_s is not None and self.heard_s > self._active_s
        return not self._open or (alive and now_s - self._active_s > self._wait_s)

    def forget(self) -> None:
        """No open request will be answered."""
        self._open = {}

    def ask(self, now_s: float) -> int:
        """The token for a new request."""
        if self._open:
            self._wait_s = min(2 * self._wait_s, LONGEST_WAIT_S)
            self.most_bytes = max(self.most_bytes // 4, FEWEST_BYTES)
        token = 1 + secrets.randbelow(2**32 - 1)
        self._open = dict([*self._open.items()][-15:]) | {token: now_s}
        self._active_s = now_s
        return token

    def answered(self, token: int, now_s: float) -> bool:
        """False for an answer that is repeated, overtaken or meant for an earlier process."""
        if token not in self._open:
            return False
        took_s = now_s - self._open[token]
        # Answers to later requests are still on their way, and would be asked for a third time.
        self._open = {t: at_s for t, at_s in self._open.items() if at_s > self._open[token]}
        self._wait_s = min(max(3 * took_s, SHORTEST_WAIT_S), LONGEST_WAIT_S)
        if took_s < QUICK_S:
            self.most_bytes = min(2 * self.most_bytes, MOST_BYTES)
        elif took_s > SLOW_S:
            self.most_bytes = max(self.most_bytes // 2, FEWEST_BYTES)
        return True
