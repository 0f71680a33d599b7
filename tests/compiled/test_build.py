"""The loops are built where they can be, are sound, and can be done without."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from acqd.compiled import build, sources

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.process


def needs(program):
    if not shutil.which(program):
        (pytest.fail if os.environ.get("ACQD_REQUIRE_TOOLS") else pytest.skip)(f"needs {program}")
    return program


def run(*command, cwd=ROOT, **environment):
    inherited = {k: v for k, v in os.environ.items() if k not in ("ACQD_PLAIN_NUMPY", "PYTHONPATH")}
    done = subprocess.run(
        command, cwd=cwd, env=inherited | environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.mark.parametrize(
    ("compiler", "tag", "engine"),
    [("gcc", "linux", "compiled loops"), ("no-such-compiler", "none-any", "plain NumPy")],
)
def test_a_wheel_works_with_or_without_a_compiler(tmp_path, compiler, tag, engine):
    needs("gcc")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, CC=compiler)
    (wheel,) = tmp_path.glob("*.whl")
    assert tag in wheel.name
    with zipfile.ZipFile(wheel) as packed:
        packed.extractall(tmp_path)
    assert f"engine: {engine}" in run(sys.executable, "-m", "acqd", "--version", cwd=tmp_path)


def test_the_sanitizers_find_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", needs("gcc"))
    flags = "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    builds = build.build(sources.FOLDER, tmp_path, sources.checksum(), flags)
    report = run(
        *(sys.executable, "-m", "pytest", "-sv", Path(__file__).with_name("test_twins.py")),
        LD_PRELOAD=run("gcc", "-print-file-name=libasan.so").strip(),
        ASAN_OPTIONS="detect_leaks=0",
        ACQD_TEST_LOOPS=str(tmp_path),
    )
    assert builds
    assert "test_weighted_sums[base] PASSED" in report


def test_the_loops_build_for_aarch64_without_a_warning(tmp_path):
    compiler, library = needs("aarch64-linux-gnu-gcc"), tmp_path / "loops.so"
    run(compiler, *build.FLAGS, "-Werror", *sources.FOLDER.glob("*.c"), "-o", library, "-lm")
    assert library.read_bytes()[18] == 183  # ELF's number for AArch64
