"""How well `acqd csamt invert` recovers six published models (docs/explanation/measurements.md).

python benchmarks/csamt.py [--trials N]
"""

import argparse
import time
from collections.abc import Callable

import numpy as np

from acqd.analysis.layered import Layers
from acqd.csamt.geometry import Dipole, Source, element, impedance
from acqd.csamt.inversion import Inversion, invert
from acqd.csamt.layered_fields import LayeredEarth
from acqd.csamt.sounding import Curve, Point
from acqd.dsp.arrays import Reals
from acqd.dsp.stepped import OCTAVES_HZ
from firmware_sim.transmitter.earth import surface_field

MODELS = {
    "I": ("1500:15,200", 3000),
    "II": ("75:10,750", 4000),
    "III": ("50:130,150:20,500", 300),
    "IV": ("500:130,150:20,50", 300),
    "V": ("50:130,10:20,500", 300),
    "VI": ("50:130,150:20,50", 300),
}
FREQUENCY_HZ = np.array(OCTAVES_HZ)
NOISE = 0.05
Earth = Callable[[Layers, Reals], Dipole]


def simulated(layers: Layers, frequency_hz: Reals) -> Dipole:
    """The simulator's fields, which share no code with empymod's."""
    return lambda kind, field, metres: surface_field(layers, frequency_hz, kind, field, metres)


def trial(
    model: str, kind: str, noise: float, rng: np.random.Generator, earth: Earth = LayeredEarth
) -> tuple[Inversion, Reals]:
    """A fit from a guess that is 20 % off in every parameter, and ln(found / true) of each."""
    truth, offset_m = Layers.parse(MODELS[model][0]), MODELS[model][1]
    wire = Source(kind="hed", offset_m=offset_m, bearing_deg=90, azimuth_deg=0)
    sources = (wire if kind == "hed" else Source(kind="vmd", offset_m=offset_m, bearing_deg=90),)
    z = element(impedance(sources, simulated(truth, FREQUENCY_HZ)), "xy")
    error = noise * np.abs(z)
    z += error * (rng.standard_normal((len(z), 2)) @ [1, 1j]) / np.sqrt(2)
    points = (Point.of(*row, sources, "xy") for row in zip(FREQUENCY_HZ, z, error, strict=True))
    values, count = np.array(truth.resistivity + truth.thickness), len(truth.resistivity)
    guess = (values * rng.choice([0.8, 1.2], len(values))).tolist()
    start = Layers(tuple(guess[:count]), tuple(guess[count:]))
    found = invert([Curve.of("xy", points)], sources, start, earth=earth)
    return found, np.log([each.value for each in found.parameters] / values)


def deviations(trials: list[tuple[Inversion, Reals]]) -> Reals:
    """Of every parameter that was reported as resolved, in its stated standard errors."""
    return np.array(
        [
            abs(off) / each.relative_error
            for found, offs in trials
            for each, off in zip(found.parameters, offs, strict=True)
            if each.resolved
        ]
    )


def _names(found: Inversion, chosen: list[bool]) -> str:
    names = [each.name for each, take in zip(found.parameters, chosen, strict=True) if take]
    return " ".join(names).replace("resistivity ", "ρ").replace("thickness ", "h") or "none"


def _shares(found: Reals) -> str:
    return f"{100 * np.mean(found <= 1):.0f} % | {100 * np.mean(found <= 2):.0f} %"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    count, rng, pooled = parser.parse_args().trials, np.random.default_rng(1), []
    print("| Model | Source | Exact: resolved | Worst | Of all | Noisy: resolved | 1 σ | 2 σ |")
    print("|---" * 8 + "|")
    for model in MODELS:
        for kind in ("vmd", "hed"):
            exact, offs = trial(model, kind, 0, rng)
            off, sure = 100 * np.abs(np.expm1(offs)), [each.resolved for each in exact.parameters]
            noisy = [trial(model, kind, NOISE, rng) for _ in range(count)]
            usual = np.mean(
                [[each.resolved for each in fit.parameters] for fit, _ in noisy], axis=0
            )
            pooled.append(deviations(noisy))
            print(
                f"| {model} | {kind} | {_names(exact, sure)} | {off[sure].max():.2f} % "
                f"| {off.max():.1f} % | {_names(exact, (usual > 0.5).tolist())} "
                f"| {_shares(pooled[-1])} |",
                flush=True,
            )
    print(f"| All | | | | | {sum(map(len, pooled))} values | {_shares(np.concatenate(pooled))} |")
    print(f"{time.process_time():.0f} CPU s")


if __name__ == "__main__":
    main()
