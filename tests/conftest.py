import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.bus.helpers import mosquitto  # noqa: F401
from tests.quick import pytest_collection_modifyitems, pytest_runtest_protocol  # noqa: F401

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Compiling empymod takes over half a minute, and the tests call it only a few dozen times.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """What is imported by now stays to the end, so no garbage collection need look at it."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def reference_data():
    """The folder of outside recordings, which may not be redistributed."""
    folder = os.environ.get("ACQD_REFERENCE_DATA")
    if not folder:
        pytest.skip("needs outside recordings: set ACQD_REFERENCE_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def tool():
    """Finds a program. A missing one skips the test, or fails it under ACQD_REQUIRE_TOOLS."""

    def find(name):
        path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        if path is None:
            stop = pytest.fail if os.environ.get("ACQD_REQUIRE_TOOLS") else pytest.skip
            stop(f"needs {name} on the PATH")
        return path

    return find


@pytest.fixture(scope="session")
def acqd():
    """Runs the command in a process of its own and checks its exit status."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "acqd", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run
