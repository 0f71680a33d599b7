"""What was heard in each step, and what to tell the operator about it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from acqd.dsp.stepped import Step

Verdict = Literal["heard", "silent", "partial", "other"]

_COMPARE = (
    "compare frequencies_hz, dwell_s, cycle_s and delay_s with the transmitter's, and both clocks"
)


@dataclass(frozen=True)
class Problem:
    kind: Literal["silent", "schedule", "channel"]
    message: str


@dataclass
class Reception:
    """By frequency and source, over all passes."""

    counts: dict[tuple[float, int], Counter[str]] = field(default_factory=dict)
    instead: tuple[float, float] | None = None
    """The latest frequency that was due, and the one that came."""

    def add(self, step: Step, verdict: Verdict, other_hz: float | None = None) -> None:
        self.counts.setdefault((step.frequency_hz, step.source), Counter())[verdict] += 1
        if other_hz:
            self.instead = step.frequency_hz, other_hz

    @property
    def off_schedule(self) -> bool:
        """Whether the steps that did match may have done so by accident."""
        heard = sum(bool(count["heard"]) for count in self.counts.values())
        return len(self._never_heard("other", "partial")) >= max(heard, 1)

    def problems(self) -> list[Problem]:
        total = sum(self.counts.values(), Counter())
        found = []
        if self.instead:
            due_hz, other_hz = self.instead
            message = (
                f"the transmitter is off the schedule in {total['other']} of {total.total()} "
                f"steps: it sent {other_hz:g} Hz when {due_hz:g} Hz was due; {_COMPARE}"
            )
            found.append(Problem("schedule", message))
        elif late := self._never_heard("partial"):
            message = f"the transmitter is on for only a part of the step at {_listed(late)}"
            found.append(Problem("schedule", f"{message}: {_COMPARE}"))
        if total["silent"] and total["silent"] == total.total():
            message = (
                f"the transmitter is silent: nothing was heard at {_listed(self.counts)}. Check "
                "that it is on, that it drives a current and that it has this schedule"
            )
            found.append(Problem("silent", message))
        elif total["silent"] and not self.off_schedule:
            never = self._never_heard("silent")
            message = (
                f"the transmitter is silent or too weak in {total['silent']} of {total.total()} "
                "steps, which are left out"
            )
            if never:
                message += f"; for {_listed(never)}, raise the current or lengthen dwell_s"
            found.append(Problem("silent", message))
        return found

    def _never_heard(self, *verdicts: Verdict) -> list[tuple[float, int]]:
        return [
            key
            for key, count in self.counts.items()
            if not count["heard"] and any(count[verdict] for verdict in verdicts)
        ]


def _listed(steps: Iterable[tuple[float, int]]) -> str:
    parts = []
    for source in (0, 1):
        if found := sorted(frequency for frequency, own in steps if own == source):
            text = ", ".join(f"{frequency:g}" for frequency in found)
            parts.append(f"{text} Hz" + " from the second source" * source)
    return " and ".join(parts)
