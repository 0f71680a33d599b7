"""Tells from its first lines how a table of numbers is laid out."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from acqd.errors import InputError
from acqd.formats.text.cells import STAMP, Dialect, is_numeric, tidy

HEAD_LINES = 300
_SEPARATORS = (";", "\t", ",", "|", None)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_UNIT = re.compile(r"[(\[].*[)\]]|.*/.*|[npµu]?t|[mµu]?v|k?hz|m?s|deg\w*|m?rad|°|db|counts?|-?")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
"""As East Asian keyboards type brackets and letters."""
_TIME = re.compile(r"dat[eu]|time|utc|t$|(uhr)?zeit|fecha|hora|heure")


@dataclass(frozen=True)
class Outline:
    title: list[str]
    """The lines above the first row."""
    header: list[str]
    """The columns' names in lower case, without the time stamp's; empty if there are none."""
    first_row: list[str]
    dialect: Dialect
    stamped: bool
    width: int
    text_columns: frozenset[int]
    line_bytes: float
    time_place: int | None = None
    """How many columns come before the time stamp."""


def find_outline(path: Path, head: list[str]) -> Outline:
    # The last lines decide, since the first may be a title.
    tail = [line for line in head if re.search(r"\d", tidy(line))][-30:]
    scores = {s: sum(_is_row(Dialect(s).cells(line)) for line in tail) for s in _SEPARATORS}
    dialect = Dialect(max(scores, key=lambda separator: scores[separator]))
    lines = [dialect.cells(line) for line in head]
    rows = {index: cells for index, cells in enumerate(lines) if _is_row(cells)}
    if not rows:
        raise _no_rows(path, tail)
    usual = list(rows.values())[-30:]
    width = Counter(map(len, usual)).most_common(1)[0][0]
    columns = list(zip_longest(*usual, fillvalue=""))[:width]
    text_columns = frozenset(
        place
        for place, cells in enumerate(columns)
        if not all(map(is_numeric, cells)) and not any(map(_is_number, cells[-5:]))
    )
    blank = {place for place, cells in enumerate(columns) if not any(cells)}  # may hold remarks
    first = _first_row(lines, width, text_columns | blank)
    rows = {index: cells for index, cells in rows.items() if index >= first}
    stamp = STAMP.search(line := tidy(head[first]))
    time_place = len(dialect.split(line[: stamp.start()] + "0")) - 1 if stamp else None
    header = _header(head[:first], dialect, width, time_place)
    # Spreadsheets add separators at the ends of lines.
    while width > len(header) and not any(any(cells[width - 1 :]) for cells in rows.values()):
        width -= 1
    return Outline(
        title=head[:first],
        header=header,
        first_row=lines[first],
        dialect=Dialect(dialect.separator, _decimal_mark(path, dialect.separator, rows)),
        stamped=bool(stamp),
        width=width,
        text_columns=text_columns,
        line_bytes=sum(len(head[index]) + 1 for index in rows) / len(rows),
        time_place=time_place,
    )


def _is_number(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and is_numeric(cell)


def _is_row(cells: list[str]) -> bool:
    """Whether there are several numbers, and more of them than words."""
    return sum(map(_is_number, cells)) > max(1, sum(not is_numeric(cell) for cell in cells))


def _first_row(lines: list[list[str]], width: int, text_columns: frozenset[int]) -> int:
    """The first sound row, or flawed ones right above it, so that they are reported, not lost."""
    # Logger files shorten their rows while they have no position; a title's numbers are fewer.
    full = [index for index, cells in enumerate(lines) if len(cells) >= min(width, 15)]

    def numbers(index: int) -> list[str]:
        return [cell for place, cell in enumerate(lines[index]) if place not in text_columns]

    rows = [index for index in full if _is_row(lines[index])]
    first = next((index for index in rows if all(map(is_numeric, numbers(index)))), rows[0])
    while first - 1 in full:
        cells = [cell for cell in numbers(first - 1) if cell]
        if sum(bool(re.match(r"\W*\d", cell)) for cell in cells) < max(2, len(cells) - 1):
            break
        first -= 1
    return first


def _no_rows(path: Path, tail: list[str]) -> InputError:
    if not tail:
        return InputError(f"{path}: the file holds no numbers")
    return InputError(
        f"{path}: found no columns of plain numbers in the first {HEAD_LINES} lines, "
        f"which are like {tail[-1][:80]!r}"
    )


def _decimal_mark(path: Path, separator: str | None, rows: dict[int, list[str]]) -> str:
    cells = {
        cell: index for index, row in reversed(rows.items()) for cell in row if is_numeric(cell)
    }
    commas = [cell for cell in cells if cell.rfind(",") > cell.rfind(".")]
    points = [cell for cell in cells if cell.rfind(".") > cell.rfind(",")]
    marked = commas if len(commas) > len(points) else points
    if (
        marked
        and (marked is commas or separator == ";")
        and all(map(_GROUPED.fullmatch, marked))
        and any(re.fullmatch(r"[-+]?\d{1,3}", cell) for cell in cells)
    ):
        raise InputError(
            f"{path}, line {cells[marked[-1]] + 1}: {marked[-1]!r} may hold a decimal mark or a "
            "thousands separator; save the file without thousands separators"
        )
    return "," if marked is commas else "."


def _header(title: list[str], dialect: Dialect, width: int, time_place: int | None) -> list[str]:
    """The last line of the title with a name for each column, joined with a row of units."""
    lines = [line for line in title if re.search(r"\w", line)][-3:]
    fitting = [cells for line in lines if (cells := _names(line, dialect, width, time_place))]
    if len(fitting) > 1 and all(map(_UNIT.fullmatch, fitting[-1])):
        units = [unit.strip("()[]-") for unit in fitting[-1]]
        pairs = zip_longest(fitting[-2], units, fillvalue="")
        return [f"{name}({unit})" if unit else name for name, unit in pairs]
    return fitting[-1] if fitting else []


def _without_time(names: list[str], place: int, width: int) -> list[str]:
    """A stamp may have one name, one each for date and time, or none."""
    names = names.copy()
    for _ in range(2):
        name = "".join(names[place : place + 1])
        spare = len(names) > width and not re.match(r"[behr][_ ]?[xyz]", name)
        if _TIME.match(name) or (spare and place < len(names)):
            del names[place]
    return names


def _names(line: str, dialect: Dialect, width: int, time_place: int | None) -> list[str]:
    line = line.strip("#%!/|\ufeff ").lower().translate(_FULL_WIDTH)
    if re.match(r"\w", line):  # a unit in brackets belongs to the name before it
        line = re.sub(r" +(?=[(\[])", "", line)
    for candidate in (dialect, Dialect(","), Dialect()):
        cells = candidate.split(line)
        if time_place is not None:
            cells = _without_time(cells, time_place, width)
        # The header may lack the separator that ends each row.
        fits = len(cells) == width or (len(cells) == width - 1 and candidate.separator)
        while cells and not cells[-1]:
            cells.pop()
        if fits and len(cells) > 1:
            return cells
    return []
