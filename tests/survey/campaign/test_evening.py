import os
import re
import shutil
from datetime import UTC, datetime
from functools import partial

import numpy as np
import pytest

from acqd.errors import InputError
from acqd.formats.soundings.files import read_sounding
from acqd.store import trial
from acqd.store.edits import Edit, EditedRun
from acqd.survey.campaign.workers import Failure, Workers
from acqd.survey.corrections import add_edit
from acqd.survey.processing import process_site
from tests.store.helpers import START, assert_same_sounding
from tests.survey.campaign.helpers import (
    LENGTH,
    fields,
    record,
    reference,
    rho_of,
    rows_of,
    surveyed,
)


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


def edi_files(folder):
    return sorted(path.stem for path in (folder / "out").glob("*.edi"))


def test_a_reference_run_at_another_rate_removes_the_bias(data, tmp_path):
    faster = 3 * np.fft.irfft(np.fft.rfft(fields(noise=0.02, seed=1)[:2]), 3 * LENGTH)
    record(data, "base", 50, data=faster, station="base", rate_hz=3)
    record(data, "L1")
    surveyed(tmp_path)
    assert [row["reference"] for row in rows_of(tmp_path / "out")] == ["", "base"]
    assert rho_of(tmp_path / "out/L1.edi") == pytest.approx(100, rel=0.03)


def test_a_shared_reference_is_transformed_once_and_only_changes_are_redone(data, tmp_path):
    base = reference(data)
    runs = [record(data, f"L{k}", k, k * LENGTH, rho=10**k) for k in (1, 2, 3)]
    done, sites = surveyed(tmp_path)
    assert (done.transformed, done.estimated) == (1, 3)
    assert [rho_of(tmp_path / f"out/L{k}.edi") / 10**k for k in (1, 2, 3)] == pytest.approx(
        [1, 1, 1], rel=0.03
    )
    by_hand = process_site([EditedRun(runs[0])], [EditedRun(base)]).sounding
    assert_same_sounding(sites["L1"].sounding, by_hand, rtol=1e-4)
    assert [
        (row["site"], row["status"], row["reference"]) for row in rows_of(tmp_path / "out")
    ] == [
        ("base", "reference", ""),
        *((f"L{k}", "good", "base") for k in (1, 2, 3)),
    ]

    done, sites = surveyed(tmp_path)
    assert (done.transformed, done.estimated, sites["L1"].unchanged) == (0, 0, True)

    (tmp_path / "out/mine.edi").write_text("not the survey's")
    (tmp_path / "out/L3.edi").unlink()
    add_edit(runs[1], Edit(name="L9"))
    done, _ = surveyed(tmp_path)
    assert (done.transformed, done.estimated) == (0, 1)
    assert edi_files(tmp_path) == ["L1", "L3", "L9", "mine"]


def test_runs_of_one_site_are_stacked_and_trials_and_copies_do_not_count(data, tmp_path):
    reference(data)
    whole = record(data, "A", 1)
    record(data, "a ", 1.01, LENGTH + 100)
    record(data, "B", 2, 3 * LENGTH)
    record(data, "setting up", 2, 3 * LENGTH - 400, length=300)
    trial.mark(record(data, "B", 9, 2 * LENGTH + 200, length=5000), "B")
    shutil.copytree(whole, data / "backup" / whole.name)
    done, sites = surveyed(tmp_path)
    assert edi_files(tmp_path) == ["A", "B"]
    assert sites["A"].sounding.windows[0] == pytest.approx(2 * sites["B"].sounding.windows[0], 0.05)
    assert sorted(each.why[:12] for each in done.left_out) == [
        "it holds 300",
        "it is a copy",
        "it is a tria",
    ]
    assert (done.only_trials, done.failures) == (["setting up"], [])


def test_names_never_share_a_file_or_leave_the_folder(data, tmp_path):
    names = ["L1", "L1", "../L1", "=cmd()", "CON", "Ærø 1/2", "l1"]
    for k, name in enumerate(names):
        record(data, name, k, 3000 * k, length=3000, noise=0.01, rho=10 + 10 * k)
    _, sites = surveyed(tmp_path)
    stems = ["L1", "L1_other", "L1_other2", "cmd", "site_CON", "Ærø_1_2", "l1_other3"]
    assert edi_files(tmp_path) == sorted(stems)
    for k, stem in enumerate(stems):
        assert rho_of(tmp_path / f"out/{stem}.edi") == pytest.approx(10 + 10 * k, rel=0.03)
    assert sites["L1"].status == "check"
    assert "same name, but was recorded 1 km away" in sites["L1"].advice[0]
    assert "'=cmd()" in [row["site"] for row in rows_of(tmp_path / "out")]


def test_the_better_reference_is_taken_and_a_dead_one_is_passed_over(data, tmp_path):
    record(data, "A", 1)
    reference(data, "dead", 30, h=np.random.default_rng(5).normal(size=(2, 4 * LENGTH)))
    reference(data, "noisy", 40, noise=2)
    record(data, "B", 5, station="second", noise=0.02)
    _, sites = surveyed(tmp_path)
    assert sites["A"].references == ["B"]
    assert rho_of(tmp_path / "out/A.edi") == pytest.approx(100, rel=0.03)
    assert surveyed(tmp_path, named_references=["Noisy"])[1]["A"].references == ["noisy"]
    with pytest.raises(InputError, match="no site is called far; there are A, B"):
        surveyed(tmp_path, named_references=["far"])


def test_the_verdicts_tell_the_desk_from_the_field(data, tmp_path):
    reference(data)
    record(data, "reversed", 1, data=fields() * np.array([1, 1, 1, 1, -1])[:, None])
    record(data, "late", 2, LENGTH, data=fields(first=LENGTH - 300))
    noisy = fields(first=2 * LENGTH)
    noisy[3:] += 60 * np.random.default_rng(2).normal(size=(2, LENGTH))
    record(data, "noisy", 3, 2 * LENGTH, data=noisy)
    record(data, "fine", 4, 3 * LENGTH)
    _, sites = surveyed(tmp_path)
    found = {name: (each.status, " ".join(each.advice)) for name, each in sites.items()}
    assert found["fine"] == ("good", "")
    for name, status, words in [
        ("reversed", "check", "ey is reversed"),
        ("late", "check", "s ahead of that of base"),
        ("noisy", "repeat", "Record for longer"),
    ]:
        assert found[name][0] == status
        assert words in found[name][1]
    ahead_s = re.search(r"--clock-ahead=(.*)\.$", found["late"][1])[1]
    assert float(ahead_s) == pytest.approx(300, abs=1)
    assert "short of 5e+03 s" in surveyed(tmp_path, longest_period_s=5000)[1]["fine"].advice[0]


def test_loggers_files_are_grouped_by_folder_and_described_by_a_sheet(data, tmp_path):
    def write(path, values, first, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        times = (datetime.fromtimestamp(START + first + k, UTC) for k in range(values.shape[1]))
        rows = (f"{t:%FT%T},{','.join(map(str, v))}" for t, v in zip(times, values.T, strict=True))
        path.write_text("\n".join([f"time,{names}", *rows]))

    ours = fields(rho=30) * np.array([1, 1, 1, 1, -1])[:, None]
    write(data / "line/S1/day1.txt", ours[:, :4000], 0, "hx,hy,hz,ex,ey")
    write(data / "line/S1/day2.txt", ours[:, 4000:], 4000, "hx,hy,hz,ex,ey")
    (data / "line/S1/notes.txt").write_text("Cows came by.")
    write(data / "far.txt", fields(noise=0.02, seed=1)[:2], 0, "hx,hy")
    (data / "line/site.toml").write_text('invert = ["Ey"]')
    (sheet := data / "line/S1/site.toml").write_text("latitude_deg = 40\nlongitude_deg = 9")
    done, sites = surveyed(tmp_path)
    assert (sites["S1"].status, sites["S1"].references, done.failures) == ("good", ["far"], [])
    assert rho_of(tmp_path / "out/S1.edi") == pytest.approx(30, rel=0.03)
    assert read_sounding(tmp_path / "out/S1.edi")[1].longitude_deg == 9
    sheet.write_text("lattitude_deg = 40")
    assert "did you mean latitude_deg" in surveyed(tmp_path)[0].failures[0][1]
    assert edi_files(tmp_path) == []


def test_the_command_goes_on_past_bad_sites_and_says_so(acqd, data, tmp_path):
    reference(data)
    record(data, "A", 1)
    (record(data, "B", 2, LENGTH) / "run.json").write_text("{")
    record(data, "C", 3, 2 * LENGTH, data=np.zeros((5, LENGTH)))
    done = acqd("survey", data, "--out", tmp_path / "out", "--jobs", 2, status=1)
    assert "Processing sites: 2 of 2" in done.stderr
    assert "run.json is damaged" in done.stdout
    assert edi_files(tmp_path) == ["A"]
    assert [row["status"] for row in rows_of(tmp_path / "out")] == ["good", "reference", "failed"]
    assert "run.json is damaged" in (tmp_path / "out/index.html").read_text(encoding="utf-8")


def test_a_folder_without_recordings_is_refused(data, tmp_path):
    data.mkdir()
    with pytest.raises(InputError, match="holds no run and no logger's files"):
        surveyed(tmp_path)
    assert not (tmp_path / "out").exists()


@pytest.mark.process
def test_a_process_that_dies_takes_only_its_own_task_along():
    with Workers(2) as workers:
        tasks = {"dies": partial(os._exit, 1), **{k: partial(abs, -k) for k in range(3)}}
        results = dict(workers.run(tasks))
    assert isinstance(results.pop("dies"), Failure)
    assert results == {0: 0, 1: 1, 2: 2}


def test_a_dask_cluster_gives_the_same_files(acqd, data, tmp_path):
    distributed = pytest.importorskip("distributed")
    reference(data)
    record(data, "A", 1)
    record(data, "B", 2, LENGTH)
    _, sites = surveyed(tmp_path)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=tmp_path / "dask",
    ) as cluster:
        acqd("survey", data, "--out", tmp_path / "far", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 6  # three folders, a reference and two sites
    for name in "AB":
        found = read_sounding(tmp_path / f"far/{name}.edi")[0]
        np.testing.assert_allclose(found.z, sites[name].sounding.z, rtol=1e-4)
