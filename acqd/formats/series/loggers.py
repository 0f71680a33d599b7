"""Text with a fixed meaning for each column: LEMI-417 and LEMI-424 records, and IAGA-2002."""

import contextlib
import re
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from acqd.dsp.recording import FIELDS
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.formats.series.columns import from_rows
from acqd.formats.series.names import chosen_labels, find_columns, held, in_order, name_channels
from acqd.formats.series.source import Hints, Source
from acqd.formats.site import possible, signed_deg
from acqd.formats.text.cells import number
from acqd.formats.text.table import Rows, TextTable


def is_lemi(table: TextTable) -> bool:
    # The hardware layer takes a while to import, which a plain table of samples is spared.
    if len(table.outline.first_row) < 12:
        return False
    from acqd.hal import lemi

    return lemi.is_line(table.outline.first_row)


def read_lemi(table: TextTable, hints: Hints) -> Source:
    """The seven channels are Bx, By, Bz and E1 to E4; by default E1 is ex and E2 is ey."""
    from acqd.hal import lemi

    site = _lemi_site(table)
    site = site and possible(site, lambda text: hints.warn(f"{table.path}: {text}"))
    is_417 = len([cell for cell in table.outline.first_row if cell]) == lemi.CELLS_417
    filters = lemi.FILTERS_417 if is_417 else lemi.FILTERS_424
    table.keep_columns(lemi.CELLS_417)  # the position comes and goes with the GPS fix

    def pieces() -> Generator[Rows]:
        for rows in table.pieces():
            dated = ~np.isnan(rows.values).all(axis=1)
            values, lines = rows.values[dated], rows.lines[dated]
            yield Rows(values[:, lemi.COLUMNS], lines, table.times(values[:, :6], lines))

    if not (names := in_order(hints)):
        # The inputs E3 and E4 are written whether or not anything is wired to them.
        wired = _lemi_wired(pieces()) | chosen_labels(hints)
        labels = [label for label in lemi.LABELS if label.lower() in wired or label < "E3"]
        named = name_channels(table.path, labels, hints)
        names = [named.get(label, "-") for label in lemi.LABELS]
    if len(names) == 5:
        names = [*names, "-", "-"]
    columns = find_columns(table.path, 7, (), replace(hints, columns=names))
    channels = tuple(
        replace(channel, response=channel.response * filters[place])
        for channel, place in zip(columns.channels, columns.places, strict=True)
    )
    source = from_rows(table.path, pieces, table.expected_rows, columns, hints)
    return replace(source, site=site, channels=channels)


def _lemi_wired(pieces: Generator[Rows]) -> set[str]:
    """The inputs whose values change within the first rows."""
    from acqd.hal import lemi

    with contextlib.closing(pieces):
        first = next(pieces, None)
    steps = np.abs(np.diff(first.values if first else np.zeros((1, 7)), axis=0))
    return {label.lower() for place, label in enumerate(lemi.LABELS) if (steps[:, place] > 0).any()}


def _lemi_site(table: TextTable) -> Site | None:
    from acqd.hal import lemi

    def degrees(cell: str, side: str) -> float:
        whole, minutes = divmod(number(cell, table.outline.dialect.decimal), 100)
        return (whole + minutes / 60) * (-1 if side.upper() in ("S", "W") else 1)

    with contextlib.suppress(ValueError):
        elevation, latitude, north, longitude, east = table.outline.first_row[lemi.POSITION]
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
    labels = [name.removeprefix(_iaga_code(table.header[1:])).upper() for name in table.header[1:]]
    usual = next((u for u in ("XYZ", "HEZ", "HDZ", "UVW") if set(u[:2]) <= set(labels)), "")
    order = [] if hints.reference else in_order(hints)
    if order and len(order) in (3, len(labels)) and not usual:
        hints = replace(hints, columns=[f"{n}={x}" for n, x in zip(order, labels, strict=False)])
    elif order[:3] == ["hx", "hy", "hz"] and usual:
        hints = replace(hints, columns=())
    # The total field and its residual are no components.
    offered = [
        x
        for x in labels
        if x not in ("", "F", "G", "S", "NUL") or x.lower() in chosen_labels(hints)
    ]
    named = name_channels(table.path, offered, hints, dict(zip(usual, FIELDS, strict=False)))
    if not named:
        found = held(hints) or ", but no line above the rows names each column"
        raise InputError(f"{table.path}: needs X and Y, H and E, H and D, or U and V{found}")
    elements = sorted(named, key=named.__getitem__)
    places, axes = [1 + labels.index(x) for x in elements], "".join(elements[:2]).lower()
    if axes == "uv":
        hints.warn(
            f"{table.path}: U and V are the sensor's own axes, whose bearing the file does not "
            "give; U is taken as north, unless --declination says otherwise"
        )

    def pieces() -> Generator[Rows]:
        for rows in table.pieces():
            values = rows.values[:, places]
            values[np.isin(np.floor(values), (88888, 99999, 999999))] = np.nan
            if axes == "hd":  # D is in minutes of arc
                field = values[:, 0] * np.exp(1j * np.radians(values[:, 1] / 60))
                values[:, 0], values[:, 1] = field.real, field.imag
            yield replace(rows, values=values)

    names = [named[element] for element in elements]
    columns = find_columns(table.path, len(names), (), replace(hints, columns=names))
    source = from_rows(table.path, pieces, table.expected_rows, columns, hints)
    site = _iaga_site(table, geographic=axes not in ("he", "hd"))
    return replace(source, site=possible(site, lambda text: hints.warn(f"{table.path}: {text}")))


def _iaga_code(header: list[str]) -> str:
    """The observatory's code, with which each element's heading begins."""
    first, second = [*header, "", ""][:2]
    return first[:-1] if second.startswith(first[:-1]) else ""


def _iaga_site(table: TextTable, geographic: bool) -> Site:
    title = "\n".join(table.outline.title)

    def value(key: str) -> float | None:
        found = re.search(rf"(?im)^\W*{key}[\s,;]+([-+]?\d+(?:[.,]\d+)?)", title)
        return float(found[1].replace(",", ".")) if found else None

    longitude = value("geodetic longitude")
    return Site(
        name=_iaga_code(table.header[1:]).upper() or table.path.stem,
        latitude_deg=value("geodetic latitude"),
        longitude_deg=None if longitude is None else signed_deg(longitude),
        elevation_m=value("elevation"),
        # D and E count from this baseline, given in tenths of minutes.
        declination_deg=0 if geographic else signed_deg((value("decbas") or 0) / 600),
    )
