"""The units that calibration tables, station files and MTH5 filters state."""

import json

import h5py
import numpy as np
import pytest
import tomli_w

from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.formats.calibration import read_response
from acqd.formats.calibration.station import read_sensor
from acqd.formats.series.playback import Playback
from acqd.formats.series.setup import Setup
from acqd.hal.roles import Input
from acqd.hal.sensors import sensor_of
from acqd.hal.settings import ChannelSettings
from acqd.station.config.station_file import load_settings
from tests.formats.helpers import NAMES, write_stamped

F = np.geomspace(0.01, 100, 25)
COIL = Response.high_pass(2) * 500
A, P = np.abs(COIL(F)), np.angle(COIL(F), deg=True)
AT = np.array([0.05, 0.7, 30])


def table(tmp_path, title, *columns, name="coil.txt"):
    rows = "".join("\t".join(f"{x:.7e}" for x in row) + "\n" for row in np.transpose(columns))
    (tmp_path / name).write_text(title + rows, encoding="utf-8")
    return tmp_path / name


TITLED = {
    "radians": ("PHASE UNIT = RADIANS\n", F, A, np.radians(P)),
    "a sentence": ("All phases are in mrad.\nPeriods in seconds\n", 1 / F, A, 1000 * np.radians(P)),
    "static gain": ("StaticGain 500.0\nf(Hz) amp(mV/nT) phase(deg)\n", F, A / 500, P),
    "sensitivity": ("SENSITIVITY: 500 mV/nT\n", F, A / 500, P),
    "sensitivity that is included": ("Sensitivity = 0.5 V/nT\nUnit: mV/nT\n", F, A, P),
    "gain in decibels": (f"Gain = {20 * np.log10(500)} dB\n", F, A / 500, P),
    "decibels": ("Magnitude unit = dB\nFrequency unit = kHz\n", F / 1000, 20 * np.log10(A), P),
    "per hertz": ("Hz\tV/(nT*Hz)\tdeg\n", F, A / F / 1000, P),
    "per microtesla": ("Amplitude unit: mV/µT\n", F, A * 1000, P),
    "chopper in mV/nT": ("Magnitude unit = mV/nT\nChopper = On\n", F, A, P),
    "sign": ("Sign convention: EXP(-IWT)\n", F, A, -P),
    "LEMI's .sr": ("//\n25\n500.0\n", 1 / F, A / 500, np.radians(P)),
}


@pytest.mark.parametrize("name", TITLED)
def test_a_title_is_obeyed(tmp_path, name):
    np.testing.assert_allclose(read_response(table(tmp_path, *TITLED[name]))(AT), COIL(AT), 0.005)


@pytest.mark.parametrize(
    ("reading", "columns"),
    [
        ("metronix", (F, A / F / 1000, P)),
        ("radians", (F, A, np.radians(P))),
        ("period", (1 / F, A, P)),
        ("conjugate", (F, A, -P)),
    ],
)
def test_a_table_that_no_sensor_has_is_asked_about(tmp_path, reading, columns):
    path = table(tmp_path, "", *columns)
    with pytest.raises(InputError, match=f"no sensor has these amplitudes.*{reading} .if"):
        read_response(path)
    np.testing.assert_allclose(read_response(path, reading)(AT), COIL(AT), 0.005)
    assert abs(read_response(path, "as_written")(columns[0][3] * 1.0001)) == pytest.approx(
        columns[1][3], 1e-3
    )


def test_a_gain_that_may_or_may_not_be_included_is_asked_about(tmp_path):
    with pytest.raises(InputError, match="gain of 40, but the amplitudes reach 499"):
        read_response(table(tmp_path, "Gain: 40\n", F, A, P))


def test_one_of_three_axes_is_chosen(tmp_path):
    path = table(
        tmp_path, "f, Hz" + "\tS, mV/nT\tPhase, deg" * 3 + "\n", F, A, P, 2 * A, P, 3 * A, P
    )
    np.testing.assert_allclose(read_response(path, "Y")(AT), 2 * COIL(AT), 0.005)
    with pytest.raises(InputError, match=r"choose one of x .*, y .*, z"):
        read_response(path)


def responses(path, **setup):
    warnings = []
    playback = Playback([str(path)], Setup(**setup), warnings.append)
    list(playback)
    return {channel.name: channel.response for channel in playback.channels}, "\n".join(warnings)


def test_a_replay_brings_the_table_to_the_unit_of_the_record(tmp_path):
    header = ["hx (V)", "hy (mV)", "hz (counts)", "ex", "ey"]
    write_stamped(tmp_path / "a.csv", ",".join(header), np.arange(50.0).reshape(5, 10))
    bare = str(table(tmp_path, "", F, A / F / 1000, P))
    volts = str(table(tmp_path, "Magnitude unit = V/nT\n", F, A / 1000, P, name="volts.txt"))
    found, said = responses(
        tmp_path / "a.csv", responses={"hx": [bare], "hy": [volts], "hz": [bare]}
    )
    np.testing.assert_allclose(found["hx"](AT), COIL(AT) / 1000, 0.005)
    np.testing.assert_allclose(found["hy"](AT), COIL(AT), 0.005)
    assert "amplitudes are in V/(nT·Hz)" in said
    assert "leads to mV, but hz is recorded in counts" in said


def test_a_sensors_table_on_a_record_of_the_field_is_doubted(tmp_path):
    write_stamped(tmp_path / "a.csv", "hx \uff08nT\uff09,hy,hz", np.arange(30.0).reshape(3, 10))
    tables = {name: [str(table(tmp_path, "mV/nT\n", F, A, P))] for name in ("hx", "hy")}
    said = responses(tmp_path / "a.csv", responses=tables)[1]
    assert "leads to mV, but hx is recorded in nT" in said
    assert "hy" not in said


def test_makers_files_of_one_coil_agree(reference_data):
    folder = reference_data / "loggers/calibration"
    expected = read_response(folder / "Hz_MFS06307.TXT", "on")([0.2, 3])
    for name in ("IC_307.TXT", "rsp2ascii.TXT", "Metronix_Coil-----TYPE-006_BB-ID-000307.RSP"):
        np.testing.assert_allclose(read_response(folder / name)([0.2, 3]), expected, 0.005)
    sr, rsp = (read_response(folder / f"LEMI-424_N131_Bx.{s}")(0.05) for s in ("sr", "rsp"))
    assert sr == pytest.approx(rsp, 0.005)


RELATIVE = ("", [0.001, 0.01, 0.1], [1, 1, 0.8], [0, 0, 0])


@pytest.mark.parametrize(
    ("name", "content", "settings", "unit", "expected"),
    [
        ("ex", RELATIVE, {"length_m": 80}, "mV", 0.08),
        ("ex", RELATIVE, {}, "mV/km", 1),
        ("hx", RELATIVE, {"sensitivity_mv_per_nt": 20}, "mV", 20),
        ("hx", ("V/nT\n", [0.001, 0.1], [0.02, 0.02], [0, 0]), {}, "mV", 20),
        ("hx", RELATIVE, {}, "mV", "give sensitivity_mv_per_nt"),
        ("hx", ("", F, A, P), {}, "nT", "already gives nT"),
        ("ex", ("mV/nT\n", F, A, P), {}, "mV", "is for nT"),
    ],
)
def test_a_station_completes_a_chain_or_names_the_gap(
    tmp_path, name, content, settings, unit, expected
):
    def sensor():
        given = read_sensor(table(tmp_path, *content), None)
        return sensor_of(name, ChannelSettings(**settings), Input(name, unit), given)

    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            sensor()
    else:
        assert sensor()(0.005) == pytest.approx(expected)


def test_a_relative_table_does_not_stand_for_a_dipole(tmp_path):
    def load(**ex):
        lemi = {"driver": "lemi417", "address": "/dev/none", "stored_lengths_m": [1, 1, 1, 1]}
        channels = {
            "hx": {},
            "hy": {},
            "ex": {"calibration": table(tmp_path, *RELATIVE).name, **ex},
        }
        tables = {"name": "a", "devices": {"lemi": lemi}, "channels": channels}
        (tmp_path / "a.toml").write_text(tomli_w.dumps(tables))
        return load_settings(tmp_path / "a.toml")

    assert load(length_m=100).channels["ex"].length_m == 100
    with pytest.raises(InputError, match=r"channels\.ex: .*relative.*give length_m"):
        load()


def write_mth5(path, units, stages, length_m=50.0, station=None):
    """Only ex has filters, which are each a gain with its two units."""
    with h5py.File(path, "w") as file:
        run = file.create_group("Survey/Stations/a/001")
        run.attrs["mth5_type"] = "Run"
        run.parent.attrs.update(station or {})
        filters = file.create_group("Survey/Filters/coefficient")
        for name in NAMES:
            data = run.create_dataset(name, data=np.arange(9.0))
            data.attrs.update({"sample_rate": 1.0, "time_period.start": "2024-02-01T00:00:00"})
            data.attrs["units"] = "mV/km" if name[0] == "e" else "nanoTesla"
        for number, stage in enumerate(stages):
            if stage:
                keys = ("units_in", "gain", "units_out")
                filters.create_group(f"f{number}").attrs.update(zip(keys, stage, strict=True))
        listed = [{"name": f"f{number}", "applied": True} for number in range(len(stages))]
        run["ex"].attrs.update(units=units, dipole_length=length_m, filters=json.dumps(listed))
    return path


@pytest.mark.parametrize(
    ("units", "stages", "expected"),
    [
        ("counts", [("mV/km", 1e-6, "V/m"), ("V/m", 50, "V"), ("V", 4e6, "counts")], 200),
        ("digital counts", [("Volt", 4e6, "digital counts")], 200),
        ("microVolt", [], 50),
        ("Volt", [("milliVolt per kilometer", 0.05, "milliVolt")], 5e-5),
        ("Volt", [("V", 1000, "mV"), ("mV", 0.05, "mV/km")], 5e-5),
        ("V/m", [], 1e-6),
    ],
    ids=["whole", "from volts", "no filter", "to millivolts", "labelled backwards", "a field"],
)
def test_mth5_filters_are_followed_by_their_units(tmp_path, units, stages, expected):
    found, _ = responses(write_mth5(tmp_path / "a.h5", units, stages))
    assert found["ex"](0.1) == pytest.approx(expected)


def test_what_mth5_filters_lack_is_named_and_can_be_given(tmp_path):
    path = write_mth5(tmp_path / "a.h5", "counts", [("V", 4e6, "counts")], length_m=np.nan)
    with pytest.raises(InputError, match="holds ex in mV; give --dipole"):
        responses(path)
    assert responses(path, dipoles_m={"ex": 50})[0]["ex"](0.1) == pytest.approx(200)
    with pytest.raises(InputError, match="ex names the filter f0, which the file lacks; give"):
        responses(write_mth5(path, "mV/km", [None]))


def test_unset_values_in_mth5_are_missing(tmp_path):
    station = {"location.latitude": 400.0, "location.declination.value": "unknown"}
    path, warnings = write_mth5(tmp_path / "a.h5", "mV/km", [], station=station), []
    site = Playback([str(path)], Setup(), warnings.append).site
    assert (site.latitude_deg, site.declination_deg) == (None, 0)
    for cause in ("position 400.0", "declination nan", "azimuths of hx and hy are unset"):
        assert cause in "\n".join(warnings)
