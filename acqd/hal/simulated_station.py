"""Simulated boards, with a station file that suits them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from acqd.dsp.stepped import OCTAVES_HZ
from acqd.hal.instrument import Instrument
from acqd.hal.settings import BandSetup, DeviceSettings, validated
from acqd.hal.simulation import Simulation


@contextmanager
def simulated_station(
    simulation: Simulation, rate_hz: float, port: int | None, speed: float, epoch_s: float | None
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Serves the boards, and yields their address and the station file's tables."""
    band = validated(BandSetup, {"rate_hz": rate_hz})
    channels = simulation.channels(band)
    with (
        simulation.serve(port=port, speed=speed, epoch_s=epoch_s) as address,
        simulation.controlled_source() as csamt,
    ):
        device = DeviceSettings(driver=simulation.driver, address=address)
        Instrument({"boards": device}, channels).check({"main": band})
        tables = {
            "name": "simulated",
            "devices": {"boards": device.model_dump()},
            "bands": {"main": {"rate_hz": rate_hz}},
            "channels": {name: c.model_dump(exclude_defaults=True) for name, c in channels.items()},
        }
        if csamt:
            frequencies_hz = [f for f in OCTAVES_HZ if f <= rate_hz / 4]
            tables["csamt"] = {"frequencies_hz": frequencies_hz} | csamt
        yield address, tables
