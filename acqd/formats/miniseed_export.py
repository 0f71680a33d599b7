"""A recording as one miniSEED file, with a companion for what miniSEED cannot hold."""

import json
from pathlib import Path

from acqd.dsp.recording import Layout, Recording
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.formats.atomic import replacing
from acqd.formats.miniseed import encode, nanoseconds
from acqd.formats.segments import segments
from acqd.formats.text import read_text

_FORMAT, _VERSION = "acqd-layouts", 1


def companion_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def write_miniseed(path: Path, recording: Recording, site: Site) -> None:
    epochs: list[dict[str, object]] = []
    latest: dict[str, Layout] = {}
    with replacing(path) as draft, draft.open("wb") as file:
        for segment, data in segments(recording):
            layout = segment.layout
            if latest.get(layout.stream) != layout:
                latest[layout.stream] = layout
                start_ns = nanoseconds(segment.start, layout.rate_hz)
                epochs.append({"start_ns": start_ns, "layout": layout.to_json()})
            file.write(encode(site.name, layout, segment.stop - data.shape[1], data))
        described = {k: v for k, v in vars(site).items() if k not in ("start", "end")}
        content = {"format": _FORMAT, "version": _VERSION, "site": described, "epochs": epochs}
        with replacing(companion_of(path)) as companion:
            companion.write_text(json.dumps(content) + "\n", encoding="utf-8")


def read_companion(path: Path) -> tuple[Site | None, list[tuple[int, Layout]]]:
    """The site, and each layout with the time from which it holds, if the file has a companion."""
    if not (companion := companion_of(path)).exists():
        return None, []
    text = read_text(companion)
    try:
        content = json.loads(text)
        if (content["format"], content["version"]) == (_FORMAT, _VERSION):
            epochs = [
                (int(e["start_ns"]), Layout.from_json(e["layout"])) for e in content["epochs"]
            ]
            return Site(**content["site"]), epochs
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{companion}: damaged, or not version {_VERSION} of {_FORMAT}; move it away")
