"""`make promises` runs the *_kept.py files here. Their names keep them out of `make test`."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.paths import ROOT
from tests.promises.releases import FIRST_COMMIT, Release, git, install_first


@pytest.fixture(scope="session")
def old(tmp_path_factory):
    try:
        git("cat-file", "-e", f"{FIRST_COMMIT}^{{commit}}")
    except (FileNotFoundError, subprocess.CalledProcessError):
        pytest.skip(
            f"needs git and the first release, commit {FIRST_COMMIT}, which a shallow clone "
            "or an unpacked archive lacks"
        )
    home = ROOT / f".venv/release-{FIRST_COMMIT}"
    release = Release(install_first(home), tmp_path_factory.mktemp("old"))
    assert release.package().resolve().is_relative_to(home.resolve())
    return release


@pytest.fixture(scope="session")
def new(tmp_path_factory):
    release = Release(Path(sys.executable), tmp_path_factory.mktemp("new"))
    assert release.package().samefile(ROOT / "acqd"), "install this checkout with pip's --editable"
    return release
