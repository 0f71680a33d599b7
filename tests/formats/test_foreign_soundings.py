"""Soundings that other programs wrote: J, Z and AVG, and what any of them leaves unset."""

import math
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

from acqd.errors import InputError
from acqd.formats.soundings.files import read_sounding
from tests.formats.test_soundings import SITE, SOUNDING, assert_same, edited, written

Z = np.array([[0.5 + 1j, 3 + 4j], [-6 - 8j, -1 + 0.25j]])
OHMS = 4e-4 * math.pi


def read(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return read_sounding(tmp_path / name)


def peer_reading(path):
    with warnings.catch_warnings(action="ignore"):
        theirs = pytest.importorskip("mt_metadata.transfer_functions").TF(path)
        theirs.read()
    return theirs


def j_text(scale, unit, kinds="ZR"):
    text = "# a comment\n>AZIMUTH = 20.\n>LATITUDE = 45.5\n>LONGITUDE = 250.0\n>ELEVATION =\nS1\n"
    for name, z in zip(("XX", "XY", "YX", "YY"), Z.ravel(), strict=True):
        phase, rho = np.angle(z, deg=True), 0.2 * 4 * abs(z) ** 2
        if "Z" in kinds:
            text += f"Z{name} {unit}\n2\n-0.25 {z.real * scale} {z.imag * scale} {0.1 * scale} 1\n"
            text += "-999. -999. -999. -999. -999.\n"
        if "R" in kinds:
            text += f"R{name}\n1\n4.0 {rho} {phase} {rho} {rho} {phase + 1} {phase - 1} 1 1\n"
    return text + "TZX\n1\n4 0.1 0.2 0.01 1\nTZY\n1\n4 0.3 0.4 0.01 -1\n"


@pytest.mark.parametrize(
    "text",
    [
        j_text(OHMS, "SI units (ohms)", "Z"),
        j_text(1, "field units", "Z"),
        j_text(1, "S.I."),
        j_text(1, "", "R").lower(),
    ],
    ids=["ohms", "field units", "mislabelled", "resistivities"],
)
def test_a_j_file_is_read_in_its_true_unit(tmp_path, text):
    sounding, site = read(tmp_path, "a.j", text)
    np.testing.assert_allclose(sounding.z, [Z])
    assert sounding.period_s.tolist() == [4]
    assert sounding.tipper[0, 0] == 0.1 + 0.2j
    assert np.isnan(sounding.tipper[0, 1])
    assert (sounding.rotation_deg, site.longitude_deg, site.elevation_m) == (20, -110, None)


Z_TEXT = """ **** IMPEDANCE IN MEASUREMENT COORDINATES ****
Robust Remote Reference
station    :s1
coordinate    44.500   250.000  declination    11.00
number of channels   5   number of frequencies   1
 orientations and tilts of each channel
    1    10.00     0.00 s1  Hx
    2   100.00     0.00 s1  Hy
    3     0.00     0.00 s1  Hz
    4   100.00     0.00 s1  Ey
    5   190.00     0.00 s1  Ex

period :      4.00000    decimation level   1    freq. band from   25 to   30
number of data point   2489 sampling freq.   1.000 Hz
 Transfer Functions
  0.1000E+00  0.2000E+00  0.3000E+00  0.4000E+00
 -0.6000E+01 -0.8000E+01 -0.1000E+01  0.2500E+00
 -0.5000E+00-0.1000E+01-0.3000E+01-0.4000E+01
 Inverse Coherent Signal Power Matrix
  0.1000E-01  0.1000-100
  0.0000E+00  0.0000E+00  0.4000E-01  0.0000E+00
 Residual Covariance
  0.1000E+01  0.0000E+00
  0.0000E+00  0.0000E+00  0.4000E+01  0.0000E+00
  0.0000E+00  0.0000E+00  **********  0.0000E+00  0.9000E+01  0.0000E+00
"""


def test_a_z_file_is_read_along_its_sensors(tmp_path):
    sounding, site = read(tmp_path, "a.zmm", Z_TEXT)
    np.testing.assert_allclose(sounding.z, [Z])
    np.testing.assert_allclose(sounding.z_err, [[[0.3, 0.6], [0.2, 0.4]]])
    np.testing.assert_allclose(sounding.tipper_err, [[0.1, 0.2]])
    assert (site.declination_deg, sounding.rotation_deg, site.longitude_deg) == (11, 10, -110)
    assert sounding.referenced.all()


AVG_TEXT = """$Survey.Type=NSAMT
$Rx.GdpStn= 7
$Rx.HPR=30,0,180
Skp,Freq, Z.mag, Z.phz, ARes.mag, ARes.%err, Z.perr
$Rx.Cmp = Zxy
2, 0.25, 5.0, 927.295, 20, 4, 20
1, 1, 5.0, 927.295, 5, *, 20
$Rx.Cmp = EyHx
2, 0.25, 10000, -2214.297, 80, 4, 20
"""


def test_an_avg_file_is_read_with_its_flags(tmp_path):
    sounding, site = read(tmp_path, "a.AVG", AVG_TEXT)
    np.testing.assert_allclose(sounding.z[1, [0, 1], [1, 0]], [3 + 4j, -6 - 8j], 1e-6)
    np.testing.assert_allclose(sounding.z_err[:, 0, 1], 0.1 * math.sqrt(2))
    assert (sounding.quality, sounding.rotation_deg, site.name) == (["poor", "good"], 30, "7")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.j", j_text(1, "")[:-20], "cut off"),
        ("a.j", j_text(1, "") * 2, "a second ZXX"),
        ("a.zrr", Z_TEXT[:-30], "cut off"),
        ("a.zrr", Z_TEXT.replace("Hz\n    4", "Ex\n    4"), "several sites"),
        ("a.avg", AVG_TEXT * 2, "comes twice"),
        ("a.avg", AVG_TEXT.replace("NSAMT", "CSAMT"), "acqd csamt"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_not_one_whole_site_is_refused(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, name, text)


@pytest.mark.parametrize("suffix", [".edi", ".xml", ".csv"])
def test_zeros_and_fills_are_missing_in_every_format(tmp_path, suffix):
    z, error, tipper = SOUNDING.z.copy(), SOUNDING.z_err.copy(), SOUNDING.tipper.copy()
    z[0, 0, 1], z[1, 1, 0], z[0, 0, 0], error[2, 0, 1], tipper[1] = 0, -999 - 999j, 0, 0, 0
    unset = replace(SOUNDING, z=z, z_err=error, tipper=tipper)
    found, _ = read_sounding(written(tmp_path, suffix, unset))
    assert np.isnan(
        [found.z[0, 0, 1], found.z[1, 1, 0], found.z_err[2, 0, 1], *found.tipper[1]]
    ).all()
    assert sum("counts as missing" in warning for warning in found.warnings) == 3


@pytest.mark.parametrize(
    ("suffix", "pattern", "replacement", "field", "warning"),
    [
        (".edi", r"LAT=\S+", "LAT=95:00:00", "latitude_deg", "impossible"),
        (".edi", r"ELEV=\S+", "ELEV=not_set", "elevation_m", "ELEV=NOT_SET is unset"),
        (".xml", r"<Latitude>[^<]*", "<Latitude>unknown", "latitude_deg", "is no number"),
        (".xml", r'units="meters">[^<]*', 'units="meters">-99999', "elevation_m", "impossible"),
    ],
)
def test_an_impossible_place_is_missing(tmp_path, suffix, pattern, replacement, field, warning):
    path = written(tmp_path, suffix)
    path.write_text(re.sub(pattern, replacement, path.read_text()))
    sounding, site = read_sounding(path)
    assert getattr(site, field) is None
    assert warning in "\n".join(sounding.warnings)
    assert_same(sounding, SOUNDING)


@pytest.mark.parametrize("suffix", [".edi", ".xml"])
def test_a_site_with_unset_values_is_written_and_read(tmp_path, suffix):
    site = replace(SITE, latitude_deg=math.nan, declination_deg=math.nan, elevation_m=math.inf)
    sounding, found = read_sounding(written(tmp_path, suffix, site=site))
    assert (found.latitude_deg, found.declination_deg, found.elevation_m) == (None, 0, None)
    assert_same(sounding, SOUNDING)


@pytest.mark.parametrize(
    "line",
    [
        r"SIGNCONVENTION=EXP(-I \\OMEGA T)",
        "processing.sign_convention = exp( -iwt)",
        "Sign_Convention = -",
    ],
)
def test_the_sign_convention_is_read_in_any_spelling(tmp_path, line):
    path = edited(written(tmp_path, ".edi"), r"SIGNCONVENTION[^\n]*", line + "\n! a remark")
    np.testing.assert_allclose(read_sounding(path)[0].z, SOUNDING.z.conj(), 1e-6)


def test_the_reference_outlasts_conversions_period_by_period(tmp_path):
    sounding = replace(SOUNDING, referenced=np.array([True, True, False]), reference=None)
    for suffix in (".edi", ".xml", ".edi"):
        path = written(tmp_path, suffix, sounding)
        assert ("Remote Reference" if suffix == ".xml" else "RY=") in path.read_text()
        sounding, _ = read_sounding(path)
        assert sounding.referenced.tolist() == [True, True, False]


def test_mt_metadata_reads_a_name_with_a_hyphen(tmp_path):
    path = written(tmp_path, ".xml", site=replace(SITE, name="L1-01"))
    assert read_sounding(path)[1].name == "L1-01"
    assert len(peer_reading(path).period) == len(SOUNDING)


def test_real_files_equal_mt_metadatas_reading(reference_data, tmp_path):
    folder = reference_data / "soundings"
    for path in [*sorted((folder / "j-zmm").iterdir()), folder / "avg/37b3da1_tf_avg.avg"]:
        # mt_metadata stops at the synthetic site's impossible latitude.
        (copy := tmp_path / path.name).write_text(path.read_text().replace("1007.996", "10.0"))
        theirs = peer_reading(copy)
        ours, order = read_sounding(path)[0], np.argsort(theirs.period)
        np.testing.assert_allclose(ours.period_s, theirs.period[order], 1e-6)
        if theirs.has_impedance():
            np.testing.assert_allclose(ours.z, theirs.impedance.values[order], 1e-5)
        if theirs.has_tipper():
            np.testing.assert_allclose(ours.tipper, theirs.tipper.values[order, 0], 1e-5)
            np.testing.assert_allclose(ours.tipper_err, theirs.tipper_error.values[order, 0], 1e-5)
