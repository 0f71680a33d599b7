"""Pairs two recordings' coefficients by window number, in bounded memory."""

from collections import defaultdict, deque
from collections.abc import Iterable
from itertools import takewhile

from acqd.dsp.cascade import REACH
from acqd.dsp.coefficients import Band, Coefficients, pair
from acqd.dsp.recording import PIECE

_HELD = PIECE // 4
"""The most coefficients that a band gets from one piece of a block."""


class _Held:
    """One band's parts: the newest, and up to `_HELD` coefficients before it.

    Older ones go unpaired.
    """

    def __init__(self, parts: Iterable[Coefficients] = ()) -> None:
        self.parts = deque(parts)
        self._size = sum(part.values[0].size for part in self.parts)

    def add(self, part: Coefficients) -> None:
        while self._size > _HELD and len(self.parts) > 1:
            self.drop_oldest()
        self.parts.append(part)
        self._size += part.values[0].size

    def drop_oldest(self) -> None:
        self._size -= self.parts.popleft().values[0].size


class Joiner:
    def __init__(self) -> None:
        self._local: dict[Band, _Held] = defaultdict(_Held)
        self._remote: dict[Band, _Held] = defaultdict(_Held)

    def add_local(self, local: Coefficients, settled_s: float) -> list[Coefficients]:
        """No stream will bring samples from before `settled_s`, in seconds since the epoch."""
        band, held = local.band, self._remote[local.band]
        recent = takewhile(lambda part: part.windows[-1] >= local.windows[0], reversed(held.parts))
        pairs = [pair(local, part) for part in recent if _overlap(local, part)][::-1]
        if not held.parts or local.windows[-1] > held.parts[-1].windows[-1]:
            self._local[band].add(local)
        # Used windows stay for as long as another stream may still form them.
        finished = (settled_s * float(band.rate_hz) - REACH - band.points) / (band.points // 2)
        while len(held.parts) > 1 and held.parts[0].windows[-1] < min(finished, local.windows[-1]):
            held.drop_oldest()
        return pairs

    def add_remote(self, remote: Coefficients) -> list[Coefficients]:
        held, waiting = self._remote[remote.band], self._local[remote.band].parts
        # Two streams may form the same band.
        if held.parts and remote.windows[0] <= (newest := held.parts[-1].windows[-1]):
            remote = remote.take(remote.windows > newest)
            if not len(remote.windows):
                return []
        held.add(remote)
        pairs = [pair(part, remote) for part in waiting if _overlap(part, remote)]
        self._local[remote.band] = _Held(p for p in waiting if p.windows[-1] > remote.windows[-1])
        return pairs


def _overlap(a: Coefficients, b: Coefficients) -> bool:
    return bool(a.windows[0] <= b.windows[-1] and b.windows[0] <= a.windows[-1])
