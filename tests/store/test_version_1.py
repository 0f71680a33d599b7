"""A run that the first release recorded opens, whole, in every later one. Never regenerate it.

Two daemons made it on the simulator: 1 Hz, a crystal 40 ppm fast, a note, a change of set size and
one `kill -9`. Only the path of its data folder was shortened afterwards.
"""

import re
import shutil
import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from acqd.bus.health import ClockHealth
from acqd.bus.spectra import Spectra
from acqd.dsp.recording import ClockFix, SampleBlock
from acqd.estimate.sounding import Site
from acqd.formats.soundings.files import read_sounding
from acqd.station.recording.session import RunRecord
from acqd.store.folder import StationFolder
from acqd.store.reader import Run
from acqd.store.verify import verify
from acqd.store.writer import DiskPolicy, RunWriter
from acqd.survey.reprocess import reprocess
from tests.paths import ROOT

RHO_XY = [26.2019, 21.7069, 16.9929, 15.9067]


@pytest.fixture
def run(tmp_path):
    original = Path(__file__).parent / "data/run-v1"
    return Run(shutil.copytree(original, tmp_path / "base" / Run(original).name))


def test_its_samples_responses_and_clock(run):
    assert verify(run.path).faults == []
    assert [(span.start, span.stop) for span in run.spans()] == [
        (1_797_754_481, 1_797_755_501),
        (1_797_756_003, 1_797_757_208),
    ]
    items = list(run.recording())
    samples = np.hstack([item.data for item in items if isinstance(item, SampleBlock)])
    sums = dict(zip((c.name for c in run.channels), samples.sum(axis=1), strict=True))
    assert sums == {"hx": -688_601, "hy": -421_156, "hz": 343_154, "ex": -1_615_214, "ey": 555_183}
    assert run.channels[3].response(0.25) == pytest.approx(-926.819 + 0.004j, abs=1e-3)
    drifts = [item.drift for item in items if isinstance(item, ClockFix)]
    assert drifts == pytest.approx([0, -40e-6, 0, -40e-6], abs=1e-8)


def test_its_notebook(run, tmp_path):
    assert run.site == Site(
        name="Hügel 4",
        latitude_deg=40.76,
        longitude_deg=-111.85,
        start=datetime(2026, 12, 20, 8, 14, 41, tzinfo=UTC),
        end=datetime(2026, 12, 20, 9, 0, 8, tzinfo=UTC),
        notes="Simulated.\ncow near Ey",
    )
    assert (run.settings["processing"]["set_windows"], run.processing.set_windows) == (24, 32)
    kinds = [record.data["kind"] for record in run.records("event")]
    assert kinds == ["run", "warning", "settings", "run", "gap", "warning", "run"]
    assert ClockHealth(**run.latest("clock")).quality == "locked"
    assert RunRecord(**run.records("state")[0].data).bands["low"].rate_hz == 1
    with StationFolder(tmp_path, "base") as folder:
        assert [entry["finished"] for entry in folder.runs()] == [True]


def test_its_results(run):
    files = (read_sounding(run.path / f"sounding.{suffix}")[0] for suffix in ("csv", "edi", "xml"))
    for sounding in (run.sounding(), *files):
        assert sounding.rho[:, 0, 1] == pytest.approx(RHO_XY, rel=1e-4)
    assert (run.sounding().reference, run.sounding().referenced.all()) == ("remote", True)
    windows = [archives.bin_windows.sum() for archives in run.archives()]
    assert windows == [336, 336, 168, 168, 360, 360, 96, 96]
    messages = run.messages("spectra", 1, 99)
    assert [Spectra.decode(payload).number for _, payload in messages] == list(range(1, 13))


def test_it_is_reprocessed_with_the_reference_that_it_received(run):
    then, (now, _) = run.sounding(), reprocess(run)
    assert now.referenced.all()
    assert (abs(now.z - then.z) < then.z_err).all()  # later estimators may differ a little


def test_it_can_be_continued(run):
    writer = RunWriter(run.path, DiskPolicy())
    writer.append(SampleBlock(1_797_757_300, np.ones((5, 10), np.int32), "low"))
    writer.close()
    assert [span.stop - span.start for span in run.spans()] == [1020, 1205, 10]
    assert verify(run.path).faults == []


def test_the_manuals_reader(run, monkeypatch, capsys):
    manual = (ROOT / "docs/reference/run-folder.md").read_text()
    monkeypatch.setattr(sys, "argv", ["reader", str(run.path)])
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], {})
    printed = capsys.readouterr().out
    assert printed.startswith("Hügel 4 2026-12-20 08:14:41+00:00 4 periods\nlow 1797754481 (5, ")
