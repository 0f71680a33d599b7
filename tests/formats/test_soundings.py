import csv
import re
import warnings
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from acqd.analysis.rotation import rotate
from acqd.dsp.recording import Channel
from acqd.errors import InputError
from acqd.estimate.sounding import COLUMNS, MISSING, Site, Sounding
from acqd.formats.soundings.files import read_sounding, write_sounding
from tests.formats.helpers import TIPPER, true_z

PERIODS = np.array([0.5, 4.0, 32.0])
SITE = Site(
    name='Mühle "7" >END\n=a&b',
    latitude_deg=-0.5,
    longitude_deg=-120.99999999,
    elevation_m=12.5,
    declination_deg=12,
    start=datetime(2024, 3, 31, 1, 30, tzinfo=UTC),
    notes="wet: <b>ground</b>\n>ZXYR //3\nLAT=5",
)


def make_sounding():
    z = true_z(PERIODS)
    tipper = np.outer([1, 1j, -1], TIPPER)
    # Cross-powers of two correlated sources, seen in hx, hy, hz, ex, ey, rx, ry.
    eye = np.broadcast_to(np.eye(2), z.shape)
    mixing = np.hstack([eye, tipper[:, None], z, 1.1j * eye]) @ np.array([[1, 0.3j], [0.2, 2]])
    noise = np.diag([0.5, 0.5, 0.01, 0.1, 0.1, 0.1, 0.1])
    return Sounding.of(
        PERIODS,
        z=z,
        z_err=np.arange(1, 13).reshape(3, 2, 2) / 100,
        tipper=tipper,
        tipper_err=np.arange(1, 7).reshape(3, 2) / 1000,
        spectra=mixing @ mixing.conj().mT + noise,
        windows=np.array([900, 90, 9]),
        referenced=np.ones(3, dtype=bool),
        reference="far away",
        warnings=("hz is clipped: 3 %",),
    )


SOUNDING = make_sounding()
FIELDS = ("period_s", "z", "z_err", "tipper", "tipper_err")


def assert_same(found, expected, fields=FIELDS):
    for field in fields:
        assert_allclose(getattr(found, field), getattr(expected, field), rtol=2e-6, atol=1e-9)


def written(tmp_path, suffix, sounding=SOUNDING, site=SITE, **options):
    write_sounding(path := tmp_path / f"site{suffix}", sounding, site, **options)
    return path


def edited(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(), flags=re.DOTALL)
    assert count
    path.write_text(text)
    return path


@pytest.fixture(scope="module")
def peer():
    """Reads a file with mt_metadata."""
    with warnings.catch_warnings(action="ignore"):
        module = pytest.importorskip("mt_metadata.transfer_functions")

    def read(path):
        with warnings.catch_warnings(action="ignore"):
            tf = module.TF(path)
            tf.read()
        known = {}
        if tf.has_impedance():
            known = {"z": tf.impedance.values, "z_err": tf.impedance_error.values}
        known |= {"tipper": tf.tipper.values[:, 0], "tipper_err": tf.tipper_error.values[:, 0]}
        return Sounding.of(tf.period, **known), tf

    return read


@pytest.mark.parametrize("suffix", [".edi", ".xml"])
def test_mt_metadata_reads_the_same_values_and_position(tmp_path, peer, suffix):
    found, tf = peer(written(tmp_path, suffix, spectra=True))
    assert_same(found, SOUNDING)
    assert (tf.latitude, tf.longitude, tf.elevation) == pytest.approx((-0.5, -121, 12.5), abs=1e-6)
    azimuths = {c.component: c.measurement_azimuth for c in tf.station_metadata.runs[0].channels}
    assert [azimuths[name] for name in ("hx", "hy", "ex", "ey")] == pytest.approx(
        [12, 102, 12, 102], abs=0.1
    )


@pytest.mark.parametrize("suffix", [".edi", ".xml"])
def test_mt_metadata_reads_a_station_without_electrodes(tmp_path, peer, suffix):
    magnetic = Sounding.of(PERIODS, tipper=SOUNDING.tipper, tipper_err=SOUNDING.tipper_err)
    assert_same(peer(written(tmp_path, suffix, magnetic))[0], magnetic)


@pytest.mark.parametrize(
    ("suffix", "mark"),
    [(".edi", (r"ROT=[ZT]ROT", "ROT=NONE")), (".xml", ("orthogonal", "sitelayout"))],
)
def test_values_along_skewed_sensors_are_put_on_square_axes(tmp_path, suffix, mark):
    channels = [Channel("hy", azimuth_deg=60), Channel("ex", azimuth_deg=-30)]
    # What those sensors see of the fields along the station's axes.
    e, h = np.array([[0.75**0.5, -0.5], [0, 1]]), np.array([[1, 0], [0.5, 0.75**0.5]])
    seen = replace(
        SOUNDING, z=e @ SOUNDING.z @ np.linalg.inv(h), tipper=SOUNDING.tipper @ np.linalg.inv(h)
    )
    path = written(tmp_path, suffix, seen, channels=channels)
    assert_same(read_sounding(path)[0], seen)
    found, _ = read_sounding(edited(path, *mark))
    assert_same(found, SOUNDING, ("z", "tipper"))
    assert found.rotation_deg == 0
    assert found.tipper_err[0] == pytest.approx([2**0.5 / 1000, 3**0.5 / 1000])
    with pytest.raises(InputError, match="nearly parallel"):
        read_sounding(edited(path, r"72\.000", "13.000"))


def test_edi_that_is_cut_off_within_its_last_line_is_whole(tmp_path):
    found, _ = read_sounding(edited(written(tmp_path, ".edi"), r">END\n$", ">EN"))
    assert_same(found, SOUNDING)
    assert found.warnings == SOUNDING.warnings


def test_a_csv_row_without_a_period_is_named(tmp_path):
    with pytest.raises(InputError, match="line 3: the period must be"):
        read_sounding(edited(written(tmp_path, ".csv"), r"\n4\.0,", "\n,"))


def test_our_spectra_alone_give_the_impedance_to_us_and_to_mt_metadata(tmp_path, peer):
    path = edited(written(tmp_path, ".edi", spectra=True), r">=MTSECT.*(?=>=SPECTRASECT)", "")
    found, _ = read_sounding(path)
    assert_same(found, SOUNDING, ("z", "tipper", "spectra", "windows"))
    assert_same(found, peer(path)[0])


@pytest.mark.parametrize(
    "name", ["USMTArray.CAS04.2020.edi", "tf_edi_metronix.edi", "tf_edi_phoenix.edi"]
)
def test_other_programs_edi_reads_as_in_mt_metadata(reference_data, peer, name):
    found, site = read_sounding(reference_data / "edi" / name)
    expected, tf = peer(reference_data / "edi" / name)
    # A variance of zero means that there is none.
    errors = {
        key: np.where(getattr(expected, key) > 0, getattr(expected, key), np.nan)
        for key in ("z_err", "tipper_err")
    }
    assert_same(found, replace(expected, **errors))
    assert (site.latitude_deg, site.longitude_deg) == pytest.approx((tf.latitude, tf.longitude))


@pytest.mark.parametrize("suffix", [".edi", ".xml"])
def test_text_stays_text_and_the_axes_are_kept(tmp_path, suffix):
    sounding = rotate(SOUNDING, 20)
    path = written(tmp_path, suffix, sounding)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    found, site = read_sounding(path)
    assert_same(found, sounding)
    assert site == replace(SITE, longitude_deg=-121)
    assert (found.rotation_deg, found.reference, found.warnings) == (
        20,
        "far away",
        SOUNDING.warnings,
    )


@pytest.mark.parametrize("suffix", [".edi", ".xml", ".csv"])
@pytest.mark.parametrize("rows", [slice(1), slice(2)], ids=["dead ex", "magnetometer only"])
def test_missing_values_stay_missing(tmp_path, suffix, rows):
    sounding = make_sounding()
    sounding.z[:, rows], sounding.z_err[:, rows] = MISSING, np.nan
    path = written(tmp_path, suffix, sounding, Site(name="a"))
    assert not re.search(r"(?i)\bnan\b", path.read_text())
    assert_same(read_sounding(path)[0], sounding)


def test_csv_has_the_fixed_columns(tmp_path):
    rows = list(csv.DictReader(written(tmp_path, ".csv").read_text().splitlines()))
    assert tuple(rows[0]) == COLUMNS
    assert [float(rows[1][key]) for key in ("rho_xy", "phase_yx")] == pytest.approx([100, -135])


def test_edi_in_ascending_frequency_keeps_tipper_and_impedance_together(tmp_path):
    assert_same(
        read_sounding(written(tmp_path, ".edi", SOUNDING.take(slice(None, None, -1))))[0], SOUNDING
    )


def test_edi_with_an_angle_for_each_period_is_turned_to_north(tmp_path):
    last = rotate(SOUNDING, 90)
    mixed = replace(SOUNDING, z=np.vstack([SOUNDING.z[:2], last.z[2:]]))
    path = edited(
        written(tmp_path, ".edi", mixed, Site(name="a")), r">ZROT //3\n[^>]*", ">ZROT //3\n0 0 90\n"
    )
    assert_same(read_sounding(path)[0], SOUNDING, ("z", "tipper"))


@pytest.mark.parametrize(
    ("text", "degrees"), [("-0:30:00", -0.5), ("10:59:60.00", 11), ("12.5S", -12.5)]
)
def test_edi_angles(tmp_path, text, degrees):
    path = edited(written(tmp_path, ".edi"), r" LAT=\S+", f" LAT={text}")
    assert read_sounding(path)[1].latitude_deg == pytest.approx(degrees)


def test_xml_in_another_sign_convention_and_unit_is_converted(tmp_path):
    path = edited(written(tmp_path, ".xml"), r"exp\(\+", "exp(-")
    found, _ = read_sounding(edited(path, r"\[mV/km\]/\[nT\]", "[V/m]/[T]"))
    assert_allclose(found.z, SOUNDING.z.conj() / 1000, rtol=1e-6)


@pytest.mark.parametrize(
    ("suffix", "pattern", "replacement", "cause"),
    [
        (".edi", r"E.\d\d\n>ZXYI.*", "", r"line \d+: the file is cut off within >ZXYR"),
        (".edi", r"(>ZXYI[^\n]*\n) *\S+", r"\1", ">ZXYI holds 2 values instead of 3"),
        (".edi", r"(>ZXYI[^\n]*\n) *\S+", r"\1 abc", "'abc' in >ZXYI is not a number"),
        (".edi", r">END", ">=MTSECT\n>END", "a second site"),
        (".edi", r">HEAD", "", "no EDI file"),
        (".xml", r"</Data>.*", "", "broken or cut-off XML"),
        (".xml", r"\[mV/km\]/\[nT\]", "furlongs", "furlong"),
        (".xml", r"<EM_TF>", '<!DOCTYPE a [<!ENTITY b "c">]><EM_TF>', "declares no entities"),
        (".csv", r"period_s", "frequency", "needs a column named period_s"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, suffix, pattern, replacement, cause):
    with pytest.raises(InputError, match=f"site{suffix}.*{cause}"):
        read_sounding(edited(written(tmp_path, suffix), pattern, replacement))


def test_rotation_is_clockwise_and_moves_errors_with_their_elements():
    turned = rotate(SOUNDING, 90)  # x points east and y south
    assert_allclose(turned.z, SOUNDING.z[:, ::-1, ::-1] * [[1, -1], [-1, 1]])
    assert_allclose(turned.z_err, SOUNDING.z_err[:, ::-1, ::-1])
    assert_allclose(turned.tipper, SOUNDING.tipper[:, ::-1] * [1, -1])


def test_rotated_errors_match_the_scatter_of_rotated_values():
    random = np.random.default_rng(0)
    errors = np.tile([[0.1, 0.5], [1.0, 0.2]], (20_000, 1, 1))
    noise = errors * (random.normal(size=(*errors.shape, 2)) @ [1, 1j]) / 2**0.5
    turned = rotate(Sounding.of(np.ones(len(noise)), z=noise, z_err=errors), 25)
    assert_allclose(turned.z.std(axis=0), turned.z_err[0], rtol=0.02)


def test_rotated_spectra_give_the_rotated_impedance():
    turned = rotate(SOUNDING, 25)
    assert_allclose(turned.spectra[:, 3:5, 5:] @ np.linalg.inv(turned.spectra[:, :2, 5:]), turned.z)


def test_rotation_spreads_a_missing_value_only_where_it_has_a_share():
    sounding = make_sounding()
    sounding.z[:, 0] = MISSING
    assert np.isnan(rotate(sounding, 90).z[0]).tolist() == [[False, False], [True, True]]
    assert np.isnan(rotate(sounding, 10).z).all()
