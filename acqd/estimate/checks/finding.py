"""What a check finds wrong with a sounding, and the limits that the checks share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

MATERIAL = 0.1
"""A share of Z, and so a fifth of the resistivity, that would mislead an interpreter."""
CERTAIN = 4.0**2
"""Squared standard errors. Chance goes this far once in ten million."""


@dataclass(frozen=True)
class Finding:
    cause: str
    """One of `REASONS`."""
    ceiling: Literal["good", "fair", "poor"]
    """The best that these periods may be. With `good`, it only explains those that are not."""
    period_s: Sequence[float]
    warning: str = ""


def span(period_s: Sequence[float]) -> str:
    low, high = min(period_s), max(period_s)
    if low == high:
        return f"{low:.3g} s"
    return f"{len(period_s)} periods from {low:.3g} to {high:.4g} s"
