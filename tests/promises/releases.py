"""The first release, in an environment of its own, and today's code, driven in the same way."""

import subprocess
import sys
import uuid
from dataclasses import dataclass
from pathlib import Path

from tests.bus.helpers import DEADLINE_S
from tests.paths import ROOT
from tests.station.helpers import Process

FIRST_COMMIT = "0081235"


def git(*arguments):
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True)
    return done.stdout.decode()


def install_first(home):
    """Builds the environment once, with dependencies from the package index. Gives its Python."""
    python, done, archive = home / "bin/python", home / "installed", home / "acqd.tar"
    if not done.exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", home], check=True)
        git("archive", "--prefix=acqd/", "--output", archive, FIRST_COMMIT)
        pip = [python, "-I", "-m", "pip", "install", "--quiet", "--no-compile", archive]
        subprocess.run(pip, check=True)
        done.touch()
    return python


@dataclass(frozen=True)
class Release:
    """Python's -I keeps the current folder and PYTHONPATH from supplying another acqd."""

    program: Path
    logs: Path

    def python(self, *arguments):
        """Runs to a successful end, and gives the output."""
        command = [self.program, "-I", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=2 * DEADLINE_S)
        assert done.returncode == 0, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done.stdout

    def acqd(self, *arguments):
        return self.python("-m", "acqd", *arguments)

    def start(self, *arguments):
        return _Process(self.logs, [self.program, "-I", "-m", "acqd", *map(str, arguments)])

    def package(self):
        return Path(self.python("-c", "import acqd; print(acqd.__file__)").strip()).parent


class _Process(Process):
    def __init__(self, folder, command):
        self.log = folder / f"acqd-{uuid.uuid4().hex[:8]}.log"
        with self.log.open("wb") as log:
            self.popen = subprocess.Popen(command, stdout=log, stderr=log)
