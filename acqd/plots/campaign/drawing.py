"""What the page's drawings share."""

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from acqd.plots.report.html import Content, tag
from acqd.survey.campaign.verdicts import Outcome


@dataclass(frozen=True)
class Scale:
    """From values between `low` and `high` to pixels between `first` and `last`."""

    low: float
    high: float
    first: float
    last: float

    def __call__(self, value: float) -> float:
        share = min(1, max(0, (value - self.low) / (self.high - self.low)))
        return round(self.first + share * (self.last - self.first), 1)

    def multiples(self, step: float) -> list[float]:
        return [
            k * step for k in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        ]


def svg(width: float, height: float, label: str, *parts: Element, **more: object) -> Element:
    return tag("svg", *parts, viewBox=f"0 0 {width} {height}", aria_label=label, **more)


def text(x: float, y: float, words: str, anchor: str = "middle", **more: object) -> Element:
    return tag("text", words, x=round(x, 1), y=round(y, 1), text_anchor=anchor, **more)


def line(x1: float, y1: float, x2: float, y2: float, style: str = "grid") -> Element:
    return tag("line", x1=x1, y1=y1, x2=x2, y2=y2, class_=style)


def link(outcome: Outcome, *children: Content) -> Element:
    return tag("a", *children, href=f"#site-{outcome.site.stem}")


def short_name(outcome: Outcome, most: int = 18) -> str:
    """The file's name, since that tells apart two sites of one name."""
    stem = outcome.site.stem
    return stem if len(stem) <= most else f"{stem[: most - 7]}…{stem[-6:]}"
