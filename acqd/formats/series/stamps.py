"""From rows with time stamps to blocks of consecutive samples."""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acqd.dsp.arrays import Ints
from acqd.dsp.recording import SampleBlock
from acqd.errors import InputError
from acqd.formats.series.source import Hints, simplest_rate


class Stamped(NamedTuple):
    time_ns: Ints
    data: NDArray[Any]
    """channels × rows."""
    lines: Ints


def find_rate(path: Path, first: Stamped, hints: Hints) -> Fraction:
    steps = np.diff(first.time_ns) / 1e9
    if not len(steps):
        raise InputError(f"{path}: one row is no time series")
    usual = float(np.median(steps))
    if usual <= 0:
        raise InputError(
            f"{path}, line {first.lines[1 + np.argmax(steps <= 0)]}: the times do not ascend from "
            "row to row; sort the rows, or remove the times and give --rate"
        )
    steps = steps[np.abs(steps / usual - 1) < 0.6]
    rate_hz = 1 / float(steps.mean())
    # Rounded stamps blur the ends of each gapless stretch.
    blur = float(np.ptp(steps) / steps.sum()) * (len(first.time_ns) - len(steps))
    if hints.rate_hz and abs(hints.rate_hz / rate_hz - 1) <= blur + 1e-6:
        return hints.rate_hz
    return simplest_rate(rate_hz, blur + 1e-9, path)


def by_time(
    path: Path,
    pieces: Iterable[Stamped],
    start_ns: int,
    rate_hz: Fraction,
    warn: Callable[[str], None],
) -> Iterator[SampleBlock]:
    """Rows whose time has passed already, as after a step of the clock, are left out."""
    last, repeated, first_repeat = -1, 0, 0
    for time_ns, data, lines in pieces:
        position = (time_ns - start_ns) * (float(rate_hz) / 1e9)
        index = np.rint(position).astype(np.int64)
        astray = np.abs(position - index) > 0.3
        if astray.mean() > 0.05:
            raise InputError(
                f"{path}, line {lines[astray.argmax()]}: from here the times do not keep to "
                f"{float(rate_hz):.9g} Hz; split the file, or remove the times and give --rate"
            )
        # One row with a wrong date must not make all that follow look old.
        steps = np.diff(index, prepend=last, append=index[-1] + 1)
        wild = (steps[:-1] > 1) & (steps[1:] < 0)
        before = np.maximum.accumulate(np.append(last, np.where(wild, last, index)))
        fresh = (index > before[:-1]) & ~wild
        if not fresh.all():
            first_repeat = first_repeat or int(lines[fresh.argmin()])
            repeated += int((~fresh).sum())
            index, data = index[fresh], data[:, fresh]
        last = int(before[-1])
        cuts = np.flatnonzero(np.diff(index) > 1) + 1
        for begin, end in pairwise([0, *cuts, len(index)] if len(index) else []):
            yield SampleBlock(int(index[begin]), data[:, begin:end])
    if repeated:
        warn(
            f"{path}, from line {first_repeat}: {repeated} rows are out of time order and left out"
        )
