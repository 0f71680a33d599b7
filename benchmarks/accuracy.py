"""Error and error-bar coverage on hard sites, beside the peers', and bias on noise-free data.

python -m benchmarks.accuracy [--seeds N] [--first-seed N] [--peers PEER_PYTHON] [--keep DIR]
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np

from acqd.estimate.engine import process
from acqd.estimate.settings import Processing
from benchmarks import peers
from benchmarks.noise.score import INSIDE_95
from benchmarks.sites import KINDS, Maker, tensor_error, truth

SAMPLES = 131_072


def rms_percent(errors: list[float]) -> str:
    return f"{100 * np.sqrt(np.mean(np.square(errors))):.2f}"


def own_columns(kind: str, seeds: range) -> list[str]:
    default, unsmoothed, inside = [], [], []
    for seed in seeds:
        engine = process(*KINDS[kind](seed, SAMPLES).recordings())
        sounding = engine.sounding()
        sounding = sounding.take((sounding.period_s > 4.5) & (sounding.period_s < 260))
        assert len(sounding) == 12
        default.append(tensor_error(sounding.period_s, sounding.z))
        miss = np.abs(sounding.z - truth(1 / sounding.period_s)[:, :2]) / sounding.z_err
        inside.append(miss**2 < INSIDE_95)
        engine.processing = Processing(smooth=False)
        sounding = engine.sounding()
        unsmoothed.append(tensor_error(sounding.period_s, sounding.z))
    return [f"{100 * np.mean(inside):.1f}", rms_percent(default), rms_percent(unsmoothed)]


def peer_column(python: str, setup: str, kind: str, seeds: range, keep: Path) -> str:
    """Periods that a peer fails at are counted, and left out of its error."""
    kept = {seed: keep / f"{setup}-{kind}-{seed}.json" for seed in seeds}
    if wanted := [seed for seed in seeds if not kept[seed].exists()]:
        with tempfile.TemporaryDirectory() as folder:
            paths = []
            for seed in wanted:
                site = KINDS[kind](seed, SAMPLES)
                for name, data in (("local", site.local), ("remote", site.remote)):
                    paths.append(Path(folder, f"{name}{seed}.npy"))
                    np.save(paths[-1], data.T)
            for seed, result in zip(wanted, peers.ask(python, setup, paths), strict=True):
                kept[seed].write_text(json.dumps(result))
    errors, failed = [], 0
    for result in (json.loads(path.read_text()) for path in kept.values()):
        z = np.array(result["re"]) + 1j * np.array(result["im"])
        solved = np.isfinite(z).all(axis=(1, 2))
        failed += int((~solved).sum())
        if solved.any():
            errors.append(tensor_error(np.array(result["period_s"])[solved], z[solved]))
    return (rms_percent(errors) if errors else "") + (f" ({failed} failed)" if failed else "")


def bias(slope: float, seeds: int) -> tuple[float, float]:
    """The worst period's mean error in ρ (%) and phase (°), of Zxy and Zyx, from 4 to 260 s."""
    ratios = []
    for seed in range(seeds):
        sounding = process(*Maker(seed, SAMPLES, slope).site(0, 0, 0).recordings()).sounding()
        sounding = sounding.take(sounding.period_s < 260)
        ratios.append((sounding.z / truth(1 / sounding.period_s)[:, :2])[:, [0, 1], [1, 0]])
    mean = np.mean(ratios, axis=0)
    return 100 * np.abs(np.abs(mean) ** 2 - 1).max(), np.abs(np.angle(mean, deg=True)).max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on lower ones only")
    parser.add_argument("--peers", help="the Python that has aurora and razorback")
    parser.add_argument("--keep", type=Path, default=Path("build/peers"), help="peers' results")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    setups = peers.SETUPS if options.peers else ()
    options.keep.mkdir(parents=True, exist_ok=True)
    print("| site | coverage % | acqd | unsmoothed |", *(f"{setup} |" for setup in setups))
    for kind in KINDS:
        columns = [peer_column(options.peers, s, kind, seeds, options.keep) for s in setups]
        print("|", " | ".join([kind, *own_columns(kind, seeds), *columns]), "|", flush=True)
    for slope in (0, -1, -1.5, -2):
        print("bias at f^{}: {:.3f} %, {:.3f}°".format(slope, *bias(slope, options.seeds)))


if __name__ == "__main__":
    main()
