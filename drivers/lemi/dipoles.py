"""A LEMI station divides each voltage by a dipole length that is stored in it. No I/O."""

from collections.abc import Sequence
from typing import Literal

from acqd import hal


def station_inputs(stated_m: Sequence[float] | None) -> list[hal.Input]:
    unit: Literal["mV", "mV/km"] = "mV" if stated_m else "mV/km"
    magnetic = [hal.Input(name, "nT") for name in ("hx", "hy", "hz")]
    return magnetic + [hal.Input(name, unit) for name in ("ex", "ey", "e3", "e4")]


def check(stored_m: Sequence[float], stated_m: Sequence[float] | None) -> list[str]:
    """Refuses an option that differs from the unit's lengths, and gives any warnings."""
    listed = f"[{', '.join(f'{length:g}' for length in stored_m)}]"
    if stated_m is not None and list(stated_m) != list(stored_m):
        raise hal.InputError(f"stored_lengths_m must be {listed}, as in the unit")
    if stated_m is None and 1 in stored_m[:2]:
        return [
            f"the unit takes its dipoles to be {stored_m[0]:g} and {stored_m[1]:g} m long; if they "
            f"are not, set the option stored_lengths_m = {listed} and each one's length_m"
        ]
    return []
