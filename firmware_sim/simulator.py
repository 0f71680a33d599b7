"""One simulated station, as `acqd.hal.Simulation` describes it."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acqd.hal import BandSetup, ChannelSettings, InputError
from firmware_sim.earth import Complexes, transfer_functions
from firmware_sim.gains import suggest_channels
from firmware_sim.ports import Loopback, Pty
from firmware_sim.scenario import load_scenario
from firmware_sim.server import Server
from firmware_sim.transmitter.firmware import TransmitterFirmware


class Simulator:
    driver = "mt_boards"

    def __init__(self, scenario: str | Path, earth: str | None = None) -> None:
        self.scenario = load_scenario(scenario, earth)

    @contextmanager
    def serve(
        self,
        *,
        port: int | None = None,
        speed: float = 1.0,
        epoch_s: float | None = None,
        seconds: float | None = None,
        limit_s: Callable[[], float] | None = None,
    ) -> Iterator[str]:
        if not speed > 0:
            raise InputError(f"the speed must be above zero, not {speed}")
        epoch_s = time.time() if epoch_s is None else epoch_s
        if not 10**6 <= epoch_s <= 4e9:
            raise InputError(f"the epoch must be a Unix time between 1970 and 2096, not {epoch_s}")
        replugged = any(fault.kind == "unplug" for fault in self.scenario.faults)
        with closing(Pty(replugged) if port is None else Loopback(port)) as end:
            server = Server(self.scenario, end, speed, epoch_s, seconds, limit_s)
            thread = threading.Thread(target=server.run, name="simulator", daemon=True)
            address = end.address
            thread.start()
            try:
                yield address
            finally:
                server.stopping.set()
                thread.join()

    @contextmanager
    def controlled_source(self) -> Iterator[dict[str, Any] | None]:
        if (transmitter := self.scenario.transmitter) is None:
            yield None
        elif transmitter.frequencies_hz:
            yield transmitter.station_table()
        else:
            with closing(Pty(replugged=False)) as end:
                stopping, firmware = threading.Event(), TransmitterFirmware(transmitter)
                thread = threading.Thread(
                    target=firmware.run, args=(end, stopping), name="transmitter", daemon=True
                )
                thread.start()
                try:
                    yield transmitter.station_table(end.address)
                finally:
                    stopping.set()
                    thread.join()

    def channels(self, band: BandSetup) -> dict[str, ChannelSettings]:
        return suggest_channels(self.scenario, band)

    def truth(self, periods_s: ArrayLike) -> tuple[Complexes, Complexes]:
        frequency_hz = 1 / np.atleast_1d(np.asarray(periods_s, dtype=float))
        return transfer_functions(self.scenario.earth, frequency_hz)
