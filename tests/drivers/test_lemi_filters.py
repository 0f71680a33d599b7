"""The LEMI stations' own filters, and what their being nominal does to a verdict."""

import json
import time

import numpy as np
import pytest
from scipy import signal

from acqd.dsp.response import Response
from acqd.estimate.engine import process
from acqd.formats.series.playback import Playback
from acqd.formats.series.setup import Setup
from acqd.hal.lemi import FILTERS_417, FILTERS_424
from firmware_sim.devices.lemi import Lemi417
from tests.drivers import earth
from tests.drivers.helpers import NOW

CORNER = 2 * np.pi * 0.15
FAMILIES = {
    "bessel": signal.bessel(4, CORNER, analog=True, norm="mag"),
    "butterworth": signal.butter(4, CORNER, analog=True),
}


def true_filters(family, frequency_hz):
    electric = signal.freqs(*FAMILIES[family], 2 * np.pi * frequency_hz)[1]
    return np.array([1 / (1 + 1j * frequency_hz / 0.3)] * 3 + [electric] * 2)


def replayed(folder, family, **setup):
    """The sounding from a LEMI-417's file, and the relative error of its Zxy."""
    frequency_hz, fields = earth.spectra(1, 20)
    rows = np.fft.irfft(fields * true_filters(family, frequency_hz)).T
    line = "{} {:.2f} {:.2f} {:.2f} 20.0 20.0 {:.2f} {:.2f} 0.00 0.00\n"
    stamps = (time.strftime("%Y %m %d %H %M %S", time.gmtime(NOW + n)) for n in range(len(rows)))
    (folder / "a.txt").write_text(
        "".join(line.format(s, *r) for s, r in zip(stamps, rows, strict=True))
    )
    sounding = process(Playback([str(folder / "a.txt")], Setup(**setup), print)).sounding()
    return sounding, abs(
        sounding.z[:, 0, 1] / np.sqrt(5j * earth.RESISTIVITY / sounding.period_s) - 1
    )


def test_the_driver_and_the_emulator_agree_with_the_closed_form(world):
    (expected,) = true_filters("bessel", np.array([0.05])).T
    np.testing.assert_allclose([f(0.05) for f in FILTERS_417[:5]], expected, rtol=1e-5)
    unit = world.connect(Lemi417(lambda t: [1000 * np.cos(np.pi * t / 10)] * 7, world.utc))
    for second in (0, 5):
        frame, turned = unit.frame(second), expected * np.exp(1j * np.pi * second / 10)
        sent = [int.from_bytes(frame[a:b], "little", signed=True) for a, b in ((15, 18), (24, 28))]
        np.testing.assert_allclose(sent, 1e5 * turned[[0, 3]].real, rtol=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_verdict_is_better_than_the_filters_are_known(tmp_path, family):
    sounding, error = replayed(tmp_path, family)
    quality, short = np.array(sounding.quality), sounding.period_s < 65
    assert error[short].max() < 0.02 if family == "bessel" else error[short].max() > 0.3
    assert error[quality == "good"].max() < 0.05
    assert error[quality == "fair"].max() < 0.15
    assert set(np.array(sounding.reason)[short]) == {"nominal response"}
    assert any("LEMI-417" in text and "calibration" in text for text in sounding.warnings)


def test_the_units_tables_replace_the_nominal_filters(tmp_path):
    frequency_hz, responses = np.geomspace(1e-5, 0.5, 200), {}
    for name, row in zip(
        ("hx", "hy", "hz", "ex", "ey"), true_filters("butterworth", frequency_hz), strict=True
    ):
        np.savetxt(
            tmp_path / f"{name}.rsp",
            np.c_[frequency_hz, abs(row), np.degrees(np.unwrap(np.angle(row)))],
        )
        responses[name] = [str(tmp_path / f"{name}.rsp")]
    sounding, error = replayed(tmp_path, "butterworth", responses=responses)
    assert error[:6].max() < 0.02
    assert sounding.quality[:6] == ["good"] * 6


@pytest.mark.parametrize(("input", "label"), [(0, "Bx"), (3, "E1")])
def test_the_lemi_424s_filters_follow_a_real_units_tables(reference_data, input, label):
    hertz, gain, degrees = np.loadtxt(reference_data / f"instruments/LEMI-424_N131_{label}.rsp").T
    error = abs(FILTERS_424[input](hertz) / (gain * np.exp(1j * np.radians(degrees))) - 1)
    assert error[hertz < 0.25].max() < 0.003


def test_a_stored_response_keeps_its_doubt_and_others_are_stored_as_before():
    response = FILTERS_417[3] * 100
    assert Response.from_json(json.loads(json.dumps(response.to_json()))) == response
    assert list(Response().to_json()) == ["gain", "zeros", "poles", "delay_s", "tables"]
