"""What the engine made of a part under its corrections. It is a cache, in `edited/KEY/`."""

import json
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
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
    channels: list[Channel]


class Results:
    def __init__(self, folder: Path, key: str) -> None:
        self.path = folder / RESULTS / key

    def made(self) -> Made | None:
        """None unless the results are whole."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            content = json.loads((self.path / _MADE).read_bytes())
            if (self.path / "sounding.npz").exists():
                return Made(content["inputs"], list(Layout.from_json(content["layout"]).channels))
        return None

    def sounding(self) -> Sounding:
        return npz.load_sounding(self.path / "sounding.npz")

    def archives(self) -> list[Archives]:
        return npz.load_archives(self.path / npz.ARCHIVES)

    def save(self, sounding: Sounding, archives: Sequence[Archives], made: Made) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        npz.save_entries(self.path / "sounding.npz", [vars(sounding)])
        npz.save_archives(self.path, archives)
        layout = Layout(Fraction(1), tuple(made.channels)).to_json()
        with replacing(self.path / _MADE) as draft:
            draft.write_text(json.dumps({"inputs": made.inputs, "layout": layout}), "utf-8")

    def discard_others(self) -> None:
        for other in self.path.parent.glob("*/"):
            if other != self.path:
                shutil.rmtree(other, ignore_errors=True)
