"""HTML as a tree, so that no text can become markup."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from acqd.analysis.descriptions import printable

Content = Element | str


def tag(name: str, *children: Content, **attributes: object) -> Element:
    """Write `class_` for class, and `stroke_width` for stroke-width."""
    named = {key.rstrip("_").replace("_", "-"): str(value) for key, value in attributes.items()}
    element = Element(name, named)
    for child in children:
        if isinstance(child, Element):
            element.append(child)
            continue
        text = "\n".join(map(printable, child.split("\n")))
        if len(element):
            element[-1].tail = (element[-1].tail or "") + text
        else:
            element.text = (element.text or "") + text
    return element


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]], style: str = "") -> Element:
    """Without the columns that are empty."""
    cells = list(rows)
    kept = [k for k in range(len(headings)) if any(row[k] != "" for row in cells)]
    head = tag("thead", tag("tr", *(tag("th", headings[k]) for k in kept)))
    body = tag("tbody", *(tag("tr", *(tag("td", row[k]) for k in kept)) for row in cells))
    return tag("table", head, body, class_=style)


def facts(pairs: Iterable[tuple[str, Content]]) -> Element:
    """Without those that are empty."""
    rows = (tag("tr", tag("th", label), tag("td", text)) for label, text in pairs if text != "")
    return tag("table", *rows, class_="facts")


def figure(value: float | None, form: str = ".3g", unit: str = "") -> str:
    return "" if value is None else f"{value:{form}} {unit}".strip()


def utc(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S}"


def duration(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    return (
        f"{hours} h {minutes} min"
        if hours
        else f"{minutes} min"
        if seconds > 120
        else f"{seconds:.0f} s"
    )
