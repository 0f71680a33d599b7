"""How acqd reaches the simulator, through the `acqd.simulators` entry point."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import ArrayLike

from acqd.dsp.arrays import Complexes
from acqd.hal.settings import BandSetup, ChannelSettings


class Simulation(Protocol):
    """One simulated station."""

    driver: str
    """The driver that speaks to it."""

    def serve(
        self,
        *,
        port: int | None = None,
        speed: float = 1.0,
        epoch_s: float | None = None,
        seconds: float | None = None,
        limit_s: Callable[[], float] | None = None,
    ) -> AbstractContextManager[str]:
        """Runs the boards in a thread, and gives their address.

        They are on a pty, or on a loopback `port` (0 picks a free one). Their time agrees with
        the host's at the Unix time `epoch_s`, by default now, and runs `speed` times as fast.
        Above speed 1 they wait for a slow reader instead of losing samples; at infinite speed
        they start at `epoch_s` and run as fast as they are read. Their time stops `seconds` after
        `epoch_s`, and they send no more samples. At a finite speed their time never passes the
        Unix time that `limit_s` gives, which may rise.
        """

    def controlled_source(self) -> AbstractContextManager[dict[str, Any] | None]:
        """Runs the scenario's transmitter, if any, and gives the `[csamt]` table that matches."""

    def channels(self, band: BandSetup) -> dict[str, ChannelSettings]:
        """Settings that match the simulated layout, with gains that suit its Earth."""

    def truth(self, periods_s: ArrayLike) -> tuple[Complexes, Complexes]:
        """The impedance in (mV/km)/nT, periods × 2 × 2, and the tipper, periods × 2."""


def load_simulation(scenario: str | Path, earth: str | None = None) -> Simulation:
    """From a built-in scenario's name or a TOML file. `earth` replaces its Earth with layers."""
    simulator = entry_points(group="acqd.simulators")["firmware_sim"].load()
    simulation: Simulation = simulator(scenario, earth)
    return simulation
