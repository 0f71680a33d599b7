"""Which column, or which of a file's own labels, is which channel."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from acqd.dsp.recording import FIELDS, Channel
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.formats.series.source import Hints, per_field_unit

_LABEL = re.compile(
    r"""(?P<before>(?:remote|ref|rr?)[_ ]?(?=[bh]))?
    (?P<kind>[behr])[_ ]?(?P<axis>[xyz]|(?<=e)[12]|(?<=[bh])[123])
    (?P<after>[_ ]?(?:remote|ref|r)(?![a-z]))?
    (?:[\W_]+(?P<unit>.*?)[)\]]?)?""",
    re.VERBOSE,
)
_TIME = re.compile(
    r"(?:t|time|time_?stamp|seconds|epoch|unix_?time|date[ _/]?time)"
    r"(?:[\W_]+(?P<unit>m?s|sec(?:ond)?s?|min(?:ute)?s?|h(?:ours?)?|d(?:ays?)?|utc)\W?)?"
)
_TIME_UNITS_S = {"ms": 1e-3, "mi": 60.0, "h": 3600.0, "ho": 3600.0, "d": 86400.0, "da": 86400.0}
_SKIP = ("", "-", "_")
_UNIT_AFTER_LABEL = re.compile(r"\s*[(\[]|\s+|_(?=\w*/)")


class Columns(NamedTuple):
    places: list[int]
    channels: tuple[Channel, ...]
    raw: dict[str, str]
    time: tuple[int, float | None] | None
    """The place of a column of times, and its unit in seconds if the header states one."""
    fields: frozenset[str] = frozenset()
    """The channels whose headings give the unit of a field."""


def parse_label(label: str) -> tuple[str, str] | None:
    """The channel and unit in a label such as `Bx`, `ex_mV/km` or `Hy ref (nT)`."""
    found = _LABEL.fullmatch(label.strip().lower())
    if not found:
        return None
    kind = "r" if found["before"] or found["after"] else found["kind"].replace("b", "h")
    name = kind + {"1": "x", "2": "y", "3": "z"}.get(found["axis"], found["axis"])
    return (name, found["unit"] or "") if name in FIELDS else None


def channel_name(label: str) -> str:
    """The channel that the user means."""
    if found := parse_label(label):
        return found[0]
    raise InputError(f"{label!r} is no channel; use {', '.join(FIELDS)}")


def in_order(hints: Hints) -> list[str]:
    """The user's name for each column in turn; empty if channels are named by label."""
    return [] if _by_label(hints) else list(hints.columns)


def _by_label(hints: Hints) -> list[tuple[str, str]]:
    """Each channel that the user has named, or "" to skip one, with its label in lower case."""
    entries = [entry.partition("=") for entry in hints.columns]
    if not any(mark for _, mark, _ in entries):
        return []
    pairs = []
    for name, mark, label in entries:
        if not label.strip():
            raise InputError(
                f"--columns needs CHANNEL=LABEL throughout or nowhere, not {name + mark!r}"
            )
        if name.strip() not in _SKIP and not parse_label(name) and parse_label(label):
            raise InputError(f"--columns takes the channel first, as in {label}={name}")
        pairs.append(("" if name.strip() in _SKIP else channel_name(name), label.strip().lower()))
    return pairs


def _chosen(hints: Hints) -> dict[str, str]:
    """By label. A reference's rx and ry are its own hx and hy."""
    pairs = _by_label(hints)
    remote = {label: name for name, label in pairs if name.startswith("r")}
    local: dict[str, str] = {}
    for name, label in pairs:
        if not name.startswith("r") and local.setdefault(label, name) != name:
            raise InputError(f"--columns gives {label} two names")
    if not hints.reference:
        return remote | local
    return {label: f"h{name[1]}" for label, name in remote.items()} or local


def chosen_labels(hints: Hints) -> set[str]:
    """Those that the user has named, in lower case."""
    return set(_chosen(hints))


def name_channels(
    path: Path,
    labels: Sequence[str],
    hints: Hints,
    usual: Mapping[str, str | None] | None = None,
) -> dict[str, str]:
    """The channel for each of a file's own labels that is used. The others get a warning.

    `labels` are those recorded together, or the only one of a file with one channel. The user's
    CHANNEL=LABEL comes first; then `usual`, which says what a label means in this format, or None
    if it is ambiguous; and then what the label spells, such as Bx, H1 or E2.
    """
    hints.labels.update(dict.fromkeys(labels))
    if in_order(hints) and not hints.reference:
        hints.warn(
            "--columns lists columns, but these files label their channels, so it is not used "
            "for them; rename a channel as in --columns ex=LABEL"
        )
    chosen, usual = _chosen(hints), usual or {}
    named = {label: chosen[label.lower()] for label in labels if label.lower() in chosen}
    taken = set((named if hints.reference else chosen).values())
    for label in labels:
        spelt = parse_label(label)
        name = usual.get(label, spelt[0] if spelt else None)
        if label not in named and name and name not in taken:
            named[label] = name
    if not any(name.startswith("e") for name in {*named.values(), *taken}):
        named |= _second_dipoles(path, [x for x in labels if x not in {*named, *usual}], hints)
    for name in filter(None, set(named.values())):
        if len(rivals := [label for label in named if named[label] == name]) > 1:
            raise InputError(
                f"{path}: two columns are named {name}, as {' and '.join(rivals)}; "
                f"choose one, as in --columns {name}={rivals[-1]}"
            )
    if (unused := [label for label in labels if label not in named]) and not hints.reference:
        hints.warn(
            f"{path}: these channels are not used: {', '.join(unused)}; "
            f"to use one, name it as in --columns CHANNEL={unused[0]}"
        )
    return {label: named[label] for label in labels if named.get(label)}


def _second_dipoles(path: Path, labels: Sequence[str], hints: Hints) -> dict[str, str]:
    """A logger's second pair of electric inputs, where it is the only one."""
    pair = {x: {"e3": "ex", "e4": "ey"}[x.lower()] for x in labels if x.lower() in ("e3", "e4")}
    if len(pair) < 2:
        return {}
    if not hints.reference:
        hints.warn(f"{path}: e3 is taken as ex and e4 as ey; otherwise give --columns ex=e4,ey=e3")
    return pair


def check_labels(name: str, hints: Hints) -> None:
    """After all of a station's files are read: refuses a label that none of them has."""
    known = {label.lower() for label in hints.labels}
    for channel, label in _by_label(hints):
        if label not in known and channel.startswith("r") == hints.reference:
            holds = ", ".join(hints.labels) or "no labels, so give a name for each column in turn"
            raise InputError(f"--columns names {label}, but {name} has {holds}")


def held(hints: Hints) -> str:
    """The end of a refusal for want of a channel: what the files hold, and how to name it."""
    if not hints.labels:
        return ""
    return (
        f"; the channels found are {', '.join(hints.labels)}, which you can name as in "
        f"--columns {'rx' if hints.reference else 'hx'}={next(iter(hints.labels))},..."
    )


def _by_header(path: Path, header: Sequence[str], hints: Hints) -> list[str]:
    """Each column's channel with the unit from its heading, or else its time or nothing."""
    headings = {}
    for place, heading in enumerate(header):
        if heading and not _TIME.fullmatch(heading):
            label, *rest = _UNIT_AFTER_LABEL.split(heading, maxsplit=1)
            name, unit = parse_label(heading) or (None, "".join(rest).strip("()[] "))
            if name and (spelt := parse_label(label)) and spelt[0] != name:  # as in "hx ref"
                label = heading.removesuffix(")").removesuffix("]").removesuffix(unit).strip("([ ")
            if label in headings:
                if name:
                    raise InputError(f"{path}: two columns are named {name}; choose with --columns")
                label = heading
            headings[label] = place, name, unit
    usual = {label: name for label, (_, name, _) in headings.items() if name}
    labels = [heading if _TIME.fullmatch(heading) else "" for heading in header]
    for label, name in name_channels(path, list(headings), hints, usual).items():
        place, _, unit = headings[label]
        labels[place] = f"{name} ({unit})" if unit else name
    return labels


def find_columns(path: Path, width: int, header: Sequence[str], hints: Hints) -> Columns:
    """By the user's list, or the header, or else as hx, hy, hz, ex, ey and perhaps rx, ry."""
    own = [parse_label(label) for label in header]
    order = in_order(hints)
    relabelled = any(name.startswith("r") or not hints.reference for name, _ in _by_label(hints))
    if hints.reference and width in (2, 3) and len(order) != width and not header:
        labels = list(FIELDS[:width])
    elif order and not (hints.reference and any(own)):
        labels = [label.strip().lower() for label in order]
        if len(labels) == width - 1 and header and _TIME.fullmatch(header[0]):
            labels.insert(0, header[0])
        if len(labels) != width:
            raise InputError(
                f"{path} has {width} columns, but --columns names {len(labels)}; "
                "name each, with - for one to skip"
            )
        for place, label in enumerate(labels):
            if label not in _SKIP and not _TIME.fullmatch(label):
                name = channel_name(label)
                if place < len(own) and (stated := own[place]):
                    labels[place] = f"{name} {stated[1]}"
                    if stated[0] != name:
                        hints.warn(f"{path}: the column headed {header[place]} is used as {name}")
    elif sum(map(bool, own)) > 1 or (header and relabelled):
        labels = _by_header(path, header, hints)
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
    fields = set()
    for place, label in enumerate(labels):
        if stamp := _TIME.fullmatch(label):
            unit = stamp["unit"] or ("s" if label == "seconds" else "utc")
            time = place, None if unit == "utc" else _TIME_UNITS_S.get(unit[:2], 1.0)
        elif found := parse_label(label):
            name, unit = found
            if any(channel.name == name for channel in channels):
                raise InputError(f"{path}: two columns are named {name}; choose with --columns")
            gain = per_field_unit(name, unit) if unit else 1
            if gain is None:
                raw[name] = unit
            elif unit:
                fields.add(name)
            places.append(place)
            channels.append(Channel(name, Response(gain=gain or 1)))
    if not channels:
        raise InputError(f"{path}: --columns leaves no channel to read")
    return Columns(places, tuple(channels), raw, time, frozenset(fields))
