"""The cells of one line of text: separators, numbers and time stamps."""

import csv
import math
import re
from dataclasses import dataclass
from functools import lru_cache

_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\ufeff": None, "\0": None, "\x1a": None})
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.ASCII)
_MISSING = frozenset(
    {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "-nan", "+nan", "null", "none"}
    | {"inf", "-inf", "+inf", "#num!", "#value!", "#div/0!", "#ref!"}
    | {"infinity", "-infinity", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind", "1.#inf", "-1.#inf"}
    | {"<na>", "n.a.", "nil", "missing", "unknown", "undefined", "empty", "#nv", "---"}
)
_WORDS = {"true": 1.0, "false": 0.0}
_COMMENT = re.compile(r"^\s*(?:#(?!n/a|div/0!|num!|value!|ref!)|[%!]|//)|\s#\s", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?\d{1,3}((,\d{3})+\.\d+|(['\xa0\u202f]\d{3})+(\.\d+)?)")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"

STAMP = re.compile(
    rf"""(?:^\s*|(?<=[\s,;|]))"?
    (?P<date>\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{{4}}
    |(?:\d\d?|\d{{4}})[-/. ]{{0,2}}{_MONTH}[-/., ]{{0,2}}(?:\d{{4}}|\d\d?)
    |{_MONTH}[-/. ]{{1,2}}\d\d?[-/, ]{{1,2}}\d{{4}})
    "?[T\s,;|]+"?(?P<hour>\d\d?):(?P<minute>\d\d)
    (?::(?P<second>\d\d(?:\.\d+|,\d+(?=[;\t|Z"]|[ ]+[^ ,]|$))?))?
    (?:[ ]?(?P<half>[AP])M)?(?:\s?(?:Z|UTC|GMT))?
    (?:(?P<zone_h>[-+]\d\d?):?(?P<zone_min>\d\d)?)?"?[ ]*(?P<separator>[,;\t|])?""",
    re.VERBOSE | re.IGNORECASE,
)
"""A date and time at the start of a cell, with the separator that follows."""
EITHER_ORDER = re.compile(r"(\d\d?)[-/](\d\d?)[-/](\d{4})")
"""A date that may begin with its day or its month. With points, the day leads."""


def without_stamp(line: str, stamp: re.Match[str]) -> str:
    before, after = line[: stamp.start()], line[stamp.end() :]
    # In the last column it takes the separator before it.
    return before + after if after or stamp["separator"] else re.sub(r"[,;\t|] *$", "", before)


@lru_cache(maxsize=64)
def _date(text: str, month_first: bool) -> tuple[int, int, int]:
    numbers = re.findall(r"\d+", text)
    if name := re.search(r"[a-z]{3}", text.lower()):
        numbers.insert(1, str(_MONTHS.index(name[0]) + 1))
    elif month_first and EITHER_ORDER.fullmatch(text):
        numbers[:2] = numbers[1::-1]
    year, month, day = map(int, numbers if len(numbers[0]) == 4 else numbers[::-1])
    if name and year < 100:
        year += 2000 if year < 70 else 1900
    return year, month, day


def stamp_fields(stamp: re.Match[str], month_first: bool = False) -> tuple[float, ...]:
    """Year, month, day, hour, minute and second, and the seconds by which the zone leads UTC."""
    date, hour, minute, second, half, zone_h, zone_min, _ = stamp.groups("")
    hours = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    zone_s = zone_h and 3600 * int(zone_h) + 60 * int(zone_h[0] + (zone_min or "0"))
    seconds = float(second.replace(",", ".") or 0)
    return *_date(date, month_first), hours, int(minute), seconds, zone_s or 0


def tidy(line: str) -> str:
    """A line without its comment, and with plain minus signs."""
    return _COMMENT.split(line.translate(_TYPOGRAPHY), maxsplit=1)[0]


def number(cell: str, decimal: str = ".") -> float:
    """The value of a cell, NaN if it is empty. Raises ValueError if it holds anything else."""
    cell = cell.translate(_TYPOGRAPHY).strip().lower()
    if decimal == ",":
        cell = cell.translate({ord(","): ".", ord("."): ","})
    if _THOUSANDS.fullmatch(cell):
        cell = re.sub(r"[^-\d.]", "", cell)
    if _NUMBER.fullmatch(cell):
        return float(cell.replace("d", "e"))
    if cell in _MISSING:
        return math.nan
    if cell in _WORDS:
        return _WORDS[cell]
    raise ValueError(cell)


def fortran_numbers(text: str) -> list[float]:
    """Numbers in fixed widths, which may touch. Asterisks, for one that did not fit, are NaN."""
    text = text.translate(_TYPOGRAPHY)
    text = text.replace(",", " " if "." in text else ".")
    cells = re.sub(r"(?<=[\d*])(?=[-+]\d*\.)|(?<=\d)(?=\*)", " ", text).split()
    values = []
    for cell in cells:
        try:
            # An exponent of three digits takes the place of the E.
            plain = re.sub(r"(?<=\d)(?=[-+]\d{3}$)", "e", cell)
            values.append(math.nan if cell.startswith("*") else number(plain))
        except ValueError:
            raise ValueError(f"{cell[:40]!r} is not a number") from None
    return values


def is_numeric(cell: str) -> bool:
    """Whether a cell belongs to a row of data, however its digits are grouped."""
    try:
        number(re.sub(r"(?<=\d)[.,'\xa0\u202f](?=\d)|,(?=\d)", "", cell))
    except ValueError:
        return False
    return True


@dataclass(frozen=True)
class Dialect:
    separator: str | None = None
    """None is any run of blanks."""
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        if self.separator is None:
            return [cell.strip('"') for cell in line.split()]
        if '"' in line:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = line.split(self.separator)
        return [cell.strip() for cell in cells]

    def cells(self, line: str) -> list[str]:
        """The cells of a row, without its time stamp and comment."""
        stamp = STAMP.search(line := tidy(line))
        return self.split(without_stamp(line, stamp) if stamp else line)


def is_cut_short(cell: str, earlier: list[str]) -> bool:
    """Whether a file's last number lacks digits that all the numbers above it have."""

    def tail(text: str) -> int:
        found = re.search(r"[.,].*", text)
        return len(found[0]) if found else 0

    tails = {tail(text) for text in earlier}
    if tails == {0} and len(earlier) > 9:  # counts vary in length, so it takes a clear shortfall
        shortest = min(len(text.lstrip("+-")) for text in earlier)
        return not cell or len(cell.lstrip("+-")) < shortest - 1
    return not cell or (len(earlier) > 2 and len(tails) == 1 and tail(cell) < min(tails))
