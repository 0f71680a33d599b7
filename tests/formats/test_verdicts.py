"""A period that is not good stays so, and says why, wherever it goes."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from acqd.analysis.depth import determinant_curve
from acqd.analysis.verdicts import periods_by_reason
from acqd.bus.impedance import Impedance
from acqd.estimate.sounding import Site, Sounding
from acqd.formats.soundings.files import SUFFIXES, read_sounding, write_sounding
from acqd.store.npz import load_sounding, save_sounding
from tests.formats.helpers import true_z

SITE = Site(name="hill")
QUALITY = ["poor", "poor", "fair", "fair", *["good"] * 40]
REASON = ["mains", "mains", "local source", "low coherence", *[""] * 40]


def judged():
    """Its errors are all small. The last thirty rows, which tell a CSV's layout, have no reason."""
    period_s = 0.02 * 1.3 ** np.arange(44)
    z, coherence = true_z(period_s), np.ones((44, 3))
    coherence[3] = 0.8
    return Sounding.of(
        period_s,
        z=z,
        z_err=0.01 * abs(z),
        coherence=coherence,
        ceiling=np.array([*QUALITY[:3], *["good"] * 41]),
        cause=np.array([*REASON[:3], *[""] * 41]),
        repaired={"ex": 0.0042, "hy": 3e-8},
        notes=("removed mains at 50 Hz: <7> lines & more",),
    )


def written(folder, suffix, sounding=None):
    write_sounding(path := folder / f"hill{suffix}", sounding or judged(), SITE)
    return path


def assert_judged(found):
    assert (found.quality, found.reason) == (QUALITY, REASON)


@pytest.mark.parametrize("first", SUFFIXES)
@pytest.mark.parametrize("second", SUFFIXES)
def test_verdicts_outlast_two_conversions(tmp_path, first, second):
    found, _ = read_sounding(written(tmp_path, first))
    found, _ = read_sounding(written(tmp_path, second, found))
    assert_judged(found)
    if ".csv" not in (first, second):
        assert (found.repaired, found.notes) == (pytest.approx(judged().repaired), judged().notes)


def test_verdicts_outlast_the_run_folder_and_the_broker(tmp_path):
    save_sounding(tmp_path, "sounding", judged(), SITE, ())
    sent = Impedance.of(judged(), station="hill", run="r").encode()
    for found in (load_sounding(tmp_path / "sounding.npz"), Impedance.decode(sent).sounding()):
        assert_judged(found)
        assert (found.repaired, found.notes) == (judged().repaired, judged().notes)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace(",", "\t").replace("poor", "Poor"), "utf-16"),
        (lambda text: text.replace("local source", '"local source"').rstrip(), "cp1252"),
        (lambda text: text.replace("\n", "\n\n", 3), "utf-8"),
    ],
)
def test_verdicts_outlast_a_spreadsheet(tmp_path, change, encoding):
    path = written(tmp_path, ".csv")
    path.write_bytes(change(path.read_text()).encode(encoding))
    assert_judged(read_sounding(path)[0])


def test_an_unknown_quality_is_named(tmp_path):
    path = written(tmp_path, ".csv")
    path.write_text(path.read_text().replace("fair", "so-so"))
    assert "line 4: the quality 'so-so'" in read_sounding(path)[0].warnings[0]


@pytest.mark.parametrize("suffix", [".edi", ".xml"])
def test_mt_metadata_reads_a_file_with_verdicts(tmp_path, suffix):
    path = written(tmp_path, suffix)
    assert "poor from 0.02 to 0.026 s (mains)" in path.read_text()
    with warnings.catch_warnings(action="ignore"):
        tf = pytest.importorskip("mt_metadata.transfer_functions").TF(path)
        tf.read()
    np.testing.assert_allclose(tf.impedance.values, judged().z, rtol=2e-6)


def test_a_period_that_is_poor_despite_its_error_stays_out_of_the_layered_model():
    assert determinant_curve(judged()).usable.tolist() == [each != "poor" for each in QUALITY]


def test_reasons_are_summed_up_by_period():
    assert periods_by_reason(judged()) == {
        "mains": "0.02 to 0.026 s",
        "local source": "0.0338 s",
        "low coherence": "0.04394 s",
    }


@pytest.mark.parametrize(("least", "left_out"), [("good", 4), ("fair", 2)])
def test_export_leaves_out_the_worse_periods(acqd, tmp_path, least, left_out):
    to = tmp_path / "best.xml"
    done = acqd("export", written(tmp_path, ".edi"), "--to", to, "--min-quality", least)
    assert f"left out {left_out} of 44 periods" in done.stderr
    found, _ = read_sounding(to)
    assert found.reason == REASON[left_out:]
    assert f"left out {left_out} of 44 periods" in found.notes[-1]


def test_export_refuses_to_leave_out_everything_or_samples(acqd, tmp_path):
    source = written(tmp_path, ".csv", replace(judged(), ceiling=np.full(44, "poor")))
    for name, cause in (("a.edi", "none of the 44 periods is good"), ("a.mseed", "to soundings")):
        done = acqd("export", source, "--to", tmp_path / name, "--min-quality", "good", status=2)
        assert cause in done.stderr
        assert not (tmp_path / name).exists()
