"""The demo works from a wheel, away from the checkout."""

import os
import subprocess
import sys
import zipfile

from tests.paths import ROOT


def test_the_demo_runs_from_a_wheel(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    installed = tmp_path / "installed"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(installed)

    def python(*arguments):
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(installed)}}
        return subprocess.check_output([sys.executable, *arguments], text=True, **options)

    assert python("-c", "import acqd; print(acqd.__file__)").startswith(str(installed))
    python("-m", "acqd", "init", "site")
    assert (tmp_path / "site/station.toml").exists()
    ports = ["--port", "0", "--http-port", "0"]
    printed = python("-m", "acqd", "demo", "--duration", "3", "--out", "demo", *ports)
    assert "http://127.0.0.1:" in printed
    assert list(tmp_path.glob("demo/base/*/run.json"))
    source = {p.relative_to(ROOT) for p in ROOT.glob("acqd/**/*.*") if p.suffix != ".pyc"}
    assert [p for p in source if not (installed / p).exists()] == []
