"""From a resistivity to the share of melt or fluid in the rock. Conductivities are in S/m."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from scipy.optimize import brentq

from acqd.errors import InputError

_GAS_CONSTANT = 8.314
_KELVIN = 273.15


@dataclass(frozen=True)
class MeltLaw:
    source: str
    conductivity: Callable[[float, float, float], float]
    """Of the temperature in K, the pressure in GPa and the water in % by weight."""
    celsius: tuple[float, float]
    """About the range in which it was measured."""


def _guo(kelvin: float, gpa: float, water: float) -> float:
    energy = 3528 - 233.8 * water + (763 - 7.5 * water**2) * gpa
    return math.pow(10, 2.983 - 0.0732 * water - energy / kelvin)


def _gaillard(kelvin: float, gpa: float, water: float) -> float:
    if water <= 0:
        raise InputError("Gaillard's law needs some water in the melt")
    energy = 64132 - 2925 * math.log(water) + 20000 * gpa
    return (754 - 78.9 * math.log(water)) * math.exp(-energy / (_GAS_CONSTANT * kelvin))


def _ni(kelvin: float, gpa: float, water: float) -> float:
    if kelvin < 1250:
        raise InputError("Ni's law has no meaning below 980 °C, where basalt is solid")
    return math.pow(10, 2.172 - (860.82 - 204.46 * math.sqrt(water)) / (kelvin - 1146.8))


MELT_LAWS = {
    "rhyolite": MeltLaw("Guo et al., 2016", _guo, (600, 1400)),
    "obsidian": MeltLaw("Gaillard, 2004", _gaillard, (350, 1325)),
    "basalt": MeltLaw("Ni et al., 2011, at 2 GPa", _ni, (1200, 1650)),
}


def melt_conductivity(law: str, celsius: float, gpa: float, water_percent: float) -> float:
    return MELT_LAWS[law].conductivity(celsius + _KELVIN, gpa, water_percent)


def hashin_shtrikman(connected: float, isolated: float, isolated_share: float) -> float:
    """The upper bound if the better conductor is the connected phase, and else the lower one."""
    contrast = isolated - connected
    return connected + isolated_share * contrast / (
        1 + (1 - isolated_share) * contrast / (3 * connected)
    )


def mixing_laws(
    melt: float, rock: float, exponent: float = 2
) -> dict[str, Callable[[float], float]]:
    """The bulk conductivity against the melt's share of the volume."""
    return {
        "Hashin-Shtrikman upper bound": lambda share: hashin_shtrikman(melt, rock, 1 - share),
        f"Archie's law, exponent {exponent:g}": lambda share: (
            rock + (melt - rock) * share**exponent
        ),
        "geometric mean": lambda share: melt**share * rock ** (1 - share),
        "Hashin-Shtrikman lower bound": lambda share: hashin_shtrikman(rock, melt, share),
    }


def melt_fractions(bulk: float, melt: float, rock: float, exponent: float = 2) -> dict[str, float]:
    """By mixing law. The two bounds enclose every isotropic mixture."""
    if bulk >= melt:
        raise InputError(
            f"{1 / bulk:.3g} Ω·m is below the {1 / melt:.3g} Ω·m of the pure melt, so no share of "
            "it will do: brine, graphite or sulphides may be present"
        )
    if bulk <= rock:
        raise InputError(f"{1 / bulk:.3g} Ω·m needs no melt, since the rock has {1 / rock:.3g} Ω·m")
    return {
        name: float(brentq(lambda share, law=law: law(share) - bulk, 0, 1))
        for name, law in mixing_laws(melt, rock, exponent).items()
    }
