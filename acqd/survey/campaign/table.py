"""sites.csv: a row for each site."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from acqd.analysis.descriptions import spreadsheet_text
from acqd.estimate.sounding import QUALITIES
from acqd.formats.atomic import replacing
from acqd.survey.campaign.times import length_s
from acqd.survey.campaign.verdicts import Outcome

COLUMNS = (
    *("site", "file", "status", "latitude_deg", "longitude_deg", "elevation_m"),
    *("start", "end", "recorded_s", "reference", "periods", *QUALITIES),
    *("shortest_usable_s", "longest_usable_s", "advice", "records"),
)


def write_table(path: Path, outcomes: Sequence[Outcome]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        writer.writeheader()
        for outcome in outcomes:
            writer.writerow({name: _cell(value) for name, value in _row(outcome).items()})


def _row(outcome: Outcome) -> dict[str, Any]:
    site = outcome.site.site
    row = {
        "site": site.name,
        "status": outcome.status,
        "latitude_deg": site.latitude_deg,
        "longitude_deg": site.longitude_deg,
        "elevation_m": site.elevation_m,
        "start": f"{site.start:%Y-%m-%dT%H:%M:%SZ}",
        "end": f"{site.end:%Y-%m-%dT%H:%M:%SZ}",
        "recorded_s": round(length_s(outcome.site.times), 3),
        "reference": "; ".join(outcome.references),
        "advice": " ".join(outcome.advice),
        "records": "; ".join(record.label for record in outcome.site.records),
    }
    if sounding := outcome.sounding:
        row |= {"file": f"{outcome.site.stem}.edi", "periods": len(sounding)}
        row |= {grade: sounding.quality.count(grade) for grade in QUALITIES}
    if usable_s := outcome.usable_s:
        row |= {
            "shortest_usable_s": f"{usable_s[0]:.5g}",
            "longest_usable_s": f"{usable_s[-1]:.5g}",
        }
    return row


def _cell(value: Any) -> Any:
    return spreadsheet_text(value) if isinstance(value, str) else value
