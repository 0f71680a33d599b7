"""Real pairs of stations: whether the halves of a record agree, and the distance from BIRRP.

ACQD_REFERENCE_DATA=FOLDER python -m benchmarks.pairs
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from acqd.dsp.arrays import Bools, Reals
from acqd.estimate.engine import process
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Sounding
from benchmarks.noise.score import INSIDE_95
from benchmarks.sites import Site

SWAPPED = "ESK_27-29_05_2017"
"""Its dipoles are swapped in the source."""


def sounding(local: Reals, remote: Reals, smooth: bool = True) -> Sounding:
    """Against the period in samples."""
    recordings = Site(local.T.astype(float), remote.T[:2].astype(float)).recordings()
    return process(*recordings, Processing(smooth=smooth)).sounding()


def storms(data: Path, site: str, reference: str, skip: str = "") -> tuple[Reals, Reals]:
    """Joined end to end in the order of time, at one sample a minute."""
    with np.load(data / "pairs" / "uk_storms.npz") as file:
        names = [key[4:] for key in file if key.startswith(site) and "birrp" not in key]
        names = [n for n in names if f"{reference}_{n}" in file and f"{site}_{n}" != skip]
        names.sort(key=lambda name: name.split("_")[::-1])
        local, remote = ([file[f"{s}_{name}"] for name in names] for s in (site, reference))
    return np.concatenate(local), np.concatenate(remote)


def pairs(data: Path) -> Iterator[tuple[str, Reals, Reals]]:
    for site, reference in (("ESK", "CLF"), ("HAD", "CLF"), ("ESK", "HAD"), ("HAD", "ESK")):
        yield f"{site} with {reference}", *storms(data, site, reference, SWAPPED)
    with np.load(data / "pairs" / "adelaide.npz") as file:
        first = round(10 * float(file["BP03_start_s"] - file["BP02_start_s"]))
        two, three = file["BP02"][first:], file["BP03"]
    length = min(len(two), len(three))
    yield "BP02 with BP03", two[:length], three[:length]
    yield "BP03 with BP02", three[:length], two[:length]


def halves_agree(local: Reals, remote: Reals, smooth: bool = True) -> Bools:
    """By element of Z that both halves give: whether they agree within the 95 % region."""
    half = len(local) // 2
    a, b = (sounding(local[s], remote[s], smooth) for s in (slice(half), slice(half, None)))
    _, i, j = np.intersect1d(a.period_s, b.period_s, return_indices=True)
    apart = np.abs(a.z[i] - b.z[j]) ** 2 / (a.z_err[i] ** 2 + b.z_err[j] ** 2)
    return np.asarray(apart[np.isfinite(apart)] < INSIDE_95)


def from_birrp(data: Path, site: str) -> float:
    """RMS over 270 to 5,200 s of ‖Ẑ − Z‖ / ‖Z‖."""
    found = sounding(*storms(data, site, "CLF"))
    found = found.take((found.period_s * 60 >= 270) & (found.period_s * 60 <= 5200))
    with np.load(data / "pairs" / "uk_storms.npz") as file:
        period_s, z = file[f"{site}_birrp_period"], file[f"{site}_birrp_z"].reshape(-1, 4)
    order = np.argsort(period_s)
    at = np.log(found.period_s * 60)
    theirs = np.array([np.interp(at, np.log(period_s[order]), each) for each in z[order].T]).T
    off = np.linalg.norm(found.z.reshape(-1, 4) - theirs, axis=1) / np.linalg.norm(theirs, axis=1)
    return float(np.sqrt(np.mean(off**2)))


def main() -> None:
    data = Path(os.environ["ACQD_REFERENCE_DATA"])
    print("| pair | values | halves agree % |")
    agreed = {name: halves_agree(local, remote) for name, local, remote in pairs(data)}
    for name, agree in (agreed | {"all": np.concatenate(list(agreed.values()))}).items():
        print(f"| {name} | {len(agree)} | {100 * agree.mean():.0f} |")
    for site in ("ESK", "HAD"):
        print(f"{site} is {100 * from_birrp(data, site):.1f} % from BIRRP")


if __name__ == "__main__":
    main()
