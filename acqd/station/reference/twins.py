"""Tells the reference from a twin: another station that runs under the same name.

Two that answer one request are two stations. A twin usually has a log of its own, and is then
ignored. One on a copy of the reference's card shares its log, and only its offers differ.
"""

import math
from collections import deque

from acqd.bus.reference import SILENT_S, Batch, Offer

SHARED_S = 30.0
"""A shared log is not trusted for this long after two stations last spoke for it."""


class Twins:
    def __init__(self, logs: set[int]) -> None:
        self.logs = logs
        """Those that a twin has used during this run. The followed log is among them if shared."""
        self._heard_s = self._shared_s = -math.inf
        self._answers: deque[Offer] = deque(maxlen=32)
        self._processes: deque[int] = deque(maxlen=8)

    @property
    def process(self) -> int | None:
        """The one that last spoke for the followed log."""
        return self._processes[-1] if self._processes else None

    def present(self, now_s: float) -> bool:
        return now_s - self._heard_s < SILENT_S

    def sharing(self, now_s: float) -> bool:
        """While this holds, nothing tells whose a batch is."""
        return now_s - self._shared_s < SHARED_S

    def is_foreign(self, message: Batch | Offer, followed: int | None, now_s: float) -> bool:
        """Whether the message is known to be a twin's. Every message must pass through here."""
        if isinstance(message, Offer) and message.token:
            for other in self._answers:
                if other.token == message.token and _sender(other) != _sender(message):
                    self._found({other.log, message.log}, followed, now_s)
            self._answers.append(message)
        foreign = message.log != followed and message.log in self.logs
        if foreign:
            self._heard_s = now_s
        return foreign

    def changed_process(self, offer: Offer, now_s: float) -> bool:
        """Whether the followed log's previous offer came from another process."""
        if self.process == offer.process:
            return False
        if offer.process in self._processes:  # one that has ended does not speak again
            self._shared_s = now_s
        self._processes.append(offer.process)
        return len(self._processes) > 1

    def _found(self, logs: set[int], followed: int | None, now_s: float) -> None:
        if logs == {followed}:
            self._heard_s = self._shared_s = now_s
            self.logs |= logs
        elif followed in logs:
            self._heard_s = now_s
            self.logs |= {log for log in logs if log != followed}


def _sender(offer: Offer) -> tuple[int, int]:
    return offer.log, offer.process
