"""A recording as one miniSEED file, with a companion for what miniSEED cannot hold.

The records are of version 2, since ObsPy and the MT tools built on it read no other.
"""

import json
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from acqd.dsp.recording import Layout, Recording
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.formats.atomic import replacing
from acqd.formats.series.miniseed import encode, nanoseconds, old_source_ids
from acqd.formats.series.segments import segments
from acqd.formats.text.encoding import read_text

_FORMAT, _VERSION = "acqd-layouts", 1


class Epoch(NamedTuple):
    """A layout, the time from which it holds, and the identifier of each of its channels."""

    start_ns: int
    layout: Layout
    source_ids: list[str]


def companion_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def write_miniseed(path: Path, recording: Recording, site: Site) -> None:
    epochs: list[Epoch] = []
    latest: dict[str, Epoch] = {}
    locations: dict[tuple[str, Fraction], int] = {}
    with replacing(path) as draft, draft.open("wb") as file:
        for segment, data in segments(recording):
            layout, epoch = segment.layout, latest.get(segment.layout.stream)
            if not epoch or epoch.layout != layout:
                location = locations.setdefault((layout.stream, layout.rate_hz), len(locations))
                start_ns = nanoseconds(segment.start, layout.rate_hz)
                epoch = Epoch(start_ns, layout, old_source_ids(site.name, layout, location))
                latest[layout.stream] = epoch
                epochs.append(epoch)
            start = segment.stop - data.shape[1]
            file.write(encode(site.name, layout, start, data, epoch.source_ids))
        listed = [epoch._asdict() | {"layout": epoch.layout.to_json()} for epoch in epochs]
        described = {k: v for k, v in vars(site).items() if k not in ("start", "end")}
        content = {"format": _FORMAT, "version": _VERSION, "site": described, "epochs": listed}
        with replacing(companion_of(path)) as companion:
            companion.write_text(json.dumps(content) + "\n", encoding="utf-8")


def read_companion(path: Path) -> tuple[Site | None, list[Epoch]]:
    """The site and the epochs, if the file has a companion."""
    if not (companion := companion_of(path)).exists():
        return None, []
    text = read_text(companion)
    try:
        content = json.loads(text)
        if (content["format"], content["version"]) == (_FORMAT, _VERSION):
            epochs = [
                Epoch(int(e["start_ns"]), Layout.from_json(e["layout"]), list(e["source_ids"]))
                for e in content["epochs"]
            ]
            return Site(**content["site"]), epochs
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(f"{companion}: damaged, or not version {_VERSION} of {_FORMAT}; move it away")
