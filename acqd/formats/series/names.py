"""Which column holds which channel."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from acqd.dsp.recording import FIELDS, Channel
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.formats.series.source import Hints, per_field_unit

_LABEL = re.compile(
    r"""(?P<before>(?:remote|ref|rr?)[_ ]?(?=[bh]))?
    (?P<kind>[behr])[_ ]?(?P<axis>[xyz]|(?<=e)[12])
    (?P<after>[_ ]?(?:remote|ref|r)(?![a-z]))?
    (?:[\W_]+(?P<unit>.*?)[)\]]?)?""",
    re.VERBOSE,
)
_TIME = re.compile(
    r"(?:t|time|time_?stamp|seconds|epoch|unix_?time)(?:[\W_]+(?P<unit>m?s|utc)\W?)?"
)


class Columns(NamedTuple):
    places: list[int]
    channels: tuple[Channel, ...]
    raw: dict[str, str]
    time: tuple[int, float] | None
    """The place of a column of times, and its unit in seconds."""


def parse_label(label: str) -> tuple[str, str] | None:
    """The channel and unit in a label such as `Bx`, `ex_mV/km` or `Hy ref (nT)`."""
    found = _LABEL.fullmatch(label.strip().lower())
    if not found:
        return None
    kind = "r" if found["before"] or found["after"] else found["kind"].replace("b", "h")
    name = kind + {"1": "x", "2": "y"}.get(found["axis"], found["axis"])
    return (name, found["unit"] or "") if name in FIELDS else None


def channel_name(label: str) -> str:
    """The channel that the user means."""
    if found := parse_label(label):
        return found[0]
    raise InputError(f"{label!r} is no channel; use {', '.join(FIELDS)}")


def find_columns(path: Path, width: int, header: Sequence[str], hints: Hints) -> Columns:
    """By the user's list, or the header, or else as hx, hy, hz, ex, ey and perhaps rx, ry."""
    own = [parse_label(label) for label in header]
    if hints.reference and width in (2, 3) and len(hints.columns) != width and not header:
        labels = list(FIELDS[:width])
    elif hints.columns and not (hints.reference and any(own)):
        labels = [label.strip().lower() for label in hints.columns]
        if len(labels) == width - 1 and header and _TIME.fullmatch(header[0]):
            labels.insert(0, header[0])
        if len(labels) != width:
            raise InputError(
                f"{path} has {width} columns, but --columns names {len(labels)}; "
                "name each, with - for one to skip"
            )
        for place, label in enumerate(labels):
            if label not in ("", "-", "_") and not _TIME.fullmatch(label):
                name = channel_name(label)
                if place < len(own) and (stated := own[place]):
                    labels[place] = f"{name} {stated[1]}"
                    if stated[0] != name:
                        hints.warn(f"{path}: the column headed {header[place]} is used as {name}")
    elif sum(map(bool, own)) > 1:
        labels = list(header)
        if unused := [h for h in header if h and not parse_label(h) and not _TIME.fullmatch(h)]:
            hints.warn(f"{path}: these columns are not used: {', '.join(unused)}")
    elif width in (5, 7) and not any(map(_TIME.fullmatch, header)):
        labels = list(FIELDS[:width])
        if header:
            hints.warn(
                f"{path}: {' '.join(header)!r} names no channels, so the columns are taken as "
                f"{', '.join(labels)}"
            )
    else:
        found = f"the columns {', '.join(header)}" if header else f"{width} unnamed columns"
        raise InputError(f"{path} has {found}; say what they hold, as in --columns hx,hy,-,ex,ey")
    return _describe(path, labels)


def _describe(path: Path, labels: list[str]) -> Columns:
    places, channels, raw, time = [], list[Channel](), {}, None
    for place, label in enumerate(labels):
        if stamp := _TIME.fullmatch(label):
            time = place, 1e-3 if stamp["unit"] == "ms" else 1.0
        elif found := parse_label(label):
            name, unit = found
            if any(channel.name == name for channel in channels):
                raise InputError(f"{path}: two columns are named {name}; choose with --columns")
            gain = per_field_unit(name, unit) if unit else 1
            if gain is None:
                raw[name] = unit
            places.append(place)
            channels.append(Channel(name, Response(gain=gain or 1)))
    if not channels:
        raise InputError(f"{path}: --columns leaves no channel to read")
    return Columns(places, tuple(channels), raw, time)
