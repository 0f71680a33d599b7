"""Tables of numbers in text files, read in pieces, whatever wrote them."""

import re
from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acqd.dsp.arrays import Ints, Reals
from acqd.errors import InputError
from acqd.formats.cells import STAMP, Dialect, is_cut_short, is_numeric, number, tidy
from acqd.formats.text import MAX_DOCUMENT_BYTES, open_text

MAX_LINE = 2**16
_HEAD_CHARACTERS = 2**16
_PIECE_CHARACTERS = 2**21
_SEPARATORS = (";", "\t", ",", "|", None)


@dataclass(frozen=True, eq=False)
class Rows:
    values: Reals
    """rows × columns, NaN where a cell is empty."""
    lines: Ints
    """Each row's line in the file, from 1."""
    time_ns: Ints | None
    """Since the Unix epoch, if the rows open with a date and time."""


def _unstamped(line: str) -> str:
    stamp = STAMP.match(line)
    return line[stamp.end() :] if stamp else line


def _data_rows(lines: list[str], separator: str | None, words: bool) -> dict[int, list[str]]:
    """The lines that hold numbers when split at this separator."""
    rows = {}
    for index, line in enumerate(lines):
        cells = Dialect(separator).split(_unstamped(tidy(line)))
        numeric = [is_numeric(cell) for cell in cells]
        digits = sum(
            fits and bool(re.search(r"\d", c)) for fits, c in zip(numeric, cells, strict=True)
        )
        if digits and (all(numeric) or (words and numeric[0] and digits > 1)):
            rows[index] = cells
    return rows


class TextTable:
    """Finds the separator, the decimal mark, the header and the first row of a file.

    With `words`, cells that are not numbers count as empty, for tables with columns of text.
    """

    def __init__(self, path: Path, *, words: bool = False) -> None:
        self.path = path
        self._words = words
        with open_text(path) as file:
            head = file.read(_HEAD_CHARACTERS).split("\n")
            if file.read(1):
                head.pop()
        separator, rows = self._find_rows(head[:1000])
        self._first = min(rows)
        self.title = head[: self._first]
        """The lines above the first row."""
        self.first_row = rows[self._first]
        self._ragged = False
        self.stamped = bool(STAMP.match(head[self._first]))
        self.dialect = Dialect(separator, self._find_decimal(separator, list(rows.values())))
        self.width = Counter(map(len, rows.values())).most_common(1)[0][0]
        self.header = self._find_header()
        """The columns' names in lower case, without the time stamp's; empty if there are none."""
        # Spreadsheets add separators at the ends of lines.
        while self.width > len(self.header) and not any(
            any(cells[self.width - 1 :]) for cells in rows.values()
        ):
            self.width -= 1
        line_length = np.mean([len(head[index].encode()) + 1 for index in rows])
        self.expected_rows = int(path.stat().st_size / line_length)

    def _find_rows(self, head: list[str]) -> tuple[str | None, dict[int, list[str]]]:
        # The last lines decide, since the first may be a title.
        tail = [line for line in head if re.search(r"\d", tidy(line))][-30:]

        def score(separator: str | None) -> int:
            return sum(len(row) > 1 for row in _data_rows(tail, separator, self._words).values())

        separator = max(_SEPARATORS, key=score) if any(map(score, _SEPARATORS)) else None
        rows = _data_rows(head, separator, self._words)
        if not rows:
            raise self._no_rows(tail)
        width = Counter(map(len, rows.values())).most_common(1)[0][0]
        # A title may hold a few numbers, such as a year or a rate.
        first = next(
            i for i, cells in rows.items() if 2 * sum(map(bool, cells)) > width or i == max(rows)
        )
        return separator, {index: cells for index, cells in rows.items() if index >= first}

    def _no_rows(self, tail: list[str]) -> InputError:
        if not tail:
            return InputError(f"{self.path}: the file holds no numbers")
        remedy = "every cell must be a number or empty"
        if re.match(r'\s*"?\d\d?[-/.]\w+[-/.]\d{2,4}\b', tail[-1]):
            remedy = "write times with the year first, as in 2024-02-01T12:00:00"
        return InputError(
            f"{self.path}: found no rows of numbers in lines like {tail[-1][:80]!r}; {remedy}"
        )

    def _find_decimal(self, separator: str | None, rows: list[list[str]]) -> str:
        cells = [cell for row in rows for cell in row if is_numeric(cell)]
        commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
        marked = commas if len(commas) > len(points) else points
        grouped = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
        if (
            marked
            and (marked is commas or separator == ";")
            and all(map(grouped.fullmatch, marked))
            and any(re.fullmatch(r"[-+]?\d{1,3}", cell) for cell in cells)
        ):
            line = self._first + 1 + next(i for i, row in enumerate(rows) if marked[0] in row)
            raise self.fault(
                line,
                f"{marked[0]!r} may hold a decimal mark or a thousands separator; "
                "save the file without thousands separators",
            )
        return "," if marked is commas else "."

    def _find_header(self) -> list[str]:
        """The topmost of the last lines of the title that have a word for each column."""
        found: list[str] = []
        for line in reversed([line for line in self.title if re.search(r"\w", line)][-3:]):
            line = line.strip("#%!/|\ufeff ").lower()
            # A unit in brackets belongs to the name before it.
            line = re.sub(r"\s+(?=[(\[])", "", line) if re.match(r"\w", line) else line
            for dialect in (self.dialect, Dialect(","), Dialect()):
                cells = dialect.split(line)
                while cells and not cells[-1]:
                    cells.pop()
                if self.stamped:
                    while cells and re.match(r"date|time|utc|$", cells[0]):
                        cells.pop(0)
                if self.width - 1 <= len(cells) <= self.width and len(cells) > 1:
                    if not found or all(map(_is_unit, found)):
                        found = (
                            cells
                            if not found
                            else [
                                f"{a}({b.strip('()[]')})"
                                for a, b in zip(cells, found, strict=False)
                            ]
                        )
                    break
        return found

    def keep_columns(self, width: int) -> None:
        """From now on, read only the first cells of each row, however many follow."""
        self.width, self._ragged = width, True

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def column(self, *names: str) -> int:
        """The index of the column that has one of these names."""
        for index, name in enumerate(self.header):
            if name in names:
                return index
        found = ", ".join(self.header) or "no header"
        raise InputError(f"{self.path}: needs a column named {names[0]}, but has {found}")

    def read(self) -> Reals:
        """All rows of a small table, rows × columns."""
        if self.path.stat().st_size > MAX_DOCUMENT_BYTES:
            raise InputError(f"{self.path}: a table may have {MAX_DOCUMENT_BYTES >> 20} MB at most")
        values = np.concatenate([rows.values for rows in self.pieces()])
        return np.asarray(values[~np.isnan(values).all(axis=1)])

    def pieces(self) -> Generator[Rows]:
        """The rows, a few MB at a time."""
        for first, lines in self._lines():
            numbers = np.arange(first, first + len(lines))
            time_ns = None
            if self.stamped:
                lines, numbers, time_ns = self._take_stamps(lines, numbers)
            values = self._parse_quickly(lines)
            if values is None:
                values, kept = self._parse_slowly(lines, numbers)
                numbers, time_ns = numbers[kept], None if time_ns is None else time_ns[kept]
            if len(values):
                yield Rows(values, numbers, time_ns)

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        """Whole lines and the number of the first, without a last line that was cut off."""
        with open_text(self.path) as file:
            for _ in self.title:
                file.readline()
            first, rest, lines = self._first + 1, "", [""]
            while piece := file.read(_PIECE_CHARACTERS):
                *lines, rest = (rest + piece).split("\n")
                rest = rest.rstrip("\0")
                if len(rest) > MAX_LINE:
                    raise self.fault(first + len(lines), f"longer than {MAX_LINE} characters")
                yield first, lines
                first += len(lines)
        *earlier, cells = (self.dialect.split(_unstamped(tidy(x))) for x in [*lines[-20:], rest])
        last = self.width - 1
        if (
            len(cells) > last
            and (self._words or is_numeric(cells[last]))
            and not is_cut_short(cells[last], [row[last] for row in earlier if len(row) > last])
        ):
            yield first, [rest]

    def _take_stamps(self, lines: list[str], numbers: Ints) -> tuple[list[str], Ints, Ints]:
        rests, kept, parts = [], [], []
        for index, line in enumerate(lines):
            if stamp := STAMP.match(line):
                rests.append(line[stamp.end() :])
                kept.append(index)
                parts.append(stamp.groups("0"))
            elif re.search(r"\d", tidy(line)) and line not in self.title:
                raise self.fault(
                    numbers[index], f"{line[:40]!r} does not open with a date and time"
                )
        fields = np.array(parts, dtype=float).reshape(-1, 8)
        zone_s = 3600 * fields[:, 6] + np.copysign(60 * fields[:, 7], fields[:, 6])
        time_ns = self.times(fields[:, :6], numbers[kept]) - zone_s.astype(np.int64) * 10**9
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
        if not any(map(str.strip, lines)):
            return None
        if self.dialect.decimal == ",":
            if "." in (text := "\n".join(lines)) or self.dialect.separator == ",":
                return None
            lines = text.replace(",", ".").split("\n")
        try:
            values = np.loadtxt(
                lines,
                delimiter=self.dialect.separator,
                comments=None,
                quotechar='"',
                usecols=range(self.width) if self._ragged else None,
                ndmin=2,
            )
        except ValueError:
            return None
        return values if values.shape == (len(lines), self.width) else None

    def _parse_slowly(self, lines: list[str], numbers: Ints) -> tuple[Reals, list[int]]:
        """The rows and their places in `lines`. Runs of ordinary lines still go to the C parser."""
        parts, kept = [np.empty((0, self.width))], list[int]()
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
        line = lines[index]
        cells = self.dialect.split(tidy(line))
        if not any(cells):
            # One row of bare separators is a spreadsheet's blank row; several are missing data.
            repeated = line in lines[max(index - 1, 0) : index] + lines[index + 1 : index + 2]
            return [np.nan] * self.width if repeated and len(cells) >= self.width else None
        if line.lstrip("\ufeff") in self.title:  # files were joined, headers and all
            return None
        if len(cells) < self.width or (any(cells[self.width :]) and not self._ragged):
            raise self.fault(
                line_number,
                f"{line.strip()[:60]!r} has {len(cells)} cells where the rows above have {self.width}",
            )
        row = []
        for cell in cells[: self.width]:
            try:
                row.append(number(cell, self.dialect.decimal))
            except ValueError:
                if not self._words or re.search(r"\d", cell):
                    raise self.fault(
                        line_number,
                        f"{cell[:40]!r} is not a number with the decimal mark "
                        f"{self.dialect.decimal!r} and no thousands separator; correct or empty it",
                    ) from None
                row.append(np.nan)
        return row


def _is_unit(cell: str) -> bool:
    return bool(
        re.fullmatch(
            r"[(\[].*[)\]]|.*/.*|[npµu]?t|[mµu]?v|k?hz|s|deg\w*|m?rad|°|db|counts?|-?", cell
        )
    )
