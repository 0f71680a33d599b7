"""Puts the survey's page together."""

from base64 import b64encode
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote
from xml.etree.ElementTree import Element, tostring

from acqd import __version__
from acqd.analysis.descriptions import span
from acqd.analysis.verdicts import periods_by_reason
from acqd.estimate.sounding import QUALITIES, REASONS
from acqd.formats.atomic import replacing
from acqd.plots.campaign import curves, overlaps, site_map
from acqd.plots.campaign.drawing import link, svg
from acqd.plots.report.html import duration, facts, table, tag, utc
from acqd.survey.campaign.evening import Survey
from acqd.survey.campaign.tasks import NO_PERIOD
from acqd.survey.campaign.times import length_s
from acqd.survey.campaign.verdicts import Outcome

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MEANINGS = {
    "good": "good",
    "check": "to check",
    "repeat": "to repeat",
    "failed": "failed",
    "reference": "reference only",
}
_KEY = (
    "Red circles are xy, and blue squares are yx, whose phase is shown plus 180°. Bars are one "
    "standard error. Hollow marks are poor, and carets are off the scale."
)


def write_page(survey: Survey, path: Path, section: Path | str | None = None) -> None:
    """`section` is a picture, or why there is none."""
    outcomes, title = survey.outcomes, f"Survey {survey.name}"
    made = f"Made by acqd {__version__} at {utc(datetime.now(UTC))} UTC. "
    counts = Counter[str](each.status for each in outcomes)
    body = tag(
        "body",
        tag("h1", title),
        tag("p", made, tag("a", "sites.csv", href="sites.csv"), " has the table.", class_="note"),
        tag(
            "p",
            *(_badge(s, f"{counts[s]} {words}") for s, words in _MEANINGS.items() if counts[s]),
            class_="counts",
        ),
        *_to_do(survey),
        *([_section(section)] if section else ()),
        *(_overview(outcomes) if outcomes else ()),
        *_left_out(survey),
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", files(__package__).joinpath("survey.css").read_text(encoding="utf-8")),
    )
    markup = tostring(tag("html", head, body, lang="en"), "unicode", method="html")
    with replacing(path) as draft:
        draft.write_text(f"<!doctype html>\n{markup}\n", encoding="utf-8")


def _section(section: Path | str) -> Element:
    if isinstance(section, str):
        shown = tag("p", f"{section[0].upper()}{section[1:]}.")
    else:
        source = f"data:image/png;base64,{b64encode(section.read_bytes()).decode()}"
        shown = tag("img", src=source, alt="The section and its cautions", style="max-width:100%")
    return tag("section", tag("h2", "Section"), shown, id="section")


def _badge(status: str, words: str) -> Element:
    mark = tag("path", d=f"M8 8{site_map.MARKS[status]}", class_=status)
    return tag("span", svg(16, 16, status, mark), words, class_="badge")


def _items(texts: Sequence[str]) -> Element:
    return tag("ul", *(tag("li", text) for text in texts))


def _to_do(survey: Survey) -> Iterator[Element]:
    def rows(*statuses: str, empty: bool = False) -> list[Element]:
        return [
            entry(link(each, _badge(each.status, each.site.stem)), each.advice)
            for each in survey.outcomes
            if each.status in statuses and each.advice and each.error.startswith(NO_PERIOD) == empty
        ]

    def entry(name: Element, advice: Sequence[str]) -> Element:
        return tag("div", name, _items(advice), class_="entry")

    again = rows("failed", empty=True) + rows("repeat")
    again += [
        entry(_badge("repeat", name), ["It has only records that are too short to count."])
        for name in survey.only_trials
    ]
    yield tag(
        "section",
        tag("h2", "What needs repeating"),
        *(again or [tag("p", "No site with a sounding needs to be recorded again.")]),
        id="repeat",
    )
    unread = [
        entry(_badge("failed", each.label), [each.why]) for each in survey.left_out if each.failed
    ]
    if desk := unread + rows("failed") + rows("check", "reference"):
        hint = tag("p", "Correct these with acqd edit, and run the survey again.", class_="note")
        yield tag("section", tag("h2", "What needs checking"), hint, *desk, id="check")


def _overview(outcomes: Sequence[Outcome]) -> Iterator[Element]:
    yield tag(
        "div",
        tag("section", tag("h2", "Map"), *site_map.draw(outcomes), id="map"),
        tag("section", tag("h2", "Overlaps"), overlaps.draw(outcomes), id="overlaps"),
        class_="pair",
    )
    soundings = [each.sounding for each in outcomes if each.sounding]
    shared = curves.limits(soundings) if soundings else None
    cards = tag("div", *(_card(each, shared) for each in outcomes), class_="cards")
    yield tag("section", tag("h2", "Sites"), tag("p", _KEY, class_="note"), cards)


def _card(outcome: Outcome, shared: curves.Limits | None) -> Element:
    site, sounding, name = outcome.site.site, outcome.sounding, f"{outcome.site.stem}.edi"
    position = ""
    if site.latitude_deg is not None and site.longitude_deg is not None:
        position = f"{site.latitude_deg:.5f}, {site.longitude_deg:.5f}"
    held = f"{duration(length_s(outcome.site.times))} from {site.start:%Y-%m-%d %H:%M} UTC"
    known: list[tuple[str, Element | str]] = [("Position", position), ("Recorded", held)]
    parts = [tag("h3", tag("span", site.name), _badge(outcome.status, _MEANINGS[outcome.status]))]
    remarks = []
    if sounding and shared:
        parts += [curves.draw(sounding, shared)]
        graded = Counter(sounding.quality)
        grades = ", ".join(f"{graded[grade]} {grade}" for grade in QUALITIES if graded[grade])
        known += [
            ("Periods", f"{span(sounding.period_s)}: {grades}"),
            ("Reference", ", ".join(outcome.references) or "none"),
            ("File", tag("a", name, href=quote(name))),
        ]
        remarks += [
            f"{reason.capitalize()} at {periods}. {REASONS.get(reason, '')}"
            for reason, periods in periods_by_reason(sounding).items()
        ]
        remarks += [f"Warning: {text}" for text in sounding.warnings]
        remarks += [f"Note: {text}" for text in sounding.notes]
    elif outcome.error:
        parts += [tag("p", outcome.error, class_="alert")]
    remarks += [f"Note: {text}" for text in site.notes.splitlines()]
    remarks += [f"Record: {record.label}" for record in outcome.site.records]
    count = len(sounding.warnings) if sounding else 0
    summary = "Details" + (f", with {count} warning{'s' * (count > 1)}" if count else "")
    details = tag("details", tag("summary", summary), _items(remarks))
    return tag("article", *parts, facts(known), details, id=f"site-{outcome.site.stem}")


def _left_out(survey: Survey) -> Iterator[Element]:
    if rows := [(each.label, each.name, each.why) for each in survey.left_out if not each.failed]:
        listed = table(("Record", "Site", "Why"), rows)
        yield tag("section", tag("h2", "Left out"), listed, id="left-out")
