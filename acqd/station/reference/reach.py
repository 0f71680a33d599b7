"""How far each side's windows have come, and the rates that the reference must be told."""

import math
from fractions import Fraction
from functools import lru_cache

from acqd.bus.reference import MOST_RATES, Rates
from acqd.dsp.coefficients import Band
from acqd.estimate.pairing.rates import odd_part
from acqd.store.coefficients import REMOTE

RATES_S = 60.0
"""How often a station repeats its rates, since a reference keeps them only in memory."""

Bands = dict[tuple[str, str], int]
"""The newest window, by stream and band key."""


@lru_cache(maxsize=1024)
def hop_s(key: str) -> float:
    return float(Band.from_key(key).hop_s)


@lru_cache(maxsize=1024)
def odd_hz(key: str) -> float:
    """The same for all bands of one cascade."""
    return float(odd_part(Band.from_key(key).rate_hz))


def ends_s(bands: Bands, *, remote: bool) -> dict[float, float]:
    """When the newest window ended, by `odd_hz`."""
    ends = [
        (odd_hz(key), (last + 2) * hop_s(key))
        for (stream, key), last in bands.items()
        if (stream == REMOTE) == remote
    ]
    return dict(sorted(ends))  # of equal keys the last stays, which is the newest


def behind_s(bands: Bands) -> float | None:
    """How far the reference's windows end before the local ones."""
    ours, theirs = ends_s(bands, remote=False), ends_s(bands, remote=True)
    if not (ours and theirs):
        return None
    usable = [theirs[odd] for odd in ours if odd in theirs] or theirs.values()
    return max(0.0, max(ours.values()) - max(usable))


class RateTeller:
    """Silent while all windows on both sides are of one cascade."""

    def __init__(self) -> None:
        self._bands = 0
        self._rates_hz: tuple[Fraction, ...] = ()
        self._told: tuple[object, float] = None, -math.inf

    def due(self, bands: Bands, since_s: float, listener: object, now_s: float) -> Rates | None:
        """`listener` changes whenever the reference may have missed what it was told."""
        if len(bands) != self._bands:
            self._bands, self._rates_hz = len(bands), _rates_hz(bands)
        news, (told, told_s) = (self._rates_hz, listener), self._told
        if not self._rates_hz or (news == told and now_s - told_s < RATES_S):
            return None
        self._told = news, now_s
        return Rates(since_s, self._rates_hz)


def _rates_hz(bands: Bands) -> tuple[Fraction, ...]:
    if len({odd_hz(key) for _, key in bands}) == 1 or not ends_s(bands, remote=True):
        return ()
    highest: dict[tuple[str, float], Fraction] = {}
    for stream, key in bands:
        if stream != REMOTE:
            place, rate_hz = (stream, odd_hz(key)), Band.from_key(key).rate_hz
            highest[place] = max(rate_hz, highest.get(place, rate_hz))
    return tuple(sorted(set(highest.values()))[:MOST_RATES])
