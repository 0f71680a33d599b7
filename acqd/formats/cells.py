"""The cells of one line of text: separators, numbers and time stamps."""

import csv
import math
import re
from dataclasses import dataclass

_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\ufeff": None, "\0": None, "\x1a": None})
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.ASCII)
_MISSING = frozenset(
    {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "-nan", "+nan", "null", "none"}
    | {"inf", "-inf", "+inf", "#num!", "#value!", "#div/0!"}
)
_WORDS = {"true": 1.0, "false": 0.0}
_COMPASS = frozenset("NSEW")

STAMP = re.compile(
    r"""\s*"?(\d{4})[-/.](\d\d?)[-/.](\d\d?)"?[T\s,;]+"?(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?
    (?:\s?(?:Z|UTC|GMT)|([-+]\d\d):?(\d\d)?)?"?[ ]*[,;\t|]?""",
    re.VERBOSE | re.IGNORECASE,
)
"""A date and time, year first, at the start of a line, with the separator that follows."""


def tidy(line: str) -> str:
    """A line without its comment, and with plain minus signs."""
    line = re.split(r"^\s*(?:[#%!]|//)|\s#\s", line.translate(_TYPOGRAPHY), maxsplit=1)[0]
    return line.rstrip("\n")


def number(cell: str, decimal: str = ".") -> float:
    """The value of a cell, NaN if it is empty. Raises ValueError if it holds anything else."""
    cell = cell.translate(_TYPOGRAPHY).strip().lower()
    if decimal == ",":
        cell = cell.translate({ord(","): ".", ord("."): ","})
    if _NUMBER.fullmatch(cell):
        return float(cell.replace("d", "e"))
    if cell in _MISSING:
        return math.nan
    if cell in _WORDS:
        return _WORDS[cell]
    raise ValueError(cell)


def is_numeric(cell: str) -> bool:
    """Whether a cell belongs to a row of data, however its digits are grouped."""
    try:
        number(re.sub(r"(?<=\d)[.,'\xa0\u202f](?=\d)|,(?=\d)", "", cell))
    except ValueError:
        return cell in _COMPASS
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


def is_cut_short(cell: str, earlier: list[str]) -> bool:
    """Whether a file's last number lacks digits that all the numbers above it have."""

    def tail(text: str) -> int:
        found = re.search(r"[.,].*", text)
        return len(found[0]) if found else 0

    tails = {tail(text) for text in earlier}
    return not cell or (len(earlier) > 2 and len(tails) == 1 and tail(cell) < min(tails))
