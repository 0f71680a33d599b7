"""An open run of version 2 opens, whole, in every later release. Never regenerate it.

A daemon made it on the simulator at 16 Hz, with one restart and a note. It was copied in mid-run,
so it has rows and samples in `run.pending`. Only its checkpoint was left out.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from acqd.bus.spectra import Spectra
from acqd.dsp.recording import SampleBlock
from acqd.store.reader import Run
from acqd.store.verify import repaired, verify


@pytest.fixture
def run(tmp_path):
    original = Path(__file__).parent / "data/run-v2"
    return Run(shutil.copytree(original, tmp_path / "base" / Run(original).name))


def assert_whole(run):
    assert verify(run.path).faults == []
    assert [(span.start, span.stop) for span in run.spans()] == [
        (28_769_803_266, 28_769_805_784),
        (28_769_821_593, 28_769_822_807),
    ]
    samples = np.hstack([item.data for item in run.recording() if isinstance(item, SampleBlock)])
    assert samples.sum(axis=1).tolist() == [605_891, -1_053_170, 805, -11_208_108, -912_838]
    assert (run.site.name, run.site.notes.split("\n")[0]) == ("Hügel 5", "cow near Ey")
    assert run.sounding().rho[:, 0, 1] == pytest.approx([99.9837, 99.8018, 100.0848, 100.1775])


def test_it_opens_as_it_is(run):
    assert_whole(run)
    messages = run.messages("spectra", 1, 99)
    assert [Spectra.decode(payload).number for _, payload in messages] == list(range(1, 8))


def test_it_is_rebuilt_without_its_index(run):
    (run.path / "run.db").unlink()
    assert repaired(run.path).faults == []
    assert_whole(run)
