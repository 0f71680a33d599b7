"""Other people's programs, each in an environment of its own."""

import fcntl
import hashlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def peer_python():
    """Gives the Python of an environment with these requirements, kept in the temporary folder.

    One that cannot be installed skips the test, or fails it under ACQD_REQUIRE_TOOLS.
    """

    def make(name, *requirements):
        key = hashlib.sha256(repr((sys.version, requirements)).encode()).hexdigest()[:8]
        cache = Path(tempfile.gettempdir(), f"acqd-peers-{os.getuid()}")
        cache.mkdir(mode=0o700, exist_ok=True)
        assert cache.stat().st_uid == os.getuid(), f"{cache} belongs to another user"
        folder = cache / f"{name}-{key}"
        python, complete = folder / "bin/python", folder / "complete"
        with (cache / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (complete.exists() and python.exists()):
                _run(name, sys.executable, "-m", "venv", "--clear", folder)
                _run(name, python, "-m", "pip", "install", "--no-compile", "-q", *requirements)
                complete.touch()
        return python

    return make


def _run(name, *command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        stop = pytest.fail if os.environ.get("ACQD_REQUIRE_TOOLS") else pytest.skip
        stop(f"needs {name}, which could not be installed: {(done.stderr or done.stdout)[-500:]}")
