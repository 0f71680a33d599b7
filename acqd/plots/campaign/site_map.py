"""Where the sites lie. It needs no tiles, and so no network."""

import math
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple
from xml.etree.ElementTree import Element

from acqd.analysis.descriptions import length
from acqd.plots.campaign.drawing import Scale, line, link, short_name, svg, text
from acqd.plots.report.html import tag
from acqd.survey.campaign.verdicts import Outcome

_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _MARGIN = 560, 400, 62, 378, 36
_DEGREE_M = 111_195
_FAR = 4
"""A reference that is this many times the survey's size away would squeeze the sites to a dot."""
_LETTER = 6.4
_CROSS = "m-6-4 2-2 4 4 4-4 2 2-4 4 4 4-2 2-4-4-4 4-2-2 4-4z"
MARKS = {
    "good": "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
    "check": "m0-6.5 6.5 6.5-6.5 6.5-6.5-6.5z",
    "repeat": "m-5-5h10v10h-10z",
    "failed": _CROSS,
    "reference": "m0-7 6.5 11h-13z",
}


class _Place(NamedTuple):
    outcome: Outcome
    east_m: float
    north_m: float


def draw(outcomes: Sequence[Outcome]) -> Iterator[Element]:
    known = [
        (each, site.latitude_deg, site.longitude_deg)
        for each in outcomes
        if (site := each.site.site).latitude_deg is not None and site.longitude_deg is not None
    ]
    if not known:
        yield tag("p", "No site has a position.")
        return
    # Longitudes count from one of the sites, so that a survey may straddle the date line.
    latitude = median(latitude for _, latitude, _ in known)
    longitude = sorted(longitude for _, _, longitude in known)[len(known) // 2]
    east_m = _DEGREE_M * max(math.cos(math.radians(latitude)), 0.01)
    places = [
        _Place(each, _wrapped(east - longitude) * east_m, (north - latitude) * _DEGREE_M)
        for each, north, east in known
    ]
    serving = {stem for each in outcomes for stem in each.references}
    size_m = max(median(math.hypot(p.east_m, p.north_m) for p in places) * 2, 500)
    far = [
        p
        for p in places
        if math.hypot(p.east_m, p.north_m) > _FAR * size_m
        and (p.outcome.site.stem in serving or p.outcome.status == "reference")
    ]
    near = [place for place in places if place not in far]
    x, y = _scales(near)
    parts = []
    for value, label in _graticule(x, longitude, east_m, "EW"):
        parts += [line(x(value), y.first, x(value), y.last), text(x(value), _BOTTOM + 15, label)]
    for value, label in _graticule(y, latitude, _DEGREE_M, "NS"):
        parts += [line(x.first, y(value), x.last, y(value))]
        parts += [text(_LEFT - 4, y(value) + 3.5, label, "end")]
    size = {"width": x.last - x.first, "height": y.first - y.last}
    parts += [tag("rect", x=x.first, y=y.last, class_="frame", **size)]
    bar_m = _round((x.high - x.low) / 8)
    end = x(x.low + bar_m) + 10
    parts += [line(_LEFT + 10, _BOTTOM - 10, end, _BOTTOM - 10, "bar")]
    parts += [text(end + 5, _BOTTOM - 6.5, length(bar_m), "start")]
    yield svg(_WIDTH, _HEIGHT, "Map of the sites", *parts, *_marks(near, x, y))
    notes = [f"{p.outcome.site.name} lies off the map, {_whither(p)}." for p in far]
    placed = {each for each, _, _ in known}
    if unplaced := [each.site.name for each in outcomes if each not in placed]:
        notes += [f"Without a position: {', '.join(unplaced)}."]
    yield tag("p", " ".join(["North is up.", *notes]), class_="note")


def _wrapped(degrees: float) -> float:
    return (degrees + 180) % 360 - 180


def _whither(place: _Place) -> str:
    points = ("north", "north-east", "east", "south-east", "south", "south-west", "west")
    eighth = round(math.atan2(place.east_m, place.north_m) / math.tau * 8)
    distance = length(float(f"{math.hypot(place.east_m, place.north_m):.2g}"))
    return f"about {distance} to the {(*points, 'north-west')[eighth % 8]}"


def _scales(places: Sequence[_Place]) -> tuple[Scale, Scale]:
    """With as many metres to a pixel along both."""
    east, north = [p.east_m for p in places], [p.north_m for p in places]
    width, height = _WIDTH - 8 - _LEFT, _BOTTOM - 8
    pixel_m = max(
        (max(east) - min(east)) / (width - 3 * _MARGIN),
        (max(north) - min(north)) / (height - 2 * _MARGIN),
        1,
    )

    def scale(values: list[float], first: float, last: float) -> Scale:
        middle, half = (max(values) + min(values)) / 2, abs(last - first) * pixel_m / 2
        return Scale(middle - half, middle + half, first, last)

    return scale(east, _LEFT, _WIDTH - 8), scale(north, _BOTTOM, 8)


def _round(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least)


def _graticule(
    scale: Scale, origin_deg: float, degree_m: float, sides: str
) -> Iterator[tuple[float, str]]:
    low, high = (origin_deg + metres / degree_m for metres in (scale.low, scale.high))
    step = _round((high - low) / 6)
    digits = max(0, -math.floor(math.log10(step)))
    for degrees in Scale(low, high, 0, 1).multiples(step):
        shown = _wrapped(degrees)
        yield (degrees - origin_deg) * degree_m, f"{abs(shown):.{digits}f}°{sides[shown < 0]}"


def _marks(places: Sequence[_Place], x: Scale, y: Scale) -> list[Element]:
    """Sites in trouble get their labels first, and lie on top. No label covers anything."""
    spots = [(p.outcome, x(p.east_m), y(p.north_m)) for p in places]
    boxes = [(u - 5, v - 5, u + 5, v + 5) for _, u, v in spots]
    marks = []
    for outcome, u, v in sorted(spots, key=lambda spot: spot[0].status == "good"):
        name = short_name(outcome)
        mark = tag("path", d=f"M{u} {v}{MARKS[outcome.status]}", class_=f"mark {outcome.status}")
        marks.append(link(outcome, tag("title", f"{outcome.site.name}: {outcome.status}"), mark))
        width = _LETTER * len(name)
        for left, top in (
            (u + 9, v - 6),
            (u - 9 - width, v - 6),
            (u - width / 2, v - 20),
            (u - width / 2, v + 8),
        ):
            right, bottom = left + width, top + 12
            inside = x.first < left and right < x.last
            if inside and not any(
                left < b[2] and b[0] < right and top < b[3] and b[1] < bottom for b in boxes
            ):
                boxes.append((left, top, right, bottom))
                marks[-1].append(text(left + width / 2, top + 10, name, class_="name"))
                break
    return marks[::-1]
