"""Whether a site is done, needs work at the desk, or has to be recorded again."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Literal

import numpy as np

from acqd.analysis.verdicts import periods_by_reason
from acqd.dsp.recording import Channel
from acqd.estimate.sounding import REASONS, Sounding
from acqd.survey.campaign.sites import SurveySite

Status = Literal["good", "check", "repeat", "failed", "reference"]

SHORT_OF_THE_OTHERS = 8.0
"""A site needs repeating if its usable periods end this many times sooner than is usual."""
_FOR_THE_DESK = ("impossible resistivity", "changing response", "own reference")
"""Reasons that a correction may remove."""


@dataclass(eq=False)
class Outcome:
    site: SurveySite
    sounding: Sounding | None = None
    channels: Sequence[Channel] = ()
    references: list[str] = field(default_factory=list)
    """The stems of the sites that were its reference, the best first."""
    faults: list[str] = field(default_factory=list)
    """What its sounding says about its wiring and its clock."""
    error: str = ""
    unchanged: bool = False
    """Whether an earlier survey's result still held."""
    status: Status = "reference"
    advice: list[str] = field(default_factory=list)

    @property
    def usable_s(self) -> list[float]:
        """The periods that are good or fair."""
        if not self.sounding:
            return []
        return list(self.sounding.period_s[np.array(self.sounding.quality) != "poor"].tolist())


def judge(outcomes: Sequence[Outcome], longest_period_s: float | None = None) -> None:
    """Sets each status and its advice. Without a longest period, the other sites set the mark."""
    reached_s = [each.usable_s[-1] for each in outcomes if each.usable_s]
    wanted_s = longest_period_s or median(reached_s or [0]) / SHORT_OF_THE_OTHERS
    for each in outcomes:
        doubts = [_sentence(text) for text in (*each.faults, *each.site.doubts)]
        if each.error:
            each.status, each.advice = "failed", [_sentence(each.error), *doubts]
        elif each.sounding:
            to_mend = _explained(each.sounding, _FOR_THE_DESK)
            lacking = _lacking(each, each.sounding, wanted_s)
            # Nobody should drive back for what a correction may cure.
            again = lacking and not (to_mend or each.faults)
            each.status = "repeat" if again else "check" if doubts or to_mend else "good"
            each.advice = [*(lacking if again else ()), *doubts, *to_mend]
        else:
            each.advice = doubts


def _lacking(outcome: Outcome, sounding: Sounding, wanted_s: float) -> list[str]:
    # Every record ends in a few periods that it is too short for.
    ample = sounding.period_s[np.array(sounding.reason) != "few windows"]
    judged = sounding.take(sounding.period_s <= max(ample.max(initial=0), wanted_s))
    good, poor = (judged.quality.count(grade) for grade in ("good", "poor"))
    if not outcome.usable_s:
        found, judged = "No period is good or fair.", sounding
    elif 2 * good < len(judged) or 4 * poor > len(judged):
        found = f"Of {len(judged)} periods, {good} are good and {poor} are poor."
    elif outcome.usable_s[-1] < wanted_s:
        found = (
            f"Its usable periods end at {outcome.usable_s[-1]:.3g} s, short of {wanted_s:.3g} s."
        )
        beyond = sounding.take(sounding.period_s > outcome.usable_s[-1])
        return [found, *(_explained(beyond, list(REASONS)) or [REASONS["few windows"]])]
    else:
        return []
    return [found, *_explained(judged, list(REASONS))]


def _explained(sounding: Sounding, reasons: Sequence[str]) -> list[str]:
    return [
        f"At {periods}: {REASONS[reason]}"
        for reason, periods in periods_by_reason(sounding).items()
        if reason in reasons
    ]


def _sentence(text: str) -> str:
    """A message may begin with a name or a path, so only known words get a capital."""
    plain = text.split(" ", 1)[0] in ("it", "its", "the", "this", "no")
    return (text[0].upper() + text[1:] if plain else text).rstrip(".") + "."
