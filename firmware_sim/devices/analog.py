"""An instrument's analog filters, applied in time to a signal that is a function of time."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Signal = Callable[[float], Sequence[float]]
"""Every input's value at a true Unix time."""
Family = Literal["bessel", "butterworth"]

STEPS = 4
"""Of a second. The signal is taken as straight between them."""
MEMORY_S = 40


@cache
def low_pass(family: Family, order: int, corner_hz: float) -> NDArray[np.float64]:
    """The weight of each past step in the output, the oldest first."""
    from scipy import signal  # slow to import

    corner = 2 * np.pi * corner_hz
    if family == "bessel":
        system = signal.bessel(order, corner, analog=True, norm="mag")
    else:
        system = signal.butter(order, corner, analog=True)
    steps = np.arange(STEPS * MEMORY_S + 1)
    weights = signal.lsim(system, 1.0 * (steps == 1), steps / STEPS)[1][:0:-1]
    return np.asarray(weights / weights.sum())


class Memory:
    """A signal's recent past, each moment of which is computed once."""

    def __init__(self, signal: Signal) -> None:
        @lru_cache(2 * MEMORY_S)
        def second(end: int) -> NDArray[np.float64]:
            return np.array([signal(end - step / STEPS) for step in reversed(range(STEPS))], float)

        self._second = second

    def until(self, second: int) -> NDArray[np.float64]:
        """Steps × inputs, to match the weights of `low_pass`."""
        return np.vstack([self._second(s) for s in range(second - MEMORY_S + 1, second + 1)])
