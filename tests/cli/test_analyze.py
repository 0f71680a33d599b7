import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from acqd.cli import analysis
from acqd.errors import InputError
from acqd.estimate.sounding import Site, Sounding
from acqd.formats.soundings.files import write_sounding
from acqd.store.folder import StationFolder
from tests.analysis.earths import PERIODS, SITE, apart, earth, line_current, measured
from tests.store.helpers import new_run


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Three sites on a line to the east, with their x axes 10° east of north."""
    folder = tmp_path_factory.mktemp("survey")
    for k, name in enumerate(["east.edi", "west.xml", "middle.edi"]):
        z = earth(strike=20, twist=5 * k, shear=20)
        sounding = measured(z, line_current(110), error=0.005, seed=k).take(slice(0, 26, 2))
        place = {"latitude_deg": 45, "longitude_deg": [7.1, 7, 7.05][k], "declination_deg": 10}
        write_sounding(folder / name, sounding, Site(name=name[:-4], **place))
    return [folder / name for name in ["east.edi", "west.xml", "middle.edi"]]


def test_csv_of_a_profile(acqd, survey):
    rows = list(
        csv.DictReader(acqd("analyze", *survey, "--csv", "--event", 120).stdout.splitlines())
    )
    fixed = "period_s", "rho_xy", "phase_xy", "swift_skew", "bahr_skew", "pt_beta_deg"
    assert np.isfinite([[float(row[name]) for name in fixed] for row in rows]).all()
    # At the period before, the two phases cross and the ellipse is too round for 2°.
    at_16_s = [row for row in rows if 15 < float(row["period_s"]) < 16]
    assert [row["site"] for row in at_16_s] == ["east", "west", "middle"]
    assert_allclose([float(row["distance_m"]) for row in at_16_s], [7885, 0, 3942], atol=2)
    for row in at_16_s:
        assert apart(float(row["pt_azimuth_deg"]), 30, 90) < 2
        assert_allclose(float(row["event_re"]), -0.4, atol=0.02)
        assert row["anomaly"] == ""


def test_json_of_a_profile(survey, capsys):
    analysis.print_json(analysis.read_profile(survey, None, None), None)
    found = json.loads(capsys.readouterr().out)
    assert found["schema"] == 1
    assert_allclose(found["common_strike"]["azimuth_deg"], 30, atol=0.5)
    twists = [site["at_common_strike"]["twist_deg"] for site in found["sites"]]
    assert_allclose(twists, [0, 5, 10], atol=0.5)
    assert "not 1-D" in found["sites"][0]["caution"]


def test_the_table_goes_along_the_profile_and_ends_in_what_is_shared(survey, capsys):
    analysis.print_text(analysis.read_profile(survey, "0.1,1000", None), None)
    text = capsys.readouterr().out
    assert text.index("west: 10 periods") < text.index("middle: ") < text.index("east: ")
    assert text.count("Caution    A 1-D model may mislead") == 3
    assert "Profile of 3 sites: 7.88 km towards 90°" in text
    assert_allclose(float(text.splitlines()[-1].split()[1].rstrip("°")), 30, atol=0.5)


def test_run_folders_with_and_without_electrodes_and_results(tmp_path, capsys):
    soundings = {"coils": measured(tipper=line_current(90), error=0.005), "fresh": None}
    for station, sounding in soundings.items():
        with StationFolder(tmp_path, station) as folder:
            writer = new_run(folder)
            if sounding:
                writer.save_results(sounding)
            writer.close()
    analysis.print_text(analysis.read_profile([tmp_path], None, None), None)
    printed = capsys.readouterr()
    assert "2D by the arrows" in printed.out
    assert "quad_arrow" in printed.out
    assert "Conductor" in printed.out
    assert "fresh" in printed.err
    with pytest.raises(InputError, match="no sounding yet"):
        analysis.read_profile([writer.path], None, None)


def test_a_folder_stands_for_its_edi_files(survey):
    profile = analysis.read_profile([survey[0].parent, survey[0]], None, None)
    assert [one.site.name for one in profile.sites] == ["east", "middle"]


def test_a_name_stays_text(tmp_path, capsys):
    path = tmp_path / "=1+1.csv"
    write_sounding(path, Sounding.of(PERIODS, z=earth()), SITE)
    analysis.print_csv(analysis.read_profile([path], None, None), None)
    assert capsys.readouterr().out.splitlines()[1].startswith("'=1+1,,0.01,")


@pytest.mark.parametrize(
    ("periods", "floor", "message"),
    [
        ("10", None, "MIN,MAX"),
        ("10,1", None, "MIN,MAX"),
        ("a,b", None, "--periods needs a number"),
        ("5000,6000", None, "only 0.01 to 631 s"),
        (None, "0", "--error-floor needs a number between"),
    ],
)
def test_wrong_options_are_named(survey, periods, floor, message):
    with pytest.raises(InputError, match=message):
        analysis.read_profile(survey, periods, floor)


def test_wrong_paths_are_named(acqd, tmp_path):
    assert "absent: there is no such" in acqd("analyze", tmp_path / "absent", status=2).stderr
    with pytest.raises(InputError, match="no run folder"):
        analysis.read_profile([tmp_path], None, None)


def test_other_programs_files(reference_data, capsys):
    profile = analysis.read_profile([reference_data / "edi"], None, None)
    assert len(profile.sites) == 4
    analysis.print_json(profile, None)
    for site in json.loads(capsys.readouterr().out)["sites"]:
        assert site["dimension"] in ("2D", "3D")
        assert site["depth_reached_m"] > 10 * site["depth_from_m"]
        assert site["model"]
        assert site["caution"]
