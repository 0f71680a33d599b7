"""Pairs two recordings' coefficients by window number, in bounded memory."""

from collections import defaultdict, deque

from acqd.dsp.coefficients import Band, Coefficients, pair

_HELD = 1 << 15
"""Coefficients of a band that either side may run ahead by. Older ones go unpaired."""


def _hold(held: deque[Coefficients], new: Coefficients) -> None:
    held.append(new)
    while sum(part.values[0].size for part in held) - held[0].values[0].size >= _HELD:
        held.popleft()


class Joiner:
    def __init__(self) -> None:
        self._local: dict[Band, deque[Coefficients]] = defaultdict(deque)
        self._remote: dict[Band, deque[Coefficients]] = defaultdict(deque)

    def add_local(self, local: Coefficients) -> list[Coefficients]:
        remote = self._remote[local.band]
        pairs = [pair(local, part) for part in remote if _overlap(local, part)]
        if not remote or local.windows[-1] > remote[-1].windows[-1]:
            _hold(self._local[local.band], local)
        return pairs

    def add_remote(self, remote: Coefficients) -> list[Coefficients]:
        held, waiting = self._remote[remote.band], self._local[remote.band]
        if held and remote.windows[0] <= held[-1].windows[-1]:  # two streams form the same band
            remote = remote.take(remote.windows > held[-1].windows[-1])
            if not len(remote.windows):
                return []
        _hold(held, remote)
        pairs = [pair(part, remote) for part in waiting if _overlap(part, remote)]
        self._local[remote.band] = deque(p for p in waiting if p.windows[-1] > remote.windows[-1])
        return pairs


def _overlap(a: Coefficients, b: Coefficients) -> bool:
    return bool(a.windows[0] <= b.windows[-1] and b.windows[0] <= a.windows[-1])
