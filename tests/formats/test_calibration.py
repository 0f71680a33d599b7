import json

import numpy as np
import pytest

from acqd.errors import InputError
from acqd.formats.calibration import read_response
from tests.formats.helpers import coil, metronix_text

F = np.geomspace(0.01, 100, 17)
VALUE = 50 / (1 + 1j * F / 3) ** 3
A, P = np.abs(VALUE), np.angle(VALUE, deg=True)


def columns(header, *values):
    return header + "".join(
        ",".join(map(repr, row)) + "\n" for row in np.transpose(values).tolist()
    )


def response(tmp_path, content, table=None):
    (tmp_path / "cal").write_text(content)
    return read_response(tmp_path / "cal", table)


@pytest.mark.parametrize(
    "content",
    [
        columns("frequency_hz,amplitude,phase_deg\n", F, A, P),
        columns("", F[::-1], A[::-1], P[::-1]).replace(",", "  "),
        columns("B\nFreq,Amp,Phase\n", *np.repeat([F, A, P], 2, axis=1)),
        columns("Phase (rad),Period (s),Gain (dB)\n", np.radians(P), 1 / F, 20 * np.log10(A)),
        columns("f (kHz),real,imag\n", F / 1000, VALUE.real, VALUE.imag),
        columns("Coil 7\nf,mag,phase\nHz,mV/nT,mrad\n", F, A, 1000 * np.radians(P)),
    ],
    ids=["plain", "bare and descending", "repeated rows", "other units", "complex", "row of units"],
)
def test_a_table_holds_between_its_rows_and_not_beyond(tmp_path, content):
    found = response(tmp_path, content)
    between = np.array([0.013, 2.5, 7.0, 80])
    np.testing.assert_allclose(found(between), 50 / (1 + 1j * between / 3) ** 3, rtol=0.01)
    assert np.isnan(found([0.009, 101])).all()


def test_a_metronix_table_is_chosen_by_chopper_and_extended_only_on_request(tmp_path):
    content = metronix_text()
    for chopper in ("on", "off"):
        found = response(tmp_path, content, chopper)
        np.testing.assert_allclose(found([0.5, 30]), coil(chopper)([0.5, 30]), rtol=0.005)
        assert np.isnan(found(0.01))
    low = [1e-4, 0.03, 0.5]
    np.testing.assert_allclose(
        response(tmp_path, content, "extended")(low), coil("on")(low), rtol=0.005
    )
    with pytest.raises(
        InputError, match=r"several tables; choose one of on \(0.1 to 1000 Hz\), off"
    ):
        response(tmp_path, content)


def test_a_phoenix_curve_is_chosen_by_tag_and_number(tmp_path):
    curves = [{"freq_Hz": [1, 10], "magnitude": [m, m], "phs_deg": [0, 0]} for m in (1, 2, 3)]
    content = json.dumps(
        {
            "cal_data": [
                {"tag": "E1", "chan_data": curves[:1]},
                {"tag": "H1", "chan_data": curves[1:]},
            ]
        }
    )
    assert [response(tmp_path, content, name)(5) for name in ("e1", "H1:2")] == pytest.approx(
        [1, 3]
    )
    with pytest.raises(InputError, match=r"choose one of H1:1 .*H1:2"):
        response(tmp_path, content, "H1")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (metronix_text().replace("Chopper On\n", "Chopper On\n0.09 0.02 88.7\n"), "jumps from 1.8"),
        (metronix_text().replace("Chopper On\n", "Chopper On\n0.09 0.2\n"), "line 4: expected"),
        ("1,5,0\n1,9,0\n2,5,0\n", "two rows for 1 Hz disagree"),
        ("1,5,0\n2,-5,0\n", "line 2: .* amplitude above zero"),
        ("1,5,0\n", "at least two"),
        ("1,5\n2,5\n", "needs the columns"),
        ('{"cal_data": 3}', "Phoenix calibration needs"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_wrong_table_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"cal.*{cause}"):
        response(tmp_path, content, "on")


def test_makers_files_agree_with_their_data_sheets(reference_data):
    folder, frequency = reference_data / "instruments", np.geomspace(0.001, 100, 11)
    for name, gain, corner_hz in (("Hx_MFS06365.txt", 800, 4), ("MFS07e502.TXT", 640, 32)):
        nominal = gain / (1 + corner_hz / (1j * frequency))
        np.testing.assert_allclose(
            read_response(folder / name, "extended")(frequency), nominal, rtol=0.05
        )
    lemi = read_response(folder / "LEMI-424_N131_Bx.rsp")(0.4288484)
    assert (abs(lemi), np.angle(lemi, deg=True)) == pytest.approx((0.8439989, -5.288311))
    assert abs(read_response(folder / "phoenix_example_rxcal.json", "E1:1")(1024)) == pytest.approx(
        0.99803439
    )
