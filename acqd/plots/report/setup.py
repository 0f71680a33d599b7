"""How the station stood: its sensors, its settings and its self test."""

import json
import math
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element

from acqd.dsp.recording import Channel
from acqd.plots.page import BLUE, GREY, RED
from acqd.plots.report.html import facts, figure, table, tag, utc
from acqd.store.edits import EditedRun
from acqd.store.edits.settings import in_force


def _ray(azimuth_deg: float, radius: float) -> tuple[float, float]:
    """On the sketch, whose y runs down."""
    angle = math.radians(azimuth_deg)
    return round(radius * math.sin(angle), 1), round(-radius * math.cos(angle), 1)


def _pointer(name: str, azimuth_deg: float, back: float, forth: float, **look: object) -> Element:
    """A line from `back` behind its origin to an arrowhead, and its name beyond that."""
    x, y = _ray(azimuth_deg, forth + 11)
    line = tag(
        "path", d=f"M0 {back}V{6 - forth}m-2.5 0h5l-2.5 -6z", transform=f"rotate({azimuth_deg})"
    )
    return tag("g", line, tag("text", name, x=x, y=y + 3.5, stroke="none"), **look)


def _sketch(channels: list[Channel], declination_deg: float) -> Element:
    """North is up. Dipoles keep their proportions; where the coils lay is not recorded."""
    drawn = [_pointer("N", 0, 8, 20, stroke=GREY, fill=GREY, transform="translate(-100 -72)")]
    longest_m = max((c.length_m or 0 for c in channels), default=0)
    electric = any(c.name in ("ex", "ey") for c in channels)
    for channel in channels:
        name, azimuth_deg = channel.name, declination_deg + channel.bearing_deg
        if name in ("ex", "ey"):
            arm = 88 * (channel.length_m / longest_m if channel.length_m else 1)
            drawn.append(_pointer(name, azimuth_deg, arm, arm, stroke=RED, fill=RED))
        elif name in ("hx", "hy"):
            x, y = _ray(declination_deg + 135, 62 * electric)
            look = {"stroke": BLUE, "fill": BLUE, "transform": f"translate({x} {y})"}
            drawn.append(_pointer(name, azimuth_deg, 0, 24 if electric else 70, **look))
    label = {"role": "img", "aria_label": "The sensors from above"}
    return tag("svg", *drawn, viewBox="-112 -112 224 224", class_="sketch", **label)


def layout(run: EditedRun) -> Iterator[Element]:
    channels, declination_deg = run.channels, run.site.declination_deg
    if not channels:
        yield tag("p", "No channel has been recorded.")
        return
    rows, settings, known = [], in_force(run).get("channels", {}), run.corrections
    calibrations = {
        name: s.source for e in run.numbered().values() for name, s in e.sensors.items()
    }
    for channel in channels:
        given = settings.get(channel.name, {})
        wiring = ["reversed"] * (bool(given.get("invert")) != (channel.name in known.invert))
        wiring += ["swapped"] * any(channel.name in pair for pair in known.swaps)
        azimuth = f"{(declination_deg + channel.bearing_deg) % 360:.1f}°"
        rows.append(
            [
                channel.name,
                given.get("sensor") or "",
                channel.serial or "",
                {"x": azimuth, "y": azimuth, "z": "down"}.get(channel.name[-1], ""),
                figure(channel.length_m, "g", "m"),
                ", ".join(wiring),
                calibrations.get(channel.name) or given.get("calibration") or "",
            ]
        )
    listed = table(
        ["Channel", "Sensor", "Serial", "Azimuth", "Length", "Wiring", "Calibration"], rows
    )
    note = (
        f"Azimuths are from geographic north. The station's x axis points to {declination_deg:g}°."
    )
    beside = tag("div", listed, tag("p", note, class_="note"))
    yield tag("div", _sketch(channels, declination_deg), beside, class_="beside")


def _leaves(value: Any, path: str = "") -> Iterator[str]:
    """`key = value` for everything that is set."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(inner, f"{path}.{key}" if path else key)
    elif value not in (None, "", []):
        yield f"{path} = {json.dumps(value, ensure_ascii=False)}"


def _tables(settings: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Named as in the station file."""
    plain = {}
    for name, value in settings.items():
        inner = list(value.values()) if isinstance(value, dict) else value
        if inner and isinstance(inner, list) and all(isinstance(each, dict) for each in inner):
            keys = value if isinstance(value, dict) else range(1, len(inner) + 1)
            yield from ((f"{name}.{key}", each) for key, each in zip(keys, inner, strict=True))
        elif isinstance(value, dict):
            yield name, value
        else:
            plain[name] = value
    yield "station", plain


def settings(run: EditedRun) -> Iterator[Element]:
    note = "As they were in force last. The events say when they changed, and edits come on top."
    yield tag("p", note, class_="note")
    listed = facts((name, ", ".join(_leaves(values))) for name, values in _tables(in_force(run)))
    yield tag("div", listed, class_="settings")


def _verdict(verdict: str) -> Element:
    return tag("span", verdict, class_=f"verdict {verdict}")


def self_test(run: EditedRun) -> Iterator[Element]:
    if not (test := run.latest("selftest")):
        yield tag("p", "None was made during this run.")
        return
    when = utc(datetime.fromisoformat(test["time"]))
    yield tag("p", _verdict(test["verdict"]), f" {test['summary']} ({when} UTC)")
    headings = "Channel", "Verdict", "Contact", "Offset", "Noise", "Mains", "Range used", "Clipped"
    rows = [
        [
            c["name"],
            _verdict(c["verdict"]),
            figure(c["contact_ohms"], ".0f", "Ω"),
            figure(c["offset"], unit=c["offset_unit"]),
            figure(c["noise"], ".2g", f"{c['unit']}/√Hz at {figure(c['noise_hz'])} Hz"),
            "none"
            if c["mains"] == 0
            else figure(c["mains"], ".2g", f"{c['unit']} at {figure(c['mains_hz'])} Hz"),
            figure(c["peak"], ".0%"),
            figure(c["clipped"] or None, ".1%"),
        ]
        for c in test["channels"]
    ]
    yield table(headings, rows)
    checks = [
        [_verdict(c["verdict"]), c["name"], " ".join(c["channels"]), c["message"]]
        for c in test["checks"]
    ]
    yield table(["Verdict", "Check", "Channels", "Finding"], checks, "log")
