"""Columns of samples, as text or as a NumPy array."""

import re
import tokenize
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from acqd.dsp.recording import SampleBlock
from acqd.errors import InputError
from acqd.formats.series.fills_and_rails import without_fills
from acqd.formats.series.names import Columns, find_columns, in_order, parse_label
from acqd.formats.series.source import BLOCK_SAMPLES, Hints, Source
from acqd.formats.series.stamps import Stamped, by_time, find_rate
from acqd.formats.text.encoding import open_binary
from acqd.formats.text.table import Rows, TextTable

MAX_COLUMNS = 64
_DAY_S = 86_400.0
_USUAL_STEPS_S = (1, 2, 3, 4, 5, 6, 8, 10, 15, 16, 20, 30, 32, 60, 120, 300, 600, 900, 1800, 3600)
_SERIAL_EPOCH = 25_569.0
"""1970-01-01 as a spreadsheet's serial date."""


def read_text_columns(table: TextTable, hints: Hints) -> Source:
    line = len(table.outline.title) + 1
    # The user may skip such a column, and give the rate instead.
    for cell in () if table.outline.stamped or in_order(hints) else table.outline.first_row:
        if re.match(r"\d{1,4}([-/.])\w+\1\d\d|\d\d?:\d\d", cell):
            raise table.fault(
                line,
                f"{cell!r} is not understood; give each row a time like 2024-02-01T12:00:00, "
                "or skip the column with - in --columns and give --rate",
            )
    order, before = in_order(hints), table.outline.time_place or 0
    stamp = slice(before, before + max(0, len(order) - table.width))
    if table.outline.stamped and {name.strip() for name in order[stamp]} == {"-"}:
        del order[stamp]
        hints = replace(hints, columns=order)
        table.skip_times()
    columns = find_columns(table.path, table.width, _header(table), hints)
    used = columns.places + ([columns.time[0]] if columns.time else [])
    for place in sorted(table.outline.text_columns.intersection(used)):
        cell = table.outline.first_row[place]
        raise table.fault(line, f"{cell[:40]!r} is not a number; skip its column with --columns")
    return from_rows(table.path, table.pieces, table.expected_rows, columns, hints)


def _header(table: TextTable) -> list[str]:
    """The table's header, unless only a sentence in its title lists the channels."""
    if sum(bool(parse_label(label)) for label in table.header) < 2:
        for line in reversed(table.outline.title):
            listed = [word for word in re.findall(r"\w+", line.lower()) if parse_label(word)]
            if len(listed) == table.width:
                return listed
    return table.header


def read_npy(path: Path, hints: Hints) -> Source:
    with open_binary(path) as file:
        try:
            newer = npy.read_magic(file) > (1, 0)
            header = npy.read_array_header_2_0 if newer else npy.read_array_header_1_0
            shape, by_column, dtype = header(file)
        except (ValueError, SyntaxError, tokenize.TokenError) as error:
            raise InputError(f"{path}: the .npy header is damaged: {error}") from None
        offset = file.tell()
    if len(shape) != 2 or dtype.kind not in "iuf" or not 0 < min(shape) <= MAX_COLUMNS:
        raise InputError(
            f"{path}: needs an array of real numbers, samples × at most {MAX_COLUMNS} channels, "
            f"not {dtype} of shape {shape}"
        )
    count, width = shape
    if width > MAX_COLUMNS:  # channels × samples
        count, width, by_column = width, count, not by_column
    stored = (path.stat().st_size - offset) // dtype.itemsize
    if stored < count * width:
        if by_column or stored < width:
            raise InputError(
                f"{path}: the file is cut off after {stored} of {count * width} values"
            )
        hints.warn(f"{path}: the file is cut off after {stored // width} of {count} samples")
        count = stored // width
    native = (
        np.promote_types(dtype.newbyteorder("="), np.float32)
        if dtype.kind == "f"
        else dtype.newbyteorder("=")
    )

    def pieces() -> Generator[Rows]:
        length = BLOCK_SAMPLES // (1 + width // 12)
        with open_binary(path) as file:

            def read(first: int, size: int) -> Any:
                file.seek(offset + first * dtype.itemsize)
                return np.fromfile(file, dtype, size).astype(native, copy=False)

            for start in range(0, count, length):
                size = min(length, count - start)
                if by_column:
                    values = np.stack([read(c * count + start, size) for c in range(width)]).T
                else:
                    values = read(start * width, size * width).reshape(size, width)
                yield Rows(values, np.arange(start + 1, start + size + 1), None)

    return from_rows(path, pieces, count, find_columns(path, width, (), hints), hints)


def _time_scale(path: Path, first: Rows, columns: Columns, hints: Hints) -> tuple[float, float]:
    """A time column's value at the Unix epoch, and its unit in seconds."""
    if not columns.time or first.time_ns is not None:
        return 0, 1
    place, unit_s = columns.time
    times = first.values[:, place].astype(float)
    times = times[np.isfinite(times)]
    # Serial dates from 1974 to 2100 are also the seconds of a day; the step tells which is meant.
    if unit_s not in (None, _DAY_S) or len(times) < 2 or not 27_030 < times[0] < 73_051:
        return 0, unit_s or 1
    span = (steps := np.diff(times))[np.abs(steps - np.median(steps)) <= 0.6 * np.median(steps)]
    step = float(span.mean()) if len(span) else 0
    if unit_s or step <= 0:
        return (_SERIAL_EPOCH, _DAY_S) if unit_s else (0, 1)

    def fits(step_s: float) -> bool:
        if hints.rate_hz:
            return bool(abs(step_s * hints.rate_hz - 1) < 0.01)
        usual = _USUAL_STEPS_S if step_s > 1 else (1 / round(1 / step_s),)
        return any(abs(step_s / each - 1) < 5e-4 for each in usual)

    if not fits(step * _DAY_S):
        if step < 1e-4 and steps.mean() > 1.05 * step:
            raise InputError(
                f"{path}: the times from {times[0]:.10g} look like a spreadsheet's days with too "
                "few decimals; save more, or skip the column with - in --columns and give --rate"
            )
        return 0, 1
    if not hints.rate_hz and step * _DAY_S > 50 and abs(1 / step - round(1 / step)) < 1e-3:
        raise InputError(
            f"{path}: the times from {times[0]:.10g} may be seconds, at {1 / step:.6g} Hz, or a "
            f"spreadsheet's days, at {1 / (step * _DAY_S):.6g} Hz; give the right one with --rate"
        )
    hints.warn(f"{path}: the times are taken as a spreadsheet's days since 1900, in UTC")
    return _SERIAL_EPOCH, _DAY_S


def from_rows(
    path: Path, pieces: Callable[[], Generator[Rows]], count: int, columns: Columns, hints: Hints
) -> Source:
    """Rows that follow each other at the given rate, or that carry their own times."""

    def stamped(rows: Rows) -> Stamped:
        data = without_fills(np.ascontiguousarray(rows.values.T[columns.places]))
        if rows.time_ns is not None:
            return Stamped(rows.time_ns, data, rows.lines)
        assert columns.time
        seconds = (rows.values[:, columns.time[0]].astype(float) - epoch) * unit_s
        known = ~np.isnan(seconds)
        for row in np.flatnonzero(np.abs(seconds) > 7e9):
            raise InputError(
                f"{path}, line {rows.lines[row]}: {seconds[row]:g} is no time in seconds"
            )
        # A spreadsheet keeps its times to a millisecond at best.
        step_ns = 10**6 if epoch else 1
        time_ns = np.rint(seconds[known] * (1e9 / step_ns)).astype(np.int64) * step_ns
        return Stamped(time_ns, data[:, known], rows.lines[known])

    def in_turn() -> Iterator[SampleBlock]:
        start = 0
        for rows in pieces():
            data = np.ascontiguousarray(rows.values.T[columns.places])
            yield SampleBlock(start, without_fills(data))
            start += len(rows.values)

    def in_time() -> Iterator[SampleBlock]:
        return by_time(path, map(stamped, pieces()), start_ns, rate_hz, hints.warn)

    with closing(pieces()) as opened:
        first = next(opened, None)
    if first is None:
        raise InputError(f"{path}: the file holds no complete row")
    timed = first.time_ns is not None or columns.time is not None
    epoch, unit_s = _time_scale(path, first, columns, hints)
    if timed:
        head = stamped(first)
        rate_hz, start_ns = find_rate(path, head, hints), int(head.time_ns[0])
    elif hints.rate_hz:
        rate_hz, start_ns = hints.rate_hz, 0
    else:
        raise InputError(f"{path} has no time stamps, so give its sampling rate with --rate HZ")
    return Source(
        path=path,
        rate_hz=rate_hz,
        channels=columns.channels,
        blocks=in_time if timed else in_turn,
        samples=count,
        start_s=Fraction(start_ns, 10**9),
        raw=columns.raw,
        fields=columns.fields,
    )
