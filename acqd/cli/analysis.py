"""The input and output of `acqd analyze`."""

import csv
import json
import math
import sys
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from acqd.analysis import descriptions, records
from acqd.analysis.profile import Profile
from acqd.analysis.records import Record
from acqd.analysis.site import SiteAnalysis
from acqd.analysis.tensors import ERROR_FLOOR
from acqd.cli.console import print_warnings
from acqd.cli.options import number
from acqd.errors import InputError
from acqd.survey.soundings import load_profile

_Columns = dict[str, tuple[str, str]]
"""The heading and format of each field."""
_IMPEDANCE: _Columns = {
    "rho_xy": ("rho_xy", ".4g"),
    "phase_xy": ("ph_xy", ".1f"),
    "rho_yx": ("rho_yx", ".4g"),
    "phase_yx": ("ph_yx", ".1f"),
    "swift_skew": ("swift", ".2f"),
    "bahr_skew": ("bahr", ".2f"),
    "pt_beta_deg": ("beta", "z.1f"),
    "pt_azimuth_deg": ("azim", ".0f"),
    "wal_class": ("wal", ""),
    "bostick_depth_m": ("depth_m", ".0f"),
    "arrow_re_length": ("arrow", ".2f"),
    "arrow_re_azimuth_deg": ("to", ".0f"),
}
_MAGNETIC: _Columns = {
    "arrow_re_length": ("real_arrow", ".3f"),
    "arrow_re_azimuth_deg": ("to", ".0f"),
    "arrow_im_length": ("quad_arrow", ".3f"),
    "arrow_im_azimuth_deg": ("to", ".0f"),
    "anomaly": ("anomaly", ".3f"),
    "anomaly_azimuth_deg": ("along", ".0f"),
}
_EVENT: _Columns = {"event_re": ("event_re", "z.3f"), "event_im": ("event_im", "z.3f")}
_SITES: _Columns = {
    "site": ("site", ""),
    "distance_m": ("distance_m", ".0f"),
    "dimension": ("dim", ""),
    "own_strike": ("own_strike", ".1f"),
    "twist_deg": ("twist", "z.1f"),
    "shear_deg": ("shear", "z.1f"),
    "misfit": ("misfit", ".2f"),
    "arrow_strike_deg": ("arrow_strike", ".0f"),
    "depth_reached_m": ("depth_m", ".0f"),
}


def read_profile(paths: Sequence[Path], periods: str | None, error_floor: str | None) -> Profile:
    """The arguments are as typed."""
    band = (
        [0, math.inf] if periods is None else [number("--periods", p) for p in periods.split(",")]
    )
    if len(band) != 2 or band[0] > band[1]:
        raise InputError(f"--periods needs MIN,MAX in seconds, such as 0.1,100, not {periods!r}")
    floor = number("--error-floor", error_floor, 0.01, 50) / 100 if error_floor else ERROR_FLOOR
    return load_profile(paths, band, floor, print_warnings)


def print_json(profile: Profile, event_deg: float | None) -> None:
    print(json.dumps(records.survey(profile, event_deg), allow_nan=False))


def print_csv(profile: Profile, event_deg: float | None) -> None:
    table = [
        row
        | {
            "site": descriptions.spreadsheet_text(one.site.name),
            "distance_m": records.plain(distance_m),
        }
        for one, distance_m in zip(profile.sites, profile.distance_m.tolist(), strict=True)
        for row in records.rows(one, event_deg)
    ]
    names = dict.fromkeys(["site", "distance_m", *table[0]])
    writer = csv.DictWriter(sys.stdout, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows(table)


def print_text(profile: Profile, event_deg: float | None) -> None:
    order = np.argsort(profile.distance_m, kind="stable")
    parts = [_site(profile.sites[k], event_deg) for k in order]
    if len(order) > 1:
        parts.append(_profile(Profile([profile.sites[k] for k in order])))
    print("\n\n".join("\n".join(lines) for lines in parts))


def _table(rows: list[Record], columns: _Columns) -> Iterator[str]:
    """Without the columns that are empty."""
    cells = [
        [heading, *("-" if row.get(name) is None else format(row[name], form) for row in rows)]
        for name, (heading, form) in columns.items()
        if any(row.get(name) is not None for row in rows)
    ]
    widths = [max(map(len, column)) for column in cells]
    for line in zip(*cells, strict=True):
        yield "  ".join(map(str.rjust, line, widths))


def _fact(label: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=f"{label:<11}", subsequent_indent=" " * 11)


def _site(one: SiteAnalysis, event_deg: float | None) -> Iterator[str]:
    period_s = one.sounding.period_s
    name = descriptions.printable(one.site.name)
    yield f"{name}: {len(period_s)} periods, {descriptions.span(period_s)}"
    yield f"Azimuths are from geographic north; x points to {one.x_azimuth_deg:z.1f}°.\n"
    columns = _IMPEDANCE if one.has_impedance else _MAGNETIC
    first: _Columns = {"period_s": ("period_s", ".4g"), "dimension": ("dim", "")}
    yield from _table(records.rows(one, event_deg), first | columns | _EVENT)
    yield ""
    yield from (_fact(label, text) for label, text in descriptions.findings(one))


def _profile(profile: Profile) -> Iterator[str]:
    line = "no line, since positions are missing, the same or continents apart"
    if profile.azimuth_deg is not None:
        line = f"{descriptions.length(profile.length_m)} towards {profile.azimuth_deg % 360:.0f}°"
    yield f"Profile of {len(profile.sites)} sites: {line}\n"
    rows = [
        site
        | (site["at_common_strike"] or {})
        | {"site": descriptions.printable(site["site"])}
        | {"own_strike": site["strike"] and site["strike"]["azimuth_deg"]}
        for site in records.survey(profile)["sites"]
    ]
    yield from _table(rows, _SITES)
    if any(one.has_impedance for one in profile.sites):
        yield "\n" + _fact("Strike", descriptions.strike(profile.strike))
