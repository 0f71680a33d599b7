"""Units and sign conventions, however they are spelt."""

import math
import re
from typing import Literal, NamedTuple

Quantity = Literal["nT", "mV/km", "mV", "counts"]
"""By the unit in which acqd counts it."""

_SIZES: dict[Quantity, dict[str, float]] = {
    "nT": {"nt": 1, "gamma": 1, "pt": 1e-3, "ut": 1e3, "t": 1e9, "a/m": 400 * math.pi},
    "mV/km": {"mv/km": 1, "uv/m": 1, "nv/m": 1e-3, "mv/m": 1e3, "v/km": 1e3, "v/m": 1e6},
    "mV": {"mv": 1, "v": 1e3, "uv": 1e-3, "nv": 1e-6},
    "counts": dict.fromkeys(("count", "counts", "digitalcount", "digitalcounts", "lsb"), 1),
}
_WORDS = {"nano": "n", "micro": "u", "µ": "u", "μ": "u", "milli": "m", "kilo": "k", "pico": "p"}
_WORDS |= {"teslas?": "t", "volts?": "v", "met(er|re)s?": "m", "[ _]?per[ _]?|(?<=v)_": "/"}


class Unit(NamedTuple):
    quantity: Quantity
    size: float
    """In the quantity's own unit."""


def parse_unit(text: str) -> Unit | None:
    text = text.lower()
    for word, symbol in _WORDS.items():
        text = re.sub(word, symbol, text)
    text = re.sub(r"[][()\s_]", "", text)
    return next((Unit(q, sizes[text]) for q, sizes in _SIZES.items() if text in sizes), None)


def field_of(channel: str) -> Quantity:
    return "mV/km" if channel.startswith("e") else "nT"


def is_minus(sign_convention: str) -> bool:
    """Whether the text means exp(−iωt)."""
    minus = r"""(?i)[\s"']*((exp|e)[\s^*]*[({\[]?\s*)?[-−–]|.*\b(minus|negative)\b"""
    return bool(re.match(minus, sign_convention))
