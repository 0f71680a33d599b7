"""Files through the engine, and `acqd replay`."""

import os
import re
from fractions import Fraction

import numpy as np
import pytest

from acqd.cli import options
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.estimate.engine import process
from acqd.estimate.settings import Processing
from acqd.formats.series.playback import Playback
from acqd.formats.series.setup import Setup
from acqd.formats.soundings.files import read_sounding
from tests.formats.helpers import (
    TIPPER,
    assert_true_earth,
    examples,
    fields,
    metronix_text,
    replayed,
)


@pytest.fixture
def record(tmp_path):
    def save(data, name="record.npy"):
        np.save(tmp_path / name, np.transpose(data))
        return tmp_path / name

    return save


def test_the_examples_of_the_manual_give_the_earth(acqd, tmp_path):
    sensor, frequency = Response.high_pass(0.3) * 500, np.geomspace(1e-4, 2, 30)
    table = np.c_[frequency, np.abs(sensor(frequency)), np.angle(sensor(frequency), deg=True)]
    np.savetxt(
        tmp_path / "coil.csv", table, delimiter=",", header="frequency_hz,amplitude,phase_deg"
    )
    hx, hy, hz, ex, ey = fields(6000, 2, responses={"hx": sensor})
    np.savetxt(tmp_path / "counts.txt", np.c_[-ex, 4 * ey, hx, hx, hy, hz])
    np.savetxt(tmp_path / "site.txt", fields(6000, 2).T)
    np.save(tmp_path / "far.npy", fields(6000, 2).T)
    found = []
    for arguments in examples("guides/replay.md"):
        assert "rho_xy" in acqd(*arguments, cwd=tmp_path).stdout
        for name in ("sounding.csv", "sounding.edi"):
            sounding, site = read_sounding(tmp_path / "result" / name)
            assert_true_earth(sounding)
        found.append((site.name, site.latitude_deg, sounding.reference))
    assert found == [("site", None, None), ("Old mill", 39.5, "far"), ("counts", None, None)]


def test_without_a_rate_nothing_is_written(acqd, record, tmp_path):
    done = acqd("replay", record(fields(500)), "--out", tmp_path / "out", status=2)
    assert "give its sampling rate with --rate" in done.stderr
    assert not (tmp_path / "out").exists()


def test_clipping_a_dead_channel_and_nan_are_named(record):
    data = fields(6000)
    data[2], data[0, 100], data[3, 3000:] = 0, np.nan, (3 * data[3, 3000:]).clip(-90, 90)
    sounding = replayed(record(data), rate_hz=1)
    for flaw in ("hz is dead", "hx is missing or NaN in 1 samples", "ex is clipped"):
        assert flaw in "\n".join(sounding.warnings)


def test_a_reversed_sensor_is_named(record):
    path = record(fields(3000) * [[1], [1], [1], [1], [-1]])
    (warning,) = replayed(path, rate_hz=1).warnings
    assert "ey or hx is reversed" in warning
    assert not replayed(path, rate_hz=1, invert={"ey"}).warnings


def test_the_message_says_how_to_choose_a_table(record, tmp_path):
    (coil := tmp_path / "coil.txt").write_text(metronix_text())
    with pytest.raises(InputError, match=r"choose one of on .* as --response hx=.*coil.txt#NAME"):
        replayed(record(fields(900)), rate_hz=1, responses={"hx": [str(coil)]})


def test_no_smooth_gives_each_period_alone_and_no_heavy_library_is_loaded(acqd, record, tmp_path):
    data = fields(6000)
    data[3:] += 2 * data[3:].std() * np.random.default_rng(1).normal(size=(2, 6000))
    path, listing = record(data), os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = acqd("replay", path, "--rate", 1, "--no-smooth", "--out", tmp_path, env=listing)
    loaded = set(re.findall(r"(?m)\| +([\w.]+)$", done.stderr))
    assert "acqd.formats" in loaded
    # Typer loads pydantic itself; what costs time is the models in the three packages.
    assert not loaded & {"acqd.bus", "acqd.hal", "acqd.station", "scipy", "paho", "h5py", "pymseed"}
    recording = Playback([str(path)], Setup(rate_hz=Fraction(1)), print)
    alone = process(recording, processing=Processing(smooth=False)).sounding()
    np.testing.assert_array_equal(read_sounding(tmp_path / "sounding.csv")[0].z, alone.z)
    assert not np.array_equal(replayed(path, rate_hz=1).z, alone.z, equal_nan=True)


def test_a_magnetometer_alone_gives_the_tipper(record):
    sounding = replayed(record(fields(3000)[:3]), rate_hz=1, columns=["hx", "hy", "hz"])
    assert np.isnan(sounding.z).all()
    np.testing.assert_allclose(sounding.tipper[0], TIPPER, atol=0.01)


def test_a_plain_reference_is_read_and_calibrated_like_the_site(record):
    data = fields(3000) * [[7], [1], [1], [1], [-1]]
    remote = record(data, "far.npy")
    sounding = replayed(record(data), remote=[remote], rate_hz=1, gains={"hx": 7}, invert={"ey"})
    assert_true_earth(sounding)
    np.testing.assert_allclose(sounding.interstation[0, :2], np.eye(2), atol=1e-3)
    assert sounding.reference == "far"


def test_the_scheme_chooses_the_periods(record):
    path = record(fields(6000))
    assert_true_earth(replayed(path, rate_hz=1, scheme=options.scheme("fft:64")))
    sounding = replayed(path, rate_hz=1, scheme=options.scheme("heterodyne:0.2,0.125:4"))
    assert_true_earth(sounding, periods=2)
    assert sounding.period_s.tolist() == pytest.approx([5, 8])


@pytest.mark.parametrize(
    ("data", "setup", "cause"),
    [
        (fields(40), {}, "gives no period:\n  it holds 40 s"),
        (fields(900) * [[0], [1], [1], [1], [1]], {}, "gives no period:\n  hx is dead"),
        (fields(900), {"columns": ["hx", "hy"]}, "has 5 columns, but --columns names 2"),
        (fields(900), {"columns": ["hx", "hy", "hz", "ex", "ez"]}, "'ez' is no channel"),
        (fields(900), {"columns": ["hx", "-", "hz", "ex", "ey"]}, "needs hx and hy"),
        (fields(900), {"columns": ["hx", "hy", "-", "-", "-"]}, "hx and hy alone"),
        (fields(900), {"invert": {"rx"}}, "has no channel rx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_input_is_named(record, data, setup, cause):
    with pytest.raises(InputError, match=cause):
        replayed(record(data), rate_hz=1, **setup)


def test_a_replays_folder_can_be_exported(acqd, record, tmp_path):
    acqd("replay", record(fields(3000)), "--rate", 1, "--out", tmp_path / "out")
    acqd("export", tmp_path / "out", "--to", tmp_path / "site.xml")
    ours, _ = read_sounding(tmp_path / "out/sounding.csv")
    np.testing.assert_allclose(read_sounding(tmp_path / "site.xml")[0].z, ours.z, rtol=1e-5)
