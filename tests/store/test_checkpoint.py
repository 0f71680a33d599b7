import io
import pickle
import shutil

import numpy as np
import pytest

from acqd.dsp.recording import ClockFix
from acqd.dsp.scheme import Fft, Harmonics, Heterodyne
from acqd.estimate.engine import Engine
from acqd.estimate.settings import Cutoffs, Processing
from acqd.store import checkpoint
from acqd.store.folder import StationFolder
from acqd.store.index import Position
from tests.store.helpers import (
    START,
    abandon,
    assert_same_sounding,
    blocks,
    layout,
    new_run,
    survey,
)

BLOCKS = blocks(np.vstack(survey(6000)), 1000)


def history(scheme):
    shape = layout("hx hy hz ex ey rx ry", scheme=scheme)
    stricter = Processing(cutoffs=Cutoffs(h_max=3), set_windows=4)
    return [shape, ClockFix(START, 0.1, 1e-5), *BLOCKS[:2], stricter, *BLOCKS[2:]]


def crash_after(folder, items):
    """Checkpoints in the middle, and returns the resumed writer."""
    writer, engine = new_run(folder), Engine()
    for step, item in enumerate(items):
        position = writer.append(item)
        list(engine.run([item]))
        if step == 5:
            assert writer.checkpoint(engine, position, {"spectra": 7})
    writer.flush()
    abandon(writer)
    return folder.resume_run()


@pytest.fixture
def folder(tmp_path):
    with StationFolder(tmp_path, "base") as folder:
        yield folder


@pytest.mark.parametrize(
    "scheme", [Harmonics(levels=3), Fft(levels=2), Heterodyne(frequencies_hz=(0.1, 0.2))]
)
def test_a_restored_engine_catches_up_to_the_uninterrupted_one(folder, scheme):
    writer = crash_after(folder, history(scheme))
    restored = writer.restore()
    writer.close()
    assert not (writer.path / checkpoint.CHECKPOINT).exists()
    assert (restored.position.samples, restored.counters) == ({"main": 3000}, {"spectra": 7})
    list(restored.engine.run(writer.run.history(restored.position)))
    whole, afresh = Engine(), Engine()
    list(whole.run(history(scheme)))
    list(afresh.run(writer.run.history()))
    for engine in (restored.engine, afresh):
        assert_same_sounding(engine.sounding(), whole.sounding(), rtol=1e-4)
        for ours, theirs in zip(engine.archives(), whole.archives(), strict=True):
            np.testing.assert_array_equal(ours.bin_windows, theirs.bin_windows)


@pytest.mark.parametrize("trouble", ["cut", "flipped", "new code", "other reference", "ahead"])
def test_an_unusable_checkpoint_means_starting_over(folder, monkeypatch, trouble):
    writer = crash_after(folder, history(Harmonics(levels=1)))
    path = writer.path / checkpoint.CHECKPOINT
    content = path.read_bytes()
    if trouble == "cut":
        path.write_bytes(content[:1000])
    elif trouble == "flipped":
        path.write_bytes(content[:-500] + bytes([content[-500] ^ 1]) + content[-499:])
    elif trouble == "new code":
        monkeypatch.setattr(checkpoint, "CODE_VERSION", b"next")
    elif trouble == "ahead":
        checkpoint.save(writer.run, Engine(), Position(2, {"main": 6001}), {})
    restored = writer.restore("far" if trouble == "other reference" else None)
    writer.close()
    assert restored.position == Position()
    assert restored.engine.archives() == []
    assert "from the start" in writer.news()[0]["message"]


def test_an_engine_that_cannot_be_cached_costs_only_the_checkpoint(folder):
    writer, engine = new_run(folder), Engine()
    engine.novelty = lambda: None
    assert not writer.checkpoint(engine, Position())
    assert writer.flush().error is None
    writer.close()
    assert "cannot be cached" in writer.news()[0]["message"]


def test_a_checkpoint_can_name_only_the_engines_classes(folder, tmp_path):
    (marker := tmp_path / "marker").mkdir()

    class Foreign:
        def __reduce__(self):
            return shutil.rmtree, (str(marker),)

    writer = new_run(folder)
    for body in (pickle.dumps(Foreign()), b"cacqd.estimate.engine\nprocess\n."):
        seal = checkpoint._seal(writer.run, io.BytesIO(body))
        (writer.path / checkpoint.CHECKPOINT).write_bytes(seal + body)
        assert writer.restore().position == Position()
    writer.close()
    assert marker.exists()
