import shutil

import pytest

from acqd.store.verify import verify
from acqd.survey.reprocess import reprocess
from tests.store.helpers import blocks, layout, stored, survey

LOCAL, REMOTE = survey(12_000)


@pytest.fixture
def base(tmp_path):
    return stored(tmp_path, "base", [layout(), *blocks(LOCAL, 6000)])


def test_verify_checks_every_run_under_a_folder(acqd, base, tmp_path):
    first, _, third = blocks(REMOTE, 4000)
    other = stored(tmp_path, "far", [layout("hx hy"), first, third])
    report = acqd("verify", tmp_path).stdout
    assert report.count(": ok") == 2
    assert "60,000 samples" in report
    assert "1 gap of 4000 s" in report
    (other.path / "raw/000001.mseed").unlink()
    done = acqd("verify", tmp_path, status=1)
    assert f"{other.path}: DAMAGED" in done.stdout
    assert "1 of 2 runs" in done.stderr
    assert "no run folder" in acqd("verify", base.path / "raw", status=2).stderr


@pytest.mark.parametrize("name", ["run.json", "run.db", "raw/000001.mseed", "sounding.npz"])
@pytest.mark.parametrize("harm", ["halved", "emptied", "scribbled", "extended", "removed"])
def test_verify_names_a_damaged_file(base, name, harm):
    if name == "sounding.npz":
        shutil.copy(reprocess(base)[1] / name, base.path)
    path = base.path / name
    content = path.read_bytes()
    half = len(content) // 2 // 4096 * 4096 or len(content) // 2
    changed = {
        "halved": content[:half],
        "emptied": b"",
        "scribbled": content[:half] + b"\xff" * 99 + content[half + 99 :],
        "extended": content + b"junk",
    }
    path.unlink()
    if harm in changed:
        path.write_bytes(changed[harm])
    harmless = {("run.db", "extended"), ("sounding.npz", "extended"), ("sounding.npz", "removed")}
    assert (name in " ".join(verify(base.path).faults)) == ((name, harm) not in harmless)
