"""A bench on the simulated boards."""

from contextlib import contextmanager

from acqd.hal import BandSetup
from acqd.station.checkout.bench import Bench
from tests.drivers.mt_boards.helpers import connected, simulation

MID = BandSetup(rate_hz=16)


@contextmanager
def bench_at(folder, settings=None, **scenario):
    """`settings` makes the channels from the site; by default they suit `MID`."""
    site = simulation(folder, **scenario)
    with connected(site, settings(site) if settings else site.channels(MID)) as instrument:
        yield Bench(instrument)
