"""The boards' time base."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Crystal:
    """The boards' clock, which reads `reading_s` at the true time `true_s`."""

    true_s: Fraction
    reading_s: Fraction
    pace: Fraction

    def reading(self, true_s: Fraction) -> Fraction:
        return self.reading_s + (true_s - self.true_s) * self.pace

    def true(self, reading_s: Fraction) -> Fraction:
        return self.true_s + (reading_s - self.reading_s) / self.pace
