import re
from dataclasses import fields, replace
from typing import get_type_hints

import numpy as np
import pytest

from acqd.cli.commands import replay as replay_command
from acqd.cli.commands import reprocess as reprocess_command
from acqd.dsp.recording import ClockFix, SampleBlock
from acqd.dsp.scheme import Fft
from acqd.errors import InputError
from acqd.estimate.engine import process
from acqd.estimate.settings import Cutoffs, Processing
from acqd.formats.soundings.files import read_sounding
from acqd.store.edits import Edit
from acqd.survey.reprocess import reprocess
from tests.store.helpers import START, assert_same_sounding, blocks, layout, stored, survey

LOCAL, REMOTE = survey(12_000)


@pytest.fixture
def base(tmp_path):
    return stored(tmp_path, "base", [layout(), *blocks(LOCAL, 6000)])


def median_rho(path):
    return np.median(read_sounding(path)[0].rho[:, [0, 1], [1, 0]])


def test_reprocessing_with_a_reference_leaves_the_live_result(acqd, base, tmp_path):
    remote = stored(tmp_path, "far", [layout("hx hy"), *blocks(REMOTE, 5000)])
    (base.path / "sounding.edi").write_text("live")
    before = {path: path.read_bytes() for path in base.path.rglob("*") if path.is_file()}
    assert "single-site" in acqd("reprocess", base.path).stdout
    assert "reference far" in acqd("reprocess", base.path, "--remote", remote.path).stdout
    assert median_rho(base.path / "reprocessed/1/sounding.csv") < 60
    assert median_rho(base.path / "reprocessed/2/sounding.edi") == pytest.approx(100, rel=0.05)
    assert before == {path: path.read_bytes() for path in before}


def test_a_remote_run_replaces_a_wired_reference_under_a_new_scheme(tmp_path):
    wired = np.vstack([LOCAL, LOCAL[:2]])  # shares the local noise, so it removes no bias
    base = stored(tmp_path, "base", [layout("hx hy hz ex ey rx ry"), SampleBlock(START, wired)])
    far = stored(tmp_path, "far", [layout("hx hy"), SampleBlock(START, REMOTE)])
    scheme = Fft(levels=1)
    sounding, _ = reprocess(base, far, trial=Edit(scheme=scheme, smooth=False))
    ours = [Processing(smooth=False), layout(scheme=scheme), SampleBlock(START, LOCAL)]
    expected = process(ours, [layout("hx hy", scheme=scheme), SampleBlock(START, REMOTE)])
    assert_same_sounding(sounding, expected.sounding(), rtol=1e-4)


def test_single_site_sets_a_wired_reference_aside(tmp_path):
    wired = [layout("hx hy hz ex ey rx ry"), SampleBlock(START, np.vstack([LOCAL, REMOTE]))]
    sounding, _ = reprocess(stored(tmp_path, "base", wired), single_site=True)
    alone = process([layout(), SampleBlock(START, LOCAL)]).sounding()
    assert_same_sounding(sounding, alone, rtol=1e-4)


def test_mistakes_in_the_layout_are_mended_afterwards(acqd, tmp_path):
    """Ex was 50 m long and not 100 m, Ey was reversed, and the coils were swapped."""
    dipoles = [replace(channel, length_m=100) for channel in layout("ex ey").channels]
    shape = replace(layout(), channels=(*layout("hx hy hz").channels, *dipoles))
    data = LOCAL[[1, 0, 2, 3, 4]] * np.array([1, 1, 1, 0.5, -1])[:, None]
    run = stored(tmp_path, "base", [shape, SampleBlock(START, data)])
    mends = "--dipole", "ex=50", "--invert", "Ey", "--azimuth", "hx=90", "--azimuth", "hy=0"
    acqd("reprocess", run.path, *mends, "--estimator", "mean", "--out", tmp_path / "out")
    right = process([Processing(estimator="mean"), layout(), SampleBlock(START, LOCAL)]).sounding()
    np.testing.assert_allclose(read_sounding(tmp_path / "out/sounding.csv")[0].z, right.z, 1e-3)
    for wrong, complaint in [
        (Edit(invert={"rx"}), "no channel rx"),
        (Edit(dipoles_m={"hx": 3}), "no length for hx"),
        (Edit(clock_ahead_s=3), "only with a remote reference"),
    ]:
        with pytest.raises(InputError, match=complaint):
            reprocess(run, trial=wrong)


def test_reprocess_offers_the_estimator_options_of_replay():
    ours, theirs = map(get_type_hints, (reprocess_command.reprocess, replay_command.replay))
    wanted = theirs.keys() & {"scheme", *(field.name for field in fields(Processing))}
    assert len(wanted) >= 3
    assert {name: ours.get(name) for name in wanted} == {n: theirs[n] | None for n in wanted}


def test_a_wrong_date_that_the_time_source_corrected_does_not_keep_runs_apart(base, tmp_path):
    wrong = [layout("hx hy"), ClockFix(5000, START - 5000.0), *blocks(REMOTE, 5000, 5000)]
    sounding, _ = reprocess(base, stored(tmp_path, "far", wrong))
    assert sounding.referenced.all()
    assert np.median(sounding.rho[:, 0, 1]) == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("ahead_s", [2, -900, 20_000])
def test_following_the_advice_mends_a_clock_that_nothing_corrected(base, tmp_path, ahead_s):
    far = stored(tmp_path, "far", [layout("hx hy"), SampleBlock(START - ahead_s, REMOTE)])
    try:
        advice = " ".join(reprocess(base, far)[0].warnings)
    except InputError as error:
        advice = str(error)
    found_s = float(re.search(r"--clock-ahead=(\S+)`", advice)[1])
    assert found_s == pytest.approx(ahead_s, abs=1)
    sounding, _ = reprocess(base, far, trial=Edit(clock_ahead_s=found_s))
    assert sounding.referenced.all()
    assert np.median(sounding.rho[:, 0, 1]) == pytest.approx(100, rel=0.05)


def test_reprocessing_repeats_changes_of_settings(tmp_path):
    first, second = blocks(LOCAL, 6000)
    items = [layout(), first, Processing(estimator="mean", cutoffs=Cutoffs(h_max=3)), second]
    sounding, _ = reprocess(stored(tmp_path, "base", items))
    assert sounding.estimator == "mean"
    assert 375 < sounding.windows[0] < 700
    assert_same_sounding(sounding, process(items).sounding())


@pytest.mark.parametrize(
    ("items", "complaint"),
    [
        ([layout("hx hy"), SampleBlock(START + 20_000, REMOTE)], "do not overlap"),
        ([layout("ex ey"), SampleBlock(START, REMOTE)], "has no hx and hy"),
        ([layout("hx hy")], "holds no samples"),
        ([layout("hx hy", scheme=Fft()), SampleBlock(START, REMOTE)], "the same --scheme"),
    ],
)
def test_an_unusable_reference_is_never_dropped_in_silence(base, tmp_path, items, complaint):
    with pytest.raises(InputError, match=complaint):
        reprocess(base, stored(tmp_path, "far", items))
    assert not list(base.path.glob("reprocessed/*"))


def test_reprocessing_refuses_to_harm_or_fool_itself(base, tmp_path):
    with pytest.raises(InputError, match="live result must stay"):
        reprocess(base, out=base.path)
    with pytest.raises(InputError, match="its own reference"):
        reprocess(base, base)
    with pytest.raises(InputError, match="gives no period"):
        reprocess(stored(tmp_path, "short", [layout(), SampleBlock(START, LOCAL[:, :9])]))
