"""Looks for the faults that no error bar shows, and lowers the verdicts that they touch."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acqd.dsp.coefficients import Band
from acqd.estimate.checks import change, curve, lines, reference
from acqd.estimate.checks.finding import Finding
from acqd.estimate.solution import Solution
from acqd.estimate.sounding import QUALITIES, Sounding


def judged(
    sounding: Sounding,
    solutions: list[Solution],
    mains_dominates: Callable[[Band], bool],
    more: list[Finding],
) -> Sounding:
    """`solutions` include those of the periods that were withheld."""
    own = list(reference.own(solutions))
    sources = list(reference.local_source(solutions))
    # A reference vouches for a period only if the source cannot have reached it as well.
    doubted = np.isin(sounding.period_s, [p for f in own + sources for p in f.period_s])
    findings = [
        *curve.impossible(sounding),
        *change.changing(solutions),
        *lines.steady(solutions, mains_dominates),
        *curve.near_field(sounding, doubted | ~sounding.referenced),
        *sources,
        *own,
        *reference.unproved(solutions, bool(sources)),
        *more,
        *curve.inconsistent(sounding),
    ]
    worst = np.zeros(len(sounding), dtype=int)
    cause = np.full(len(sounding), "", dtype=object)
    for finding in reversed(findings):  # the first is the most telling
        touched, rank = (
            np.isin(sounding.period_s, finding.period_s),
            QUALITIES.index(finding.ceiling),
        )
        cause[touched] = finding.cause
        worst[touched] = np.maximum(worst[touched], rank)
    warnings = (*sounding.warnings, *(f.warning for f in findings if f.warning))
    ceiling = np.array(QUALITIES)[worst]
    return replace(sounding, ceiling=ceiling, cause=cause.astype(str), warnings=warnings)
