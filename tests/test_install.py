"""The demo works from a wheel, away from the checkout."""

import subprocess
import sys
import zipfile

from tests.bus.helpers import wait_until
from tests.paths import ROOT
from tests.station.helpers import Process


def test_the_demo_runs_from_a_wheel(tmp_path, monkeypatch):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    installed = tmp_path / "installed"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(installed)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(installed))

    def python(*arguments):
        return subprocess.check_output([sys.executable, *arguments], text=True)

    assert python("-c", "import acqd; print(acqd.__file__)").startswith(str(installed))
    python("-m", "acqd", "init", "site")
    assert (tmp_path / "site/station.toml").exists()
    with Process(tmp_path, "demo", "--out", "demo", "--port", 0, "--http-port", 0) as demo:
        wait_until(lambda: "http://127.0.0.1:" in demo.log.read_text())
        wait_until(lambda: list(tmp_path.glob("demo/base/*/run.json")))
        demo.end()
    source = {p.relative_to(ROOT) for p in ROOT.glob("acqd/**/*.*") if p.suffix != ".pyc"}
    assert [p for p in source if not (installed / p).exists()] == []
