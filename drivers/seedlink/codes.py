"""FDSN codes, as a user writes them."""

import re
from typing import NamedTuple

from acqd import hal


class Code(NamedTuple):
    location: str
    channel: str

    def __str__(self) -> str:
        return f"{self.location}.{self.channel}".lstrip(".")


def parse_station(text: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"([A-Z0-9]{1,8})[._]([A-Z0-9-]{1,8})", text.strip().upper())):
        raise hal.InputError(f"station: {text!r} is not NETWORK.STATION, such as NT.BOU")
    return found[1], found[2]


def parse_codes(texts: dict[str, str]) -> dict[str, Code]:
    """By channel name."""
    codes: dict[str, Code] = {}
    for name, text in texts.items():
        if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
            raise hal.InputError(f'codes: {name!r} is no channel; write each as hx = "LFN"')
        found = re.fullmatch(r"(?:(?:--|([A-Z0-9]{0,8}))\.)?([A-Z0-9]{3})", text.strip().upper())
        if not found:
            raise hal.InputError(
                f"codes.{name}: {text!r} is not one channel's code, such as LFN, or R0.LFN with "
                "a location"
            )
        if (code := Code(found[1] or "", found[2])) in codes.values():
            raise hal.InputError(f"codes.{name}: {code} is given twice")
        codes[name] = code
    return codes
