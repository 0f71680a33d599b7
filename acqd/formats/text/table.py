"""Tables of numbers in text files, read in pieces, whatever wrote them."""

import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from acqd.dsp.arrays import Ints, Reals
from acqd.errors import InputError
from acqd.formats.text.cells import (
    EITHER_ORDER,
    STAMP,
    is_cut_short,
    is_numeric,
    number,
    stamp_fields,
    tidy,
    without_stamp,
)
from acqd.formats.text.encoding import MAX_DOCUMENT_BYTES, open_text, read_text
from acqd.formats.text.fixed_point import parse_fixed_point
from acqd.formats.text.outline import HEAD_LINES, find_outline

MAX_LINE = 2**16
_HEAD_CHARACTERS = 2**17
_PIECE_CHARACTERS = 2**21


@dataclass(frozen=True, eq=False)
class Rows:
    values: Reals
    """rows × columns, NaN where a cell is empty."""
    lines: Ints
    """Each row's line in the file, from 1."""
    time_ns: Ints | None
    """Since the Unix epoch, if the rows carry a date and time."""


class TextTable:
    """Finds the separator, the decimal mark, the header and the first row of a file.

    Columns of text are read as empty.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with open_text(path) as file:
            head = file.read(_HEAD_CHARACTERS).split("\n")
            if file.read(1):
                head.pop()
        self.outline = find_outline(path, head[:HEAD_LINES])
        self.header, self.width = self.outline.header, self.outline.width
        self.expected_rows = int(path.stat().st_size / self.outline.line_bytes)
        self._dialect = self.outline.dialect
        self._ragged = False
        self._timed = True

    def skip_times(self) -> None:
        """From now on, the rows' time stamps are not read."""
        self._timed = False

    def keep_columns(self, width: int) -> None:
        """From now on, read only the first cells of each row, however many follow."""
        self.width, self._ragged = width, True

    @property
    def names(self) -> list[str]:
        """The header without units in brackets, and with underscores for blanks."""
        return [re.sub(r"\s*[(\[].*", "", name).replace(" ", "_") for name in self.header]

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def column(self, *names: str) -> int:
        """The index of the column that has one of these names."""
        for index, name in enumerate(self.names):
            if name in names:
                return index
        found = ", ".join(self.header) or "no header"
        raise InputError(f"{self.path}: needs a column named {names[0]}, but has {found}")

    def words(self, name: str) -> dict[int, str]:
        """A small table's column of text, by line. From now on it is never taken for numbers."""
        if name not in self.names:
            return {}
        place = self.column(name)
        self.outline = replace(self.outline, text_columns=self.outline.text_columns | {place})
        lines = enumerate(read_text(self.path).split("\n"), 1)
        return {n: "".join(self._dialect.split(tidy(line))[place : place + 1]) for n, line in lines}

    def read(self) -> Reals:
        """All rows of a small table, rows × columns."""
        return self.rows().values

    def rows(self) -> Rows:
        """All rows of a small table, with their lines."""
        if self.path.stat().st_size > MAX_DOCUMENT_BYTES:
            raise InputError(f"{self.path}: a table may have {MAX_DOCUMENT_BYTES >> 20} MB at most")
        if not (pieces := list(self.pieces())):
            raise InputError(f"{self.path}: the file holds no complete row")
        values = np.concatenate([rows.values for rows in pieces])
        used = ~np.isnan(values).all(axis=1)
        return Rows(values[used], np.concatenate([rows.lines for rows in pieces])[used], None)

    def pieces(self) -> Generator[Rows]:
        """The rows, a few MB at a time."""
        for first, lines in self._lines():
            numbers = np.arange(first, first + len(lines))
            time_ns = None
            if self.outline.stamped:
                lines, numbers, time_ns = self._take_stamps(lines, numbers)
            values = self._parse_quickly(lines)
            if values is None:
                values, kept = self._parse_slowly(lines, numbers)
                numbers, time_ns = numbers[kept], None if time_ns is None else time_ns[kept]
            if len(values):
                yield Rows(values, numbers, time_ns)

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        """Whole lines, and the number of the first."""
        with open_text(self.path) as file:
            for _ in self.outline.title:
                file.readline()
            first, text = len(self.outline.title) + 1, file.read(_PIECE_CHARACTERS)
            while following := file.read(_PIECE_CHARACTERS):
                *lines, rest = text.split("\n")
                if len(rest := rest.rstrip("\0")) > MAX_LINE:
                    raise self.fault(first + len(lines), f"longer than {MAX_LINE} characters")
                yield first, lines
                first, text = first + len(lines), rest + following
        *lines, last = text.split("\n")
        if self._is_whole(last, lines[-20:]):
            lines.append(last)
        while lines and not re.search(r"\d", lines[-1]):
            lines.pop()
        # An editor adds a line end to a row that was cut off.
        final = lines[-1] if lines and not last else ""
        if 0 < len(final) <= MAX_LINE and len(self._dialect.cells(final)) < self.width:
            lines.pop()
        yield first, lines

    def _is_whole(self, last: str, earlier: list[str]) -> bool:
        """Whether a last line that lacks its line end has all its cells and digits."""
        cells, end = self._dialect.cells(last[:MAX_LINE]), self.width - 1
        if len(cells) <= end or end in self.outline.text_columns:
            return len(cells) > end
        above = [row[end] for row in map(self._dialect.cells, earlier) if len(row) > end]
        return is_numeric(cells[end]) and not is_cut_short(cells[end], above)

    @cached_property
    def _month_first(self) -> bool:
        """A number above 12 tells, or else the one that moves on at midnight."""
        first = None
        for _, lines in self._lines():
            for stamp in filter(None, map(STAMP.search, lines)):
                if not (date := EITHER_ORDER.fullmatch(stamp["date"])):
                    return False
                one, other = int(date[1]), int(date[2])
                first = first or (one, other, stamp["date"])
                if max(one, other) > 12:
                    return other > 12
                if (one - first[0], other - first[1]) in ((0, 1), (1, 0)):
                    return one == first[0]
        if first and (first[0] != first[1] or (one, other) != first[:2]):
            raise self.fault(
                len(self.outline.title) + 1,
                f"{first[2]!r} may begin with the day or the month; give each row a time like "
                "2024-02-01T12:00:00, "
                "or skip the column with - in --columns and give --rate and --start",
            )
        return False

    def _take_stamps(self, lines: list[str], numbers: Ints) -> tuple[list[str], Ints, Ints | None]:
        rests, kept, parts, title = [], [], [], set(self.outline.title)
        for index, line in enumerate(lines):
            if line in title:
                continue
            if stamp := STAMP.search(line):
                rests.append(without_stamp(line, stamp))
                kept.append(index)
                parts.append(stamp_fields(stamp, self._timed and self._month_first))
            elif re.search(r"\d", tidy(line)):
                raise self.fault(numbers[index], f"{line[:40]!r} has no date and time")
        if not self._timed:
            return rests, numbers[kept], None
        fields = np.array(parts, dtype=float).reshape(-1, 7)
        time_ns = self.times(fields[:, :6], numbers[kept]) - fields[:, 6].astype(np.int64) * 10**9
        return rests, numbers[kept], time_ns

    def times(self, fields: Reals, lines: Ints) -> Ints:
        """Nanoseconds since the epoch from rows of year, month, day, hour, minute and second."""
        valid = ((fields >= (1700, 1, 1, 0, 0, 0)) & (fields < (2200, 13, 32, 24, 60, 61))).all(1)
        year, month, day, hour, minute = np.where(valid, fields[:, :5].T, 1).astype(np.int64)
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
        valid &= days.astype("datetime64[M]") == months
        if not valid.all():
            raise self.fault(lines[valid.argmin()], "there is no such date and time")
        minutes = (days.astype(np.int64) * 24 + hour) * 60 + minute
        return np.asarray(minutes * 60 * 10**9 + np.rint(fields[:, 5] * 1e9).astype(np.int64))

    def _parse_quickly(self, lines: list[str]) -> Reals | None:
        """NumPy's C parser, or None unless every line is a full row."""
        separator = self._dialect.separator
        if not any(map(str.strip, lines)):
            return None
        if self._dialect.decimal == ",":
            if "." in (text := "\n".join(lines)) or separator == ",":
                return None
            lines = text.replace(",", ".").split("\n")
        if separator and separator != "\t" and len(self.outline.first_row) > self.width:
            lines = [line.removesuffix(separator) for line in lines]
        values = None if self._ragged else parse_fixed_point(lines, separator)
        if values is None:
            values = self._parse_floats(lines)
        return values if values is not None and values.shape == (len(lines), self.width) else None

    def _parse_floats(self, lines: list[str]) -> Reals | None:
        try:
            return np.loadtxt(
                lines,
                delimiter=self._dialect.separator,
                comments=None,
                quotechar='"',
                usecols=range(self.width) if self._ragged else None,
                converters={
                    c: lambda _: np.nan for c in self.outline.text_columns if c < self.width
                },
                ndmin=2,
            )
        except ValueError:
            return None

    def _parse_slowly(self, lines: list[str], numbers: Ints) -> tuple[Reals, list[int]]:
        """The rows and their places in `lines`. Runs of ordinary lines still go to the C parser."""
        parts: list[Reals] = [np.empty((0, self.width))]
        kept: list[int] = []
        for start in range(0, len(lines), 64):
            batch = range(start, min(start + 64, len(lines)))
            if (values := self._parse_quickly(lines[start : batch.stop])) is not None:
                parts.append(values)
                kept += batch
                continue
            for index in batch:
                if (row := self._parse_line(lines, index, numbers[index])) is not None:
                    parts.append(np.array([row]))
                    kept.append(index)
        return np.concatenate(parts), kept

    def _parse_line(self, lines: list[str], index: int, line_number: int) -> list[float] | None:
        if len(line := lines[index]) > MAX_LINE:
            raise self.fault(line_number, f"longer than {MAX_LINE} characters")
        cells = self._dialect.split(tidy(line))
        if not any(cells):
            # One row of bare separators is a spreadsheet's blank row; several are missing data.
            repeated = line in lines[max(index - 1, 0) : index] + lines[index + 1 : index + 2]
            return [np.nan] * self.width if repeated and len(cells) >= self.width else None
        if line.lstrip("\ufeff") in self.outline.title:  # files were joined, headers and all
            return None
        if len(cells) < self.width or (any(cells[self.width :]) and not self._ragged):
            raise self.fault(
                line_number,
                f"{line.strip()[:60]!r} has {len(cells)} cells, not {self.width}",
            )
        row = []
        for place, cell in enumerate(cells[: self.width]):
            try:
                row.append(
                    np.nan
                    if place in self.outline.text_columns
                    else number(cell, self._dialect.decimal)
                )
            except ValueError:
                raise self.fault(
                    line_number,
                    f"{cell[:40]!r} is not a number with the decimal mark "
                    f"{self._dialect.decimal!r}; correct or empty it",
                ) from None
        return row
