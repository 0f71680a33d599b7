"""What EDI and EMTF XML have no field for, as lines of text: verdicts, repairs and notes."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby

from acqd.analysis.verdicts import spans
from acqd.dsp.arrays import Bools
from acqd.estimate.sounding import QUALITIES, Sounding

KEYS = ("QUALITY", "REPAIRED", "REMARK", "SINGLESITE")
_NUMBER = r"(\d+\.?\d*(?:e[-+]\d+)?)"
_VERDICT = re.compile(rf"(fair|poor) (?:at|from) {_NUMBER}(?: to {_NUMBER})? s \((.*)\)")
_REPAIRED = re.compile(rf"{_NUMBER} % of the samples of (\w+) were repaired")
_SINGLE_SITE = re.compile(rf"single-site from {_NUMBER} to {_NUMBER} s")
_ROUNDING = 1e-4
"""Of a period, here and in a program that saved the file again."""


def remarks(sounding: Sounding) -> dict[str, str]:
    """By their keys in an EDI file."""
    verdicts = []
    for span in spans(sounding):
        first, last = f"{span.first_s:.6g}", f"{span.last_s:.6g}"
        where = f"at {first}" if first == last else f"from {first} to {last}"
        if span.quality != "good":
            verdicts.append(f"{span.quality} {where} s ({span.reason})")
    repairs = [
        f"{100 * share:.3g} % of the samples of {name} were repaired"
        for name, share in sounding.repaired.items()
    ]
    alone = []
    periods = zip(sounding.referenced.tolist(), sounding.period_s.tolist(), strict=True)
    for referenced, group in groupby(periods, key=lambda period: period[0]):
        if not referenced and sounding.referenced.any():
            stretch_s = [period_s for _, period_s in group]
            alone.append(f"single-site from {min(stretch_s):.6g} to {max(stretch_s):.6g} s")
    return {
        f"{key}{number}": line
        for key, lines in zip(KEYS, (verdicts, repairs, sounding.notes, alone), strict=True)
        for number, line in enumerate(lines, 1)
    }


def with_remarks(sounding: Sounding, lines: Iterable[str]) -> Sounding:
    """The inverse of `remarks`. Verdicts go by period, so they outlast the deletion of others."""
    ceiling, cause = sounding.ceiling.astype(object), sounding.cause.astype(object)
    verdicts, repaired, notes = [], {}, []
    referenced = sounding.referenced.copy()

    def between(first: str, last: str) -> Bools:
        low, high = float(first) * (1 - _ROUNDING), float(last) * (1 + _ROUNDING)
        return (low <= sounding.period_s) & (sounding.period_s <= high)

    for line in filter(None, map(str.strip, lines)):
        if found := _VERDICT.fullmatch(line):
            verdicts.append(found.groups())
        elif found := _REPAIRED.fullmatch(line):
            repaired[found[2]] = float(found[1]) / 100
        elif found := _SINGLE_SITE.fullmatch(line):
            referenced[between(found[1], found[2])] = False
        else:
            notes.append(line)
    for quality, first, last, reason in sorted(verdicts, key=lambda v: QUALITIES.index(v[0])):
        within = between(first, last or first)
        ceiling[within], cause[within] = quality, reason
    return replace(
        sounding,
        ceiling=ceiling.astype(str),
        cause=cause.astype(str),
        referenced=referenced,
        repaired=repaired,
        notes=tuple(notes),
    )
