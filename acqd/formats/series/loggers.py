"""Text with a fixed meaning for each column: LEMI-417 and LEMI-424 records, and IAGA-2002."""

import contextlib
import re
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.formats.series.columns import from_rows
from acqd.formats.series.names import find_columns
from acqd.formats.series.source import Hints, Source
from acqd.formats.text.cells import number
from acqd.formats.text.table import Rows, TextTable

_LEMI_COLUMNS = [6, 7, 8, 11, 12, 13, 14]


def is_lemi(table: TextTable) -> bool:
    """Whether the rows open with six cells of date and time, and are long enough."""
    opening = " ".join(table.outline.first_row[:6])
    return len(table.outline.first_row) >= 15 and bool(
        re.fullmatch(r"(19|20)\d\d( \d\d?){5}([.,]\d+)?", opening)
    )


def read_lemi(table: TextTable, hints: Hints) -> Source:
    """The seven channels are Bx, By, Bz and E1 to E4; by default E1 is ex and E2 is ey."""
    site = _lemi_site(table)
    table.keep_columns(15)  # the position comes and goes with the GPS fix

    def pieces() -> Generator[Rows]:
        for rows in table.pieces():
            dated = ~np.isnan(rows.values).all(axis=1)
            values, lines = rows.values[dated], rows.lines[dated]
            yield Rows(values[:, _LEMI_COLUMNS], lines, table.times(values[:, :6], lines))

    names = hints.columns or ("hx", "hy", "hz", "ex", "ey", "-", "-")
    if len(names) == 5:
        names = (*names, "-", "-")
    columns = find_columns(table.path, 7, (), replace(hints, columns=names))
    return replace(from_rows(table.path, pieces, table.expected_rows, columns, hints), site=site)


def _lemi_site(table: TextTable) -> Site | None:
    def degrees(cell: str, side: str) -> float:
        whole, minutes = divmod(number(cell, table.outline.dialect.decimal), 100)
        return (whole + minutes / 60) * (-1 if side.upper() in ("S", "W") else 1)

    with contextlib.suppress(ValueError):
        elevation, latitude, north, longitude, east = table.outline.first_row[16:21]
        site = Site(
            name=table.path.stem,
            latitude_deg=degrees(latitude, north),
            longitude_deg=degrees(longitude, east),
            elevation_m=number(elevation, table.outline.dialect.decimal),
        )
        if abs(site.latitude_deg or 0) > 0:
            return site
    return None


def is_iaga(table: TextTable) -> bool:
    marked = any(re.search(r"(?i)format\W+iaga", line) for line in table.outline.title)
    return table.outline.stamped and (marked or table.header[:1] == ["doy"])


def read_iaga(table: TextTable, hints: Hints) -> Source:
    """XYZ lies in geographic axes; HEZ and HDZ are left in the observatory's magnetic ones."""
    elements = "".join(name[-1] for name in table.header[1:] if name)
    pair = next((pair for pair in ("xy", "he", "hd") if set(pair) <= set(elements)), None)
    if pair is None:
        raise InputError(
            f"{table.path}: its header names {elements.upper() or 'no elements'}, "
            "but a replay needs X and Y, H and E, or H and D"
        )
    wanted = pair + ("z" if "z" in elements else "")
    places = [1 + elements.index(element) for element in wanted]

    def pieces() -> Generator[Rows]:
        for rows in table.pieces():
            values = rows.values[:, places]
            values[np.isin(np.floor(values), (88888, 99999, 999999))] = np.nan
            if pair == "hd":  # D is in minutes of arc
                field = values[:, 0] * np.exp(1j * np.radians(values[:, 1] / 60))
                values[:, 0], values[:, 1] = field.real, field.imag
            yield replace(rows, values=values)

    names = ("hx", "hy", "hz")[: len(wanted)]
    columns = find_columns(table.path, len(names), (), replace(hints, columns=names))
    source = from_rows(table.path, pieces, table.expected_rows, columns, hints)
    return replace(source, site=_iaga_site(table, geographic=pair == "xy"))


def _iaga_site(table: TextTable, geographic: bool) -> Site:
    title = "\n".join(table.outline.title)

    def value(key: str) -> float | None:
        found = re.search(rf"(?im)^\W*{key}[\s,;]+([-+]?\d+(?:[.,]\d+)?)", title)
        return float(found[1].replace(",", ".")) if found else None

    def signed(degrees: float) -> float:
        return degrees - 360 if degrees > 180 else degrees

    longitude = value("geodetic longitude")
    return Site(
        name=table.header[1][:-1].upper() or table.path.stem,
        latitude_deg=value("geodetic latitude"),
        longitude_deg=None if longitude is None else signed(longitude),
        elevation_m=value("elevation"),
        # D and E count from this baseline, given in tenths of minutes.
        declination_deg=0 if geographic else signed((value("decbas") or 0) / 600),
    )
