"""RMS errors on other people's recordings, through `acqd replay` with default settings.

ACQD_REFERENCE_DATA=FOLDER python -m benchmarks.outside
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.sites import NAMES


def _replay(shortest_s: float, longest_s: float, *arguments: object) -> np.ndarray:
    with tempfile.TemporaryDirectory() as out:
        options = ["--columns", ",".join(NAMES), "--invert", "ex,ey", "--out", out]
        command = [sys.executable, "-m", "acqd", "replay", *map(str, arguments), *options]
        subprocess.run(command, check=True, capture_output=True)
        rows = np.genfromtxt(Path(out, "sounding.csv"), delimiter=",", names=True)
    return rows[(rows["period_s"] >= shortest_s) & (rows["period_s"] <= longest_s)]


def _modes(table: np.ndarray) -> np.ndarray:
    return np.array([table[f"{z}_re"] + 1j * table[f"{z}_im"] for z in ("zxy", "zyx")])


def _errors(ratio: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """The number of periods, and for xy and yx the RMS error of ρ (%) and of phase (°)."""
    rho, phase = 100 * (np.abs(ratio) ** 2 - 1), np.angle(ratio, deg=True)
    return ratio.shape[1], *(np.sqrt(np.mean(e**2, axis=1)) for e in (rho, phase))


def half_space(data: Path, local: str, remote: str) -> tuple[int, np.ndarray, np.ndarray]:
    paths = [data / "halfspace" / f"{name}.asc" for name in (local, remote)]
    rows = _replay(4.6, 110, paths[0], "--rate", 1, "--remote", paths[1])
    return _errors(_modes(rows) / ([[1], [-1]] * np.sqrt(5j * 100 / rows["period_s"])))


def doliani(data: Path, *options: str) -> tuple[int, np.ndarray, np.ndarray]:
    """Against EMTF's robust result."""
    folder = data / "doliani"
    tables = [f"--response={name}={folder}/response_{name}.csv" for name in NAMES]
    rows = _replay(2.3, 90, folder / "d05_counts.asc", "--rate", 2, *tables, *options)
    emtf = np.genfromtxt(folder / "emtf_robust.csv", delimiter=",", names=True)[:19]
    here, there = np.log(rows["period_s"]), np.log(emtf["period_s"])
    return _errors(_modes(rows) / np.exp([np.interp(here, there, np.log(z)) for z in _modes(emtf)]))


def main() -> None:
    data = Path(os.environ["ACQD_REFERENCE_DATA"])
    print("| record | periods | ρ % | phase ° |")
    for name, (periods, rho, phase) in {
        "half-space, test1": half_space(data, "test1", "test2"),
        "half-space, test2": half_space(data, "test2", "test1"),
        "Doliani": doliani(data),
        "Doliani, mean": doliani(data, "--estimator=mean"),
    }.items():
        print(f"| {name} | {periods} |", *("{:.2f} / {:.2f} |".format(*e) for e in (rho, phase)))


if __name__ == "__main__":
    main()
