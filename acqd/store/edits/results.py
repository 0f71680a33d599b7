"""What the engine made of a part under its corrections. It is a cache, in `edited/KEY/`."""

import json
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from acqd.dsp.recording import Channel, Layout
from acqd.estimate.products import Archives
from acqd.estimate.sounding import Sounding
from acqd.formats.atomic import replacing
from acqd.store import npz
from acqd.store.edits.file import RESULTS

_MADE = "made.json"


@dataclass(frozen=True)
class Made:
    inputs: str
    """Changes when the run grows, or when one of its references does or is edited."""
    samples: int
    """How many the run had."""
    channels: list[Channel]


class Results:
    def __init__(self, folder: Path, key: str) -> None:
        self.path = folder / RESULTS / key

    def made(self) -> Made | None:
        """None unless the results are whole."""
        with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            content = json.loads((self.path / _MADE).read_bytes())
            if (self.path / "sounding.npz").exists():
                channels = list(Layout.from_json(content["layout"]).channels)
                return Made(content["inputs"], content["samples"], channels)
        return None

    def sounding(self, samples: int) -> Sounding:
        """With a warning if the run, which now has this many samples, has grown since."""
        found = npz.load_sounding(self.path / "sounding.npz")
        if not ((made := self.made()) and made.samples < samples):
            return found
        warning = (
            "the run has grown since it was edited: `acqd edit RUN --update` takes in the rest"
        )
        return replace(found, warnings=(*found.warnings, warning))

    def archives(self) -> list[Archives]:
        return npz.load_archives(self.path / npz.ARCHIVES)

    def save(self, sounding: Sounding, archives: Sequence[Archives], made: Made) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        npz.save_entries(self.path / "sounding.npz", [vars(sounding)])
        npz.save_archives(self.path, archives)
        layout = Layout(Fraction(1), tuple(made.channels)).to_json()
        with replacing(self.path / _MADE) as draft:
            content = {"inputs": made.inputs, "samples": made.samples, "layout": layout}
            draft.write_text(json.dumps(content), encoding="utf-8")

    def discard_others(self) -> None:
        for other in self.path.parent.glob("*/"):
            if other != self.path:
                shutil.rmtree(other, ignore_errors=True)
