"""Numbered cross-power matrices, and how finished sets are divided among them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np
from pydantic import AwareDatetime, Field, model_validator

from acqd.bus.messages import Message, Part, now
from acqd.bus.topics import Instance, Name
from acqd.dsp.arrays import Bools, Complexes, Reals
from acqd.estimate.products import OUTPUTS, Sets

SETS_A_MESSAGE = 128


class BandSets(Part):
    """Consecutive sets of one band. A set is the mean over `windows` kept windows."""

    stream: str
    level: int
    band: str
    """Level rate in Hz, points a window and harmonics, as in `1/4:32:6`."""
    period_s: float
    hop_s: float
    """Window w starts w × hop_s after the Unix epoch and lasts two hops."""
    referenced: bool
    channels: list[str]
    windows: int
    first_window: list[int]
    last_window: list[int]
    cross_power: list[list[list[float | None]]]
    """For each set, ⟨a b*⟩ for a by row and b by column, in nT and mV/km, per Hz.

    The matrix is Hermitian, so it holds the real part on and below the diagonal and the
    imaginary part above it.
    """
    coherence: dict[str, list[float | None]]
    """For `ex`, `ey` and `hz`: each set's squared multiple coherence with (Hx, Hy)."""
    bin_counts: dict[str, list[int]]
    """For `ex`, `ey` and `hz`: the run's sets so far in each of the ten coherence bins."""

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        sizes = {len(row) for matrix in self.cross_power for row in matrix}
        sizes.update(map(len, self.cross_power))
        if sizes - {len(self.channels)} or len(self.cross_power) != len(self.first_window):
            raise ValueError("cross_power must be sets × channels × channels")
        return self

    @classmethod
    def of(cls, sets: Sets) -> Self:
        power = sets.cross_power
        packed = np.where(_lower(len(sets.channels)), power.real, power.imag)
        return cls(
            stream=sets.stream,
            level=sets.level,
            band=sets.band.key,
            period_s=sets.band.period_s,
            hop_s=float(sets.band.hop_s),
            referenced=sets.referenced,
            channels=list(sets.channels),
            windows=sets.windows,
            first_window=sets.first_window.tolist(),
            last_window=sets.last_window.tolist(),
            cross_power=rounded(np.where(np.isfinite(power), packed, np.nan)),
            coherence=dict(zip(OUTPUTS, rounded(sets.coherence.T), strict=True)),
            bin_counts=dict(zip(OUTPUTS, sets.bin_counts.tolist(), strict=True)),
        )

    def matrices(self) -> Complexes:
        """`cross_power` unpacked: sets × channels × channels, with NaN for null."""
        size = len(self.channels)
        packed = np.array(self.cross_power, dtype=float).reshape(-1, size, size)
        half = np.tril(packed, -1) + 1j * np.triu(packed, 1)
        diagonal = np.tril(np.triu(packed))
        return np.asarray(diagonal + half + half.conj().swapaxes(1, 2))


class Spectra(Message):
    """The sets that a station finished since its previous message."""

    station: Name
    run: Name
    number: int = Field(ge=0, lt=1 << 53)
    """Rises by one with each message of a run. Ask for missing ones with the `spectra` command."""
    time: AwareDatetime = Field(default_factory=now)
    bands: list[BandSets]
    instance: Instance | None = None
    """As in the status."""

    @classmethod
    def of(
        cls,
        sets: Iterable[Sets],
        *,
        station: str,
        run: str,
        number: int,
        instance: str | None = None,
    ) -> Self:
        bands = list(map(BandSets.of, sets))
        return cls(station=station, run=run, number=number, bands=bands, instance=instance)


@cache
def _lower(size: int) -> Bools:
    return np.tri(size, dtype=bool)


def rounded(values: Reals, digits: int = 7) -> Any:
    """Nested lists with None for NaN. The coefficients have seven digits; more are wasted."""
    finite = np.isfinite(values)
    values = np.where(finite, values, np.float64(0))
    # Whole powers of ten are exact up to 10²², so the result is the float nearest to its digits.
    places = digits - 1 - np.floor(np.log10(np.abs(values) + 1e-300))
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    short = np.rint(values * up / down) * down / up
    return (short if finite.all() else np.where(finite, short, np.array(None))).tolist()


def in_messages(finished: Iterable[Sets]) -> Iterator[list[Sets]]:
    """Groups of a bounded size, however many sets a catch-up finishes at once."""
    group: list[Sets] = []
    room = SETS_A_MESSAGE
    for sets in finished:
        done = 0
        while count := min(room, len(sets.last_window) - done):
            group.append(_part(sets, done, done + count))
            done, room = done + count, room - count
            if not room:
                yield group
                group, room = [], SETS_A_MESSAGE
    if group:
        yield group


class Published:
    """After a restart the engine finishes some sets again, which must not be numbered twice."""

    def __init__(self, payloads: Iterable[bytes] = ()) -> None:
        self._until = {
            (sets.stream, sets.band, sets.referenced): sets.last_window[-1]
            for payload in payloads
            for sets in Spectra.decode(payload).bands
        }

    @property
    def ahead(self) -> bool:
        """Whether some published set has yet to be finished again."""
        return bool(self._until)

    def without(self, sets: Sets) -> Sets:
        key = sets.stream, sets.band.key, sets.referenced
        if key not in self._until:
            return sets
        repeats = int((sets.last_window <= self._until[key]).sum())
        if sets.last_window[-1] >= self._until[key]:
            del self._until[key]
        return _part(sets, repeats, len(sets.last_window))


def _part(sets: Sets, start: int, stop: int) -> Sets:
    if (start, stop) == (0, len(sets.last_window)):
        return sets
    which = slice(start, stop)
    return replace(
        sets,
        first_window=sets.first_window[which],
        last_window=sets.last_window[which],
        cross_power=sets.cross_power[which],
        coherence=sets.coherence[which],
    )
