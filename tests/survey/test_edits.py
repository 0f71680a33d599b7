"""Slips are made in the samples, by arithmetic of the test's own, and then mended by edits."""

import json
import shlex
import shutil
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from typer.testing import CliRunner

import acqd
from acqd.cli import build_app
from acqd.dsp.recording import Channel, ClockFix, SampleBlock
from acqd.dsp.response import Response
from acqd.errors import AcqdError, InputError
from acqd.estimate.engine import process
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site
from acqd.formats.soundings.files import read_sounding
from acqd.store.csamt import save_csamt
from acqd.store.edits import Edit, EditedRun
from acqd.store.folder import StationFolder
from acqd.store.reader import Run
from acqd.survey.combine import best_by_period
from acqd.survey.corrections import add_edit, up_to_date
from acqd.survey.processing import process_site
from tests.csamt.helpers import half_space_sounding, loop
from tests.paths import ROOT
from tests.plots.test_report import text_of
from tests.store.helpers import COUNTS, START, blocks, canonical, layout, survey

SAMPLES = 6000
QUIET, FAR = survey(SAMPLES, noise=0.01)
NOISY, _ = survey(SAMPLES)
HILL = Site(name="hill", latitude_deg=40, longitude_deg=-111)
DIPOLES = tuple(Channel(name, Response(COUNTS), length_m=100) for name in ("ex", "ey"))
SHAPE = replace(layout(), channels=(*layout("hx hy hz").channels, *DIPOLES))
FLAT = {"channels": {name: {"sensitivity_mv_per_nt": 10} for name in ("hx", "hy", "hz")}}


def cli(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False).output


def at(seconds):
    return datetime.fromtimestamp(START + seconds, UTC)


def recorded(folder, data=QUIET, shape=SHAPE, start=START, site=HILL, settings=FLAT, states=()):
    """With the live result that a station would have left."""
    items = [shape, *blocks(data, 2500, start)]
    with StationFolder(folder.parent, folder.name) as station:
        writer = station.create_run(
            site, settings, Processing(), datetime.fromtimestamp(start, UTC)
        )
        for item in items:
            writer.append(item)
        for state in states:
            writer.record("state", state)
        writer.save_results(process(items).sounding())
        writer.close()
    return writer.path


def scaled(*factors):
    return QUIET * np.array(factors)[:, None]


def rho(found):
    sounding = found if hasattr(found, "rho") else read_sounding(found)[0]
    return np.median(sounding.rho[:, [0, 1], [1, 0]], axis=0)


def samples(run):
    found = [item for item in run.recording() if isinstance(item, SampleBlock)]
    return np.concatenate([np.arange(block.start, block.stop) for block in found]) - START


@pytest.fixture(scope="module")
def right():
    return process([SHAPE, SampleBlock(START, QUIET)]).sounding()


def test_a_trial_says_how_to_last_and_then_every_reader_sees_it(tmp_path):
    run = recorded(tmp_path / "base", scaled(1, 1, 1, 0.8, 1))
    raw = {path: path.read_bytes() for path in (*run.glob("raw/*"), *run.glob("run.*"))}
    said = cli("reprocess", run, "--dipole", "ex=80", "--no-smooth")
    trial = json.loads((run / "reprocessed/1/options.json").read_text())["trial"]
    assert trial == {"dipoles_m": {"ex": 80}, "smooth": False}
    assert rho(acqd.Run(run).sounding()) == pytest.approx([64, 100], rel=0.02)

    cli(*shlex.split(said.splitlines()[-1])[1:], "--name", "Höhe <7>", "--position", "-3.5,24,900")
    cli("export", run, "--to", tmp_path / "a.edi")
    cli("export", run, "--to", tmp_path / "a.mseed")
    cli("replay", tmp_path / "a.mseed", "--out", tmp_path / "replayed")
    cli("reprocess", run)
    for file in (
        "a.edi",
        "replayed/sounding.edi",
        run / "sounding.xml",
        run / "reprocessed/2/sounding.edi",
    ):
        sounding, site = read_sounding(tmp_path / file)
        assert rho(sounding) == pytest.approx([100, 100], rel=0.02)
        assert (site.name, site.latitude_deg, site.elevation_m) == ("Höhe <7>", -3.5, 900)
    assert "dipole ex 80 m" in read_sounding(tmp_path / "a.edi")[0].notes[-1]
    assert rho(process(acqd.Run(run).recording()).sounding()) == pytest.approx(100, rel=0.02)
    assert raw == {path: path.read_bytes() for path in raw}

    cli("edit", run, "--undo")
    assert rho(run / "sounding.edi") == pytest.approx([64, 100], rel=0.02)
    assert acqd.Run(run).site.name == "hill"
    assert "(undone" in cli("edit", run, "--list")


@pytest.mark.parametrize(
    ("data", "mends"),
    [
        (scaled(1, 1, -1, 1, -1), "--invert Ey --invert hz"),
        (QUIET[[1, 0, 2, 4, 3]], "--swap hx,hy --swap ey,ex"),
        (QUIET[[1, 0, 2, 3, 4]], "--azimuth hx=90 --azimuth hy=0"),
        (scaled(1.25, 1, 1, 1, 1), "--response hx=12.5"),
        (scaled(1, 1, 1, 0.5, -1)[[0, 1, 2, 4, 3]], "--swap ex,ey --dipole ex=50 --invert ey"),
    ],
)
def test_a_slip_is_mended_and_saying_it_twice_does_no_harm(tmp_path, right, data, mends):
    run = recorded(tmp_path / "base", data)
    cli("edit", run, *mends.split())
    assert "In force already" in cli("edit", run, *mends.split())
    mended = acqd.Run(run).sounding()
    np.testing.assert_allclose(mended.z, right.z, atol=0.003 * abs(right.z).min(axis=0).max())
    np.testing.assert_allclose(mended.tipper, right.tipper, atol=0.002)


def test_after_a_swap_the_gain_stays_with_the_input_and_the_length_with_the_dipole(tmp_path, right):
    """Ex is 100 m long and wired backwards, Ey 50 m; the inputs have gains of 10 and 40."""
    ex = Channel("ex", Response(-100 * 10), length_m=100)
    ey = Channel("ey", Response(50 * 40), length_m=50)
    data = np.vstack([QUIET[:3], QUIET[4] / COUNTS * 50 * 10, -QUIET[3] / COUNTS * 100 * 40])
    shape = replace(SHAPE, channels=(*SHAPE.channels[:3], ex, ey))
    run = recorded(tmp_path / "base", data, shape, settings={"channels": {"ex": {"invert": True}}})
    mended = add_edit(run, Edit(swaps=[("ex", "ey")])).sounding()
    np.testing.assert_allclose(mended.z, right.z, atol=1e-3)


def test_a_calibration_replaces_the_nominal_coil_and_outlives_its_file(tmp_path, right):
    """The station took hx for an MFS-06e, but it was a coil of 300 mV/nT with a corner at 2 Hz."""
    s = 2j * np.pi * np.fft.rfftfreq(SAMPLES)
    hx = np.fft.irfft(np.fft.rfft(QUIET[0]) * 300 * s / (s + 4 * np.pi))
    stages = Response.high_pass(4) * Response.low_pass(8192) * Response.low_pass(28_300)
    shape = replace(SHAPE, channels=(Channel("hx", stages * 800 * COUNTS), *SHAPE.channels[1:]))
    run = recorded(tmp_path / "base", np.vstack([hx, QUIET[1:]]), shape, settings={})
    rows = (
        f"{f},{300 * f / np.hypot(f, 2)},{np.degrees(np.arctan2(2, f))}\n"
        for f in np.geomspace(1e-4, 10, 60)
    )
    (table := tmp_path / "coil.csv").write_text(
        "frequency_hz,amplitude,phase_deg\n" + "".join(rows)
    )
    with pytest.raises(InputError, match="add --assumed hx=SENSOR"):
        cli("edit", run, "--response", f"hx={table}")
    with pytest.raises(InputError, match="not recorded with the sensor"):
        cli("edit", run, "--response", f"hx={table}", "--assumed", "hx=coil")
    cli("edit", run, "--response", f"hx={table}", "--assumed", "hx=mfs06e")
    table.unlink()
    again = process(acqd.Run(run).recording()).sounding()
    np.testing.assert_allclose(again.z[:, 1, 0], right.z[:, 1, 0], rtol=0.01)


def test_masks_stay_with_their_samples_when_the_clock_is_corrected(tmp_path):
    run = recorded(tmp_path / "base")
    cli("edit", run, "--mask", "8:10/08:20")
    cli("edit", run, "--clock-ahead", 3600)
    cli("edit", run, "--mask", "2027-01-15T08:30+01:00/2027-01-15 07:40:00 UTC")
    kept = np.r_[0:600, 1200:1800, 2400:SAMPLES]
    np.testing.assert_array_equal(samples(edited := EditedRun(run)), kept - 3600)
    assert edited.spans()[0].times == (at(-3600), at(-3000))
    assert (edited.site.start, edited.masks[0]) == (at(-3600), (at(-3000), at(-2400)))
    cli("edit", run, "--undo-edit", 2)
    np.testing.assert_array_equal(samples(EditedRun(run)), kept)


def test_a_mask_goes_by_utc_where_the_samples_were_numbered_under_a_wrong_date(tmp_path):
    with StationFolder(tmp_path, "base") as station:
        writer = station.create_run(HILL, {}, Processing())
        for item in SHAPE, ClockFix(0, float(START)), *blocks(QUIET, 2500, 0):
            writer.append(item)
        writer.close()
    run = EditedRun(writer.path).trying(Edit(masks=[(at(100), at(5000))]))
    np.testing.assert_array_equal(samples(run) + START, np.r_[0:100, 5000:SAMPLES])
    assert [(span.start, span.stop) for span in run.spans()] == [(0, 100), (5000, SAMPLES)]


def test_masked_periods_and_names_need_no_samples(tmp_path, right):
    shutil.rmtree((run := recorded(tmp_path / "base")) / "raw")
    second = f"{right.period_s[1]:.4g}"
    cli("edit", run, "--mask-periods", second, "--mask-periods", "1000/15", "--name", "L1")
    kept = np.delete(right.period_s, 1)
    assert read_sounding(run / "sounding.edi")[0].period_s == pytest.approx(kept[kept < 15])
    with pytest.raises(AcqdError, match="cannot be read"):
        cli("edit", run, "--dipole", "ex=80")
    assert len(EditedRun(run).log) == 1


def test_a_split_gives_each_site_its_own_sounding(tmp_path):
    run = recorded(tmp_path / "base", np.hstack([QUIET, scaled(1, 1, 1, 2, 2)]))
    assert "acqd edit RUN --split TIME" in " ".join(Run(run).sounding().warnings)
    cli("edit", run, "--name", "L1", "--declination", 11)
    assert "no position yet" in cli("edit", run, "--split", "09:40")
    assert EditedRun(run / "parts/2").site.latitude_deg is None
    cli("edit", run / "parts/2", "--name", "L2", "--position", "41,-112", "--dipole", "ey=200")
    (first, here), (second, there) = (
        read_sounding(p / "sounding.edi") for p in (run, run / "parts/2")
    )
    assert [*rho(first), *rho(second)] == pytest.approx([100, 100, 400, 100], rel=0.02)
    assert (here.name, here.latitude_deg, here.end) == ("L1", 40, at(SAMPLES))
    assert (there.name, there.latitude_deg, there.start) == ("L2", 41, at(SAMPLES))
    assert there.declination_deg == 11
    assert all(name in cli("analyze", run) for name in ("L1", "L2"))
    assert "parts/2 too" in cli("export", run, "--to", tmp_path / "first.edi")
    with pytest.raises(InputError, match="edit 3 describes a part of this split"):
        cli("edit", run, "--undo-edit", 2)
    cli("edit", run, "--undo")
    cli("edit", run / "parts/2", "--undo")
    assert not (run / "parts").exists()


def test_a_run_that_is_still_recorded(tmp_path):
    first, second = blocks(scaled(1, 1, 1, 0.8, 1), SAMPLES // 2)
    with StationFolder(tmp_path, "base") as station:
        writer = station.create_run(HILL, {}, Processing())
        writer.append(SHAPE)
        writer.append(first)
        writer.flush()
        early = add_edit(writer.path, Edit(dipoles_m={"ex": 80})).sounding()
        writer.append(second)
        writer.save_results(process([SHAPE, first, second]).sounding())
        writer.close()
    assert rho(writer.path / "sounding.edi") == pytest.approx(100, rel=0.02)
    assert "has grown" in " ".join(acqd.Run(writer.path).sounding().warnings)
    late = up_to_date(EditedRun(writer.path)).sounding()
    assert late.windows[0] > 1.9 * early.windows[0]
    assert rho(late) == pytest.approx(100, rel=0.02)


def test_a_run_of_the_first_release_keeps_its_reference(tmp_path):
    run = shutil.copytree(ROOT / "tests/store/data/run-v1", tmp_path / "run")
    assert canonical(acqd.Run(run).history()) == canonical(Run(run).history())
    cli("edit", run, "--dipole", "ex=50", "--response", "hx=mfs06e", "--response", "hy=coil")
    cli("edit", run, "--response", "hx=coil")
    then, now = Run(run).sounding(), acqd.Run(run).sounding()
    assert now.referenced.all()
    assert rho(now) / rho(then) == pytest.approx([4, 1], rel=0.03)
    assert "edits: 2 in force" in cli("verify", run)


@pytest.mark.parametrize("harm", [("80.0", "30.0"), ("]", ""), ("{", "["), None])
def test_damage_to_the_edits_is_an_error(tmp_path, harm):
    add_edit(run := recorded(tmp_path / "base"), Edit(dipoles_m={"ex": 80}))
    text = (file := run / "edits.json").read_text()
    file.write_text(text.replace(*harm)) if harm else file.unlink()
    with pytest.raises(AcqdError, match=r"edits\.json is (damaged|missing)"):
        acqd.Run(run)


def test_wrong_edits_change_nothing(tmp_path):
    run = recorded(tmp_path / "base")
    for mistake, complaint in {
        "--invert rx": "no channel rx",
        "--dipole hx=3": "no length for hx",
        "--response ex=coil": "is a dipole",
        "--response hx=absent.txt": "no such file",
        "--azimuth hx=88": "nearly parallel",
        "--swap hx": "two channels",
        "--swap hx,Hx": "two different",
        "--mask 08:20/08:10": "end after it starts",
        "--mask 2026-01-15T08:00/2026-01-15T09:00": "the run covers 2027-01-15 08:00:00 to",
        "--mask noon/13:00": "needs a time",
        "--split 12:00": "cannot split",
        "--position 91,0": "between -90 and 90",
        f"--remote {run}": "its own reference",
        "--undo": "no edit to undo",
        "--undo --name L2": "only one of them",
    }.items():
        with pytest.raises(InputError, match=complaint):
            cli("edit", run, *mistake.split())
    assert not (run / "edits.json").exists()


def test_a_changed_length_asks_and_the_report_gives_what_was_in_force(tmp_path):
    settings = {"channels": {"ex": {"length_m": 100, "filter": {"gain": 2}}}}
    states = [{"channels": {"ex": {"length_m": 80, "filter": {"gain": 50}}}}]
    run = EditedRun(recorded(tmp_path / "base", settings=settings, states=states))
    assert "Was that a correction?" in " ".join(run.sounding().warnings)
    text = text_of(add_edit(run.path, Edit(dipoles_m={"ex": 80})))
    assert "channels.ex length_m = 80, filter.gain = 50" in text
    assert "dipole ex 80 m" in text
    assert "Was that a correction?" not in text


def test_a_reference_is_seen_through_its_edits_and_can_be_made_to_last(tmp_path):
    run = recorded(tmp_path / "day/base", NOISY)
    far = recorded(tmp_path / "day/far", FAR, layout("hx hy"), START + 20_000)
    with pytest.raises(InputError, match="do not overlap"):
        cli("edit", run, "--remote", far)
    cli("edit", far, "--clock-ahead", 20_000)
    cli("edit", run, "--remote", far)
    (tmp_path / "day").rename(tmp_path / "moved")
    run, far = (tmp_path / "moved" / each.relative_to(tmp_path / "day") for each in (run, far))
    whole = acqd.Run(run).sounding()
    assert rho(whole) == pytest.approx(100, rel=0.08)
    cli("edit", far, "--mask", "08:00/08:50")
    assert up_to_date(EditedRun(run)).sounding().windows[0] < 0.55 * whole.windows[0]


def test_several_runs_of_a_site_are_stacked(tmp_path, right):
    first = recorded(tmp_path / "base", QUIET[:, :3000])
    second = recorded(tmp_path / "base", scaled(1, 1, 1, -1, 1)[:, 3000:], start=START + 9000)
    cli("edit", second, "--invert", "ex")
    assert "stacked 2 runs" in cli("reprocess", second, first, "--out", tmp_path / "both")
    both, site = read_sounding(tmp_path / "both/sounding.csv")[0], acqd.Run(first).site
    assert both.windows[0] == pytest.approx(right.windows[0], rel=0.03)
    assert rho(both) == pytest.approx(100, rel=0.02)
    with pytest.raises(InputError, match="at the same time"):
        cli("reprocess", first, recorded(tmp_path / "other"))
    cli("edit", second, "--position", f"{site.latitude_deg + 0.01},{site.longitude_deg}")
    with pytest.raises(InputError, match="1112 m apart"):
        cli("reprocess", first, second)


def test_each_period_takes_its_best_reference_and_none_is_dropped_in_silence(tmp_path):
    noise = np.fft.rfft(np.random.default_rng(2).normal(size=FAR.shape)) * 3 * COUNTS
    slow = np.fft.rfftfreq(SAMPLES) < 1 / 12
    remotes = [
        EditedRun(
            recorded(tmp_path / name, FAR + np.fft.irfft(noise * noisy), layout("hx hy"), start)
        )
        for name, noisy, start in [("a", slow, START), ("b", ~slow, START), ("c", 0, START + 9000)]
    ]
    run = EditedRun(recorded(tmp_path / "base", NOISY))
    found = process_site([run], remotes).sounding
    alone = [process_site([run], [each]).sounding for each in remotes[:2]]
    assert found.reference == "a, b"
    np.testing.assert_array_equal(found.z[0], alone[0].z[0])
    np.testing.assert_array_equal(found.z[-1], alone[1].z[-1])
    assert sum(" gave " in note for note in found.notes) == 2
    assert "the reference c was not used: the runs do not overlap" in " ".join(found.warnings)


def test_references_that_disagree_leave_no_period_good(right):
    right = replace(right, referenced=np.ones(len(right), dtype=bool))
    found, _ = best_by_period({"a": right, "b": replace(right, z=right.z * 1.3)})
    assert "good" in right.quality
    assert "good" not in found.quality
    assert "the references disagree" in found.warnings[0]


def test_a_controlled_source_run_exports_to_edi(tmp_path):
    run = recorded(tmp_path / "base")
    save_csamt(run, half_space_sounding((loop(1000),), 100, [1, 8000, 16000]))
    assert "--csamt gives" in cli("export", run, "--to", tmp_path / "natural.edi")
    (run / "sounding.npz").unlink()
    assert "1 of 3 frequencies are not in" in cli("export", run, "--to", tmp_path / "c.edi")
    sounding, site = read_sounding(tmp_path / "c.edi")
    assert sounding.period_s == pytest.approx([1 / 16000, 1 / 8000, 1])
    assert sounding.rho[:2, 0, 1] == pytest.approx(100, rel=0.02)
    assert sounding.phase_deg[:2, 0, 1] == pytest.approx(45, abs=1)
    assert (sounding.reason[-1], site.name) == ("near field", "hill")
