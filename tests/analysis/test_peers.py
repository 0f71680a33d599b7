"""Other people's results on real files. ask_mtpy.py makes mtpy.csv."""

import csv
from importlib.metadata import distribution
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

from acqd.analysis import records
from acqd.analysis.rotation import rotate
from acqd.analysis.site import SiteAnalysis
from acqd.formats.soundings.files import read_sounding
from tests.analysis.earths import apart

MTPY = list(csv.DictReader(Path(__file__).with_name("mtpy.csv").read_text().splitlines()))
TURNS = {"pt_azimuth_deg": 180, "pt_beta_deg": 90, "arrow_re_azimuth_deg": 360}
TURNS |= {"arrow_im_azimuth_deg": 360}


@pytest.mark.parametrize("file", sorted({row["file"] for row in MTPY}))
def test_mtpy_finds_the_same(reference_data, file):
    rows = [row for row in MTPY if row["file"] == file]
    theirs = {name: np.array([row[name] for row in rows], float) for name in list(rows[0])[1:]}
    sounding, site = read_sounding(reference_data / "edi" / file)
    ours = {k: np.array(v) for k, v in records.columns(SiteAnalysis(sounding, site)).items()}
    turned = rotate(sounding, 35)
    ours["turned_rho_xy"], ours["turned_phase_yx"] = turned.rho[:, 0, 1], turned.phase_deg[:, 1, 0]
    ours["turned_tzx_re"] = turned.tipper[:, 0].real

    # mtpy leaves arrows unreversed (Wiese), and scales Q by ½ Im det Z instead of I1 I2.
    theirs["arrow_re_azimuth_deg"] += 180
    theirs["arrow_im_azimuth_deg"] += 180
    scale = np.linalg.det(sounding.z).imag / 2
    theirs["wal_i7"] *= np.sign(scale)
    theirs["wal_q"] *= np.abs(scale) / (theirs["wal_i1"] * theirs["wal_i2"])
    # It has no Bahr skew, but its invariants give it.
    product = np.prod([theirs[f"wal_{name}"] for name in ("i1", "i2", "i7", "q")], axis=0)
    d2 = sounding.z[:, 0, 1] - sounding.z[:, 1, 0]
    theirs["bahr_skew"] = 2 * np.sqrt(np.abs(product)) / np.abs(d2)
    undefined = np.isnan(ours["wal_i7"].astype(float))
    assert undefined.mean() < 0.4
    theirs["wal_i7"][undefined] = np.nan

    for name, values in theirs.items():
        if name in TURNS:
            assert apart(ours[name], values, TURNS[name]).max() < 1e-3, name
        else:
            assert_allclose(ours[name].astype(float), values, rtol=2e-5, err_msg=name)


def test_swifts_skew_and_strike_are_those_stored_in_an_archived_file():
    name = "mt_metadata/data/transfer_functions/tf_xml_with_derived_quantities.xml"
    path = Path(distribution("mt_metadata").locate_file(name))
    root = ElementTree.fromstring(path.read_bytes().replace(b"&", b"and"))
    periods = sorted(root.iter("Period"), key=lambda period: float(period.get("value")))
    skew, strike = (
        [float(period.findtext(f"{tag}/value")) for period in periods]
        for tag in ("ZSKEW", "ZSTRIKE")
    )
    one = SiteAnalysis(*read_sounding(path))
    assert_allclose(one.skews.swift, skew, rtol=1e-4)
    assert apart(one.skews.swift_strike_deg, strike, 90).max() < 0.01
