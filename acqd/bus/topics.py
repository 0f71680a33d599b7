"""Topic names. Everything of one station lies under `mt/STATION/`."""

import re
from typing import Annotated

from pydantic import StringConstraints

from acqd.errors import InputError

STATUS = "status"
IMPEDANCE = "impedance"
SPECTRA = "spectra/live"
SPECTRA_AGAIN = "spectra/again"
ANALYSIS = "analysis"
"""Published by a collector, under the station whose sounding it explains."""
CSAMT = "csamt"
TRACE = "trace"
POWER = "power"
EVENTS = "events"
CMD = "cmd"
REQUEST = "request"
"""Like `cmd`, but only for commands that change nothing, so that an ACL can tell them apart."""
REPLY = "reply"

_NAME = "[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
Name = Annotated[str, StringConstraints(pattern=f"^{_NAME}$")]
"""The name of a station or run: safe as one level of a topic and as one part of a path."""
Instance = Annotated[str, StringConstraints(pattern="^[A-Za-z0-9]{1,32}$")]
"""Tells apart stations that share a name. It lasts through restarts, but a copy gets its own."""


def check_name(name: str) -> str:
    if not re.fullmatch(_NAME, name):
        raise InputError(
            f"{name[:80]!r} cannot name a station: use 1 to 64 letters, digits, '_', '.' or '-', "
            "starting with a letter or digit"
        )
    return name


def topic(station: str, leaf: str) -> str:
    return f"mt/{check_name(station)}/{leaf}"


def of_all(leaf: str) -> str:
    """The filter that matches `leaf` of every station."""
    return f"mt/+/{leaf}"


def split(name: str) -> tuple[str, str]:
    """The station and leaf of a topic."""
    root, _, rest = name.partition("/")
    station, _, leaf = rest.partition("/")
    if root != "mt" or not leaf:
        raise InputError(f"{name[:80]!r} is not a topic of the form mt/STATION/...")
    return check_name(station), leaf
