"""Measured curves against closed forms, and the file that holds them."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest

from acqd.errors import InputError
from acqd.hal import BandSetup, Response
from acqd.station.checkout.calibration import SIXTEENTHS, Calibration, Curve, is_broken
from acqd.station.checkout.sweep import sweep
from tests.drivers.mt_boards.helpers import with_stages
from tests.station.checkout.helpers import MID, bench_at

VERSION_1 = """{
 "version": 1,
 "curves": [{"channel": "ex", "band": "mid", "input": 3, "path": 1, "time": "2026-12-01T08:00:00Z",
   "frequency_hz": [1, 4], "nominal": [[1, 0], [1, 0]], "ratio": [1.02, 1.05], "phase_deg": [1, 4]}]
}"""


def butterworth(frequency_hz, knee_hz):
    p = 1j * frequency_hz / knee_hz
    return 1 / np.polyval([1, 2.613126, 3.414214, 2.613126, 1], p)


def test_errors_are_measured_behind_slow_high_passes_on_a_drifting_multiplexer(tmp_path):
    band = BandSetup(rate_hz=16, high_pass_hz=0.1, prewhiten=True, path=2)
    scenario = {
        "inputs": {"ex": {"gain_error": -0.04, "knee_error": 0.06, "self_potential_mv": 20}},
        "converter": {"bits": 14, "skew_us": 500, "offset_lsb": 4},
        "clock": {"drift_ppm": 20, "offset_s": 0.3},
    }

    def settings(site):
        return with_stages(site.channels(MID), ["ex"], {"high_pass_hz": 0.01, "gain": 200})

    with bench_at(tmp_path, settings, **scenario) as bench, bench.borrowed() as channels:
        found = sweep(bench, band, channels, SIXTEENTHS)
    calibration = Calibration(curves=tuple(Curve.of("mid", each) for each in found.values()))
    hertz, knee_hz = np.geomspace(0.25, 4, 50), 4 * 1.06
    whitening = (1j * hertz + knee_hz / 16) / (1j * hertz + knee_hz)
    whitening /= (1j * hertz + 4 / 16) / (1j * hertz + 4)
    truth = 0.96 * butterworth(hertz, knee_hz) / butterworth(hertz, 4) * whitening
    chain = found["ex"].chain
    assert np.abs(calibration.correction(chain)(hertz) / truth - 1).max() < 0.003
    assert np.abs(calibration.correction(found["ey"].chain)(hertz) - 1).max() < 0.003
    louder = replace(chain, electronics=chain.electronics * 5, per_unit=chain.per_unit * 5)
    assert calibration.curve_for(louder).channel == "ex"
    notched = replace(chain, electronics=chain.electronics * Response.low_pass(50))
    assert calibration.curve_for(notched) is calibration.curve_for(replace(chain, path=1)) is None
    assert not is_broken(found["ex"])
    assert is_broken(replace(found["ex"], ratio=found["ex"].ratio / 10))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_file_opens(tmp_path, encoding):
    path = tmp_path / "calibration.json"
    path.write_text(VERSION_1, encoding, newline="\r\n")
    values = Calibration.read(path).curves[0].correction()([1e-4, 4, 100])
    assert np.abs(values) == pytest.approx([1.02, 1.05, 1.05])
    assert np.angle(values, deg=True) == pytest.approx([0, 4, 4], abs=0.001)


def test_no_flipped_bit_changes_a_calibration_unseen(tmp_path):
    path = tmp_path / "calibration.json"
    path.write_text(VERSION_1)
    (calibration := Calibration.read(path)).write(path)
    assert Calibration.read(path) == calibration
    sound = path.read_bytes()
    for at, byte in enumerate(sound):
        path.write_bytes(sound[:at] + bytes([byte ^ 1 << at % 8]) + sound[at + 1 :])
        with contextlib.suppress(InputError):
            assert Calibration.read(path) == calibration


@pytest.mark.parametrize(
    "text", ["", VERSION_1[:90], VERSION_1.replace("[1, 4]", "[4, 1]"), '{"version": 2}', "[]"]
)
def test_a_damaged_file_is_named(tmp_path, text):
    (tmp_path / "calibration.json").write_text(text)
    with pytest.raises(InputError, match=r"calibration\.json"):
        Calibration.read(tmp_path / "calibration.json")
