"""Puts the report together."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from acqd import __version__
from acqd.estimate.sounding import Site
from acqd.formats.atomic import replacing
from acqd.plots.report import edits, history, setup
from acqd.plots.report.findings import Results
from acqd.plots.report.html import duration, facts, figure, tag, utc
from acqd.store.edits import EditedRun

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _position(site: Site) -> str:
    if site.latitude_deg is None or site.longitude_deg is None:
        return "not recorded"
    latitude = f"{abs(site.latitude_deg):.5f}° {'NS'[site.latitude_deg < 0]}"
    longitude = f"{abs(site.longitude_deg):.5f}° {'EW'[site.longitude_deg < 0]}"
    return ", ".join(filter(None, [latitude, longitude, figure(site.elevation_m, ".0f", "m")]))


def _overview(run: EditedRun, site: Site) -> Iterator[tuple[str, str]]:
    state = "" if run.finished else " (not finished: still recording, or interrupted)"
    yield "Run", f"{run.name} of station {run.station}{state}"
    if site.start and site.end:
        length = duration((site.end - site.start).total_seconds())
        yield "Recorded", f"{utc(site.start)} to {utc(site.end)} UTC ({length})"
    yield "Position", _position(site)
    yield from (("Operator", site.operator), ("Project", site.project))
    yield "Clock", history.clock(run)
    yield "Notes", (run.latest("site") or {}).get("notes", "")  # later ones are among the events


def _section(title: str, parts: Iterable[Element]) -> Element:
    return tag("section", tag("h2", title), *parts)


def report_html(run: EditedRun) -> str:
    site, results = run.site, Results.of(run)
    found = facts(results.findings) if results.findings else tag("p", "There is no sounding.")
    warnings = (tag("p", text, class_="alert") for text in dict.fromkeys(results.warnings))
    body = tag(
        "body",
        tag(
            "p",
            f"Site report, made by acqd {__version__} at {utc(datetime.now(UTC))} UTC",
            class_="note",
        ),
        tag("h1", site.name),
        facts(_overview(run, site)),
        _section("Result", [*warnings, found]),
        _section("Edits", edits.edits(run)),
        _section("Layout", setup.layout(run)),
        _section("Recording", history.recording(run)),
        _section("Self test", setup.self_test(run)),
        _section("Events", history.events(run)),
        *results.pictures(),
        *([_section("Values", results.tables)] if results.tables else []),
        _section("Settings", setup.settings(run)),
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{site.name}, {run.name}"),
        tag("style", files(__package__).joinpath("report.css").read_text(encoding="utf-8")),
    )
    markup = tostring(tag("html", head, body, lang="en"), "unicode", method="html")
    return f"<!doctype html>\n{markup}\n"


def write_report(run: EditedRun, path: Path) -> None:
    text = report_html(run)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
