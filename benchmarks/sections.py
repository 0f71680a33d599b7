"""The 2-D forward solver and inversion against other people's results, and their speed.

ACQD_REFERENCE_DATA=FOLDER python -m benchmarks.sections [--sites N] [--simpeg PYTHON]
"""

import argparse
import os
import resource
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from acqd.analysis.profile import Profile
from acqd.analysis.site import SiteAnalysis
from acqd.dsp.arrays import Reals
from acqd.formats.soundings.files import read_sounding
from acqd.modelling.earth import Earth
from acqd.modelling.fit import Fit
from acqd.modelling.forward import Forward
from acqd.modelling.inversion import Inversion, mesh_for
from acqd.modelling.mesh import Mesh
from acqd.modelling.survey_line import Line, line_of
from acqd.modelling.synthetic import Model, response

WEAVER = np.array([[8.07, 14.10, 51.50, 95.71, 104.00], [9.86, 46.40, 94.80, 98.30, 99.70]])
"""COMMEMI 2D-1 at 0.1 s, TE and TM (Zhdanov et al., 1997)."""


def commemi() -> Reals:
    """Apparent resistivities over Weaver's."""
    block = {"resistivity": 0.5, "distance_m": (-500, 500), "depth_m": (250, 2250)}
    earth = Earth.model_validate({"layers": 100, "blocks": [block]})
    z = response(earth, np.array([0, 500, 1000, 2000, 4000.0]), np.array([0.1]))[0, :, :2]
    return np.asarray(0.02 * np.abs(z.T) ** 2 / WEAVER)


def block2(data: Path) -> Reals:
    """|Z − ModEM's| / |ModEM's| on ModEM's own mesh."""
    folder = data / "profiles" / "modem_block2"
    words = (folder / "m1.rho").read_text().split()
    columns, rows, numbers = int(words[0]), int(words[1]), np.array(words[3:], dtype=float)
    y_m, depth_m = (
        np.cumsum([0, *each]) for each in np.split(numbers, [columns, columns + rows])[:2]
    )
    mesh, rho = Mesh(y_m, depth_m, 0 * y_m), np.exp(numbers[-columns * rows :]).reshape(rows, -1)
    table = [line.split() for line in (folder / "d1_JT.dat").read_text().splitlines()]
    table = [row for row in table if len(row) == 11 and row[7] in ("TE", "TM")]
    period_s, sites_m = (np.unique([float(row[k]) for row in table]) for k in (0, 5))
    forward = Forward(mesh, mesh.nearest_nodes(sites_m))
    ours = {
        (period, kind.upper(), site): np.exp(value) * (1, -1)[kind == "tm"]
        for period in period_s
        for kind, values, _ in forward.solve(rho, period, ("te", "tm"))
        for site, value in zip(sites_m, values, strict=True)
    }
    theirs = np.array([complex(float(row[8]), -float(row[9])) / 1000 for row in table])
    return np.asarray(np.abs([ours[float(r[0]), r[7], float(r[5])] for r in table] / theirs - 1))


def paralana(data: Path, longest_s: float = np.inf) -> tuple[Fit, float]:
    """The section, and how its top kilometre correlates with the stored Occam2D model's."""
    folder = data / "profiles" / "paralana"
    pairs = map(read_sounding, sorted(folder.glob("*.edi")))
    line = line_of(Profile([SiteAnalysis(s.take(s.period_s < longest_s), at) for s, at in pairs]))
    fit = Inversion(line, mesh_for(line)).run()
    y_m, depth_m = np.meshgrid(np.linspace(0, 14_000, 141), np.linspace(10, 990, 50))
    cells = np.searchsorted(fit.mesh.depth_m, depth_m) - 1, np.searchsorted(fit.mesh.y_m, y_m) - 1
    both = np.log10(fit.resistivity[cells]).ravel(), _occam(folder, y_m, depth_m).ravel()
    return fit, float(np.corrcoef(*both)[0, 1])


def _occam(folder: Path, y_m: Reals, depth_m: Reals) -> Reals:
    """log₁₀ρ at these places."""
    words = (folder / "Occam2DMesh").read_text().split("\n", 1)[1].split()
    columns, rows = int(words[1]) - 1, int(words[2]) - 1
    sizes = np.array(words[6 : 6 + columns + rows], dtype=float)
    values = (folder / "ITER12.iter").read_text().split("Param Count:")[1].split()[1:]
    lines, grid = (folder / "Occam2DModel").read_text().splitlines()[9:-1], []
    for head, widths in zip(lines[::2], lines[1::2], strict=True):
        counts = np.array(widths.split(), dtype=int)
        own, values = np.array(values[: len(counts)], dtype=float), values[len(counts) :]
        grid += [own.repeat(counts)] * int(head.split()[0])
    edges_m = np.cumsum(sizes[:columns])
    edges_m -= edges_m[int(lines[1].split()[0]) - 1]  # the first block ends at the first site
    return np.array(grid)[
        np.searchsorted(np.cumsum(sizes[columns:]), depth_m), np.searchsorted(edges_m, y_m)
    ]


def two_blocks(sites: int = 20, periods: int = 20) -> Line:
    """A conductor and a resistor every 20 km, with 2.5 % of noise in each part of Z."""
    blocks = [
        {"resistivity": rho, "distance_m": (at + left, at + left + 4000), "depth_m": (top, 3000)}
        for at in range(0, 1000 * sites, 20_000)
        for rho, left, top in ((5, 3500, 1000), (1000, 11_500, 500))
    ]
    model = Model.model_validate(
        {
            "layers": 100,
            "blocks": blocks,
            "sites_m": range(0, 1000 * sites, 1000),
            "periods_s": np.geomspace(0.01, 100, periods).tolist(),
            "noise_percent": 2.5 * 2**0.5,
        }
    )
    soundings = model.soundings(model.transfer(lambda share: None))
    profile = Profile([SiteAnalysis(*each) for each in soundings])
    return line_of(profile, strike_deg=0, error_floor=0.025, keep_3d=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, help="time only an inversion of so many")
    parser.add_argument("--simpeg", metavar="PYTHON", help="of an environment that has SimPEG")
    options = parser.parse_args()
    with ProcessPoolExecutor(1) as apart:  # or the finer mesh would count in the peak memory
        line = apart.submit(two_blocks, options.sites or 20).result()
    mesh, began_s = mesh_for(line), time.process_time()
    fit = Inversion(line, mesh).run(target=1.05)
    print(
        f"{len(line.names)} sites on {mesh.shape} cells: misfit {fit.misfit:.2f} after "
        f"{len(fit.history) - 1} steps and {time.process_time() - began_s:.0f} s, in "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB",
        flush=True,
    )
    if options.simpeg:
        with tempfile.TemporaryDirectory() as folder:
            arrays = {"y_m": mesh.y_m, "z_m": mesh.z_m[:, 0], "sites_m": line.distance_m}
            arrays |= {"period_s": line.period_s, "values": line.values, "errors": line.errors}
            np.savez(path := Path(folder, "line.npz"), **arrays)
            subprocess.run(
                [options.simpeg, Path(__file__).with_name("simpeg_2d.py"), path], check=True
            )
    if options.sites is None:
        data = Path(os.environ["ACQD_REFERENCE_DATA"])
        print(f"COMMEMI 2D-1: at most {100 * np.abs(commemi() - 1).max():.1f} % from Weaver")
        print(f"BLOCK2: a median of {100 * np.median(block2(data)):.2f} % from ModEM")
        fit, correlation = paralana(data)
        print(f"Paralana: misfit {fit.misfit:.2f}, correlation {correlation:.2f}")


if __name__ == "__main__":
    main()
