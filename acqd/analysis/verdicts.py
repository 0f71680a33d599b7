"""A sounding's verdicts and its cleaning, summed up for people."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from acqd.errors import InputError
from acqd.estimate.sounding import QUALITIES, Sounding


class Span(NamedTuple):
    """Neighbouring periods with one verdict."""

    quality: str
    reason: str
    first_s: float
    last_s: float


def spans(sounding: Sounding) -> list[Span]:
    ordered = sounding.take(sounding.period_s.argsort(kind="stable"))
    rows = zip(ordered.quality, ordered.reason, ordered.period_s.tolist(), strict=True)
    groups = (list(group) for _, group in groupby(rows, lambda row: row[:2]))
    return [Span(*group[0], group[-1][2]) for group in groups]


def periods_by_reason(sounding: Sounding) -> dict[str, str]:
    """For each reason that occurs, its periods in words."""
    found: dict[str, list[str]] = {}
    for reason, group in groupby(spans(sounding), lambda span: span.reason):
        within = list(group)
        ends = dict.fromkeys(f"{s:.4g}" for s in (within[0].first_s, within[-1].last_s))
        found.setdefault(reason, []).append(" to ".join(ends))
    return {reason: f"{', '.join(parts)} s" for reason, parts in found.items() if reason}


def cleaning(repaired: Mapping[str, float], notes: Iterable[str]) -> list[str]:
    """What was done to the samples."""
    shares = ", ".join(f"{100 * share:.3g} % of {name}" for name, share in repaired.items())
    return [*notes, f"repaired {shares}"] if shares else list(notes)


def at_least(sounding: Sounding, quality: str) -> Sounding:
    """Without the periods of a lower quality, but with a note on how many those were."""
    wanted = QUALITIES[: QUALITIES.index(quality) + 1]
    kept = sounding.take(np.isin(sounding.quality, wanted))
    if not len(kept):
        reasons = ", ".join(dict.fromkeys(sounding.reason))
        raise InputError(
            f"none of the {len(sounding)} periods is {' or '.join(wanted)} ({reasons}): "
            "lower --min-quality, or leave it out"
        )
    note = f"left out {len(sounding) - len(kept)} of {len(sounding)} periods as less than {quality}"
    return replace(kept, notes=(*kept.notes, note))
