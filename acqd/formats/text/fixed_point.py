"""Text in which every number has the same count of decimals, parsed at twice the usual speed."""

import re

import numpy as np

from acqd.dsp.arrays import Reals

_EXACT = 2**53


def parse_fixed_point(lines: list[str], separator: str | None) -> Reals | None:
    """The same floats that NumPy's parser gives, or None if the text is of any other kind.

    Without their points the numbers are integers, which need no rounding and so parse faster.
    """
    if not lines or not re.fullmatch(r"[-+\d.,;|\s]*\d[-+\d.,;|\s]*", lines[0][:200]):
        return None
    text = "\n".join(lines)
    if not text.isascii() or any(letter in text for letter in "eEnN"):  # exponents, NaN, Inf
        return None
    decimals = points = 0
    if found := re.search(r"\.(\d*)", lines[0]):
        decimals = len(found[1])
        if not 0 < decimals < 16 or not (points := _count_points(text, decimals)):
            return None
        lines = text.replace(".", "").split("\n")
    elif "." in text:
        return None
    try:
        whole = np.loadtxt(lines, np.int64, comments=None, delimiter=separator, ndmin=2)
    except ValueError:
        return None
    if points not in (0, whole.size) or whole.min() < -_EXACT or whole.max() > _EXACT:
        return None
    return np.asarray(whole / 10.0**decimals)


def _count_points(text: str, decimals: int) -> int:
    """0 unless every point is followed by just that many digits."""
    codes = np.frombuffer(text.encode() + b" " * (decimals + 1), np.uint8)
    is_digit, is_point = codes - np.uint8(ord("0")) < 10, codes == ord(".")
    sound = is_point[: len(text)] & ~(is_digit | is_point)[decimals + 1 :]
    for place in range(1, decimals + 1):
        sound &= is_digit[place : place + len(text)]
    count = int(np.count_nonzero(sound))
    return count if count == np.count_nonzero(is_point) else 0
