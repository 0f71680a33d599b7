"""When a period falls back to its single-site estimate, and what is then said.

A weak referenced estimate is kept, since a single-site one would measure what weakens it.
"""

from collections.abc import Iterator

from acqd.estimate.checks.finding import span
from acqd.estimate.solution import AMPLE, Solution
from acqd.estimate.sounding import Sounding
from acqd.estimate.stack import Stack

_FEW_PAIRS = 24
"""Fewer cannot give an error of 5 % even at a quiet site."""


def preferred(paired: Stack | None, single: Stack | None) -> Stack:
    if paired is None or single is None:
        either = paired or single
        assert either is not None
        return either
    return single if paired.kept < min(_FEW_PAIRS, single.kept / 2) else paired


def is_useless(solutions: list[Solution]) -> bool:
    """Whether the reference sees the local field at no period, so that it is not one at all."""
    ample = [s for s in solutions if s.stack.referenced and s.independent.max() >= AMPLE]
    return len(ample) > 1 and sum(not s.unrelated for s in ample) <= len(ample) // 10


def warnings(sounding: Sounding, unrelated: list[float]) -> Iterator[str]:
    alone = int((~sounding.referenced).sum())
    if len(unrelated) > 1 and "local source" not in sounding.cause:
        yield (
            f"the reference's field is unrelated to the local one at {span(unrelated)}: check both "
            "stations' clocks and magnetometers, and look for a strong source near either"
        )
    if alone:
        shorter = int(sounding.referenced.argmax())  # as under a slower reference
        if shorter:
            why = f"gives no period below {sounding.period_s[shorter]:.3g} s"
            why += ", and has too few matching windows at the others" * (shorter < alone)
        elif alone == len(sounding) and unrelated:
            why = "is of no use there"
        else:
            why = "has too few matching windows there"
        yield f"{alone} of {len(sounding)} periods are single-site: the reference {why}"
