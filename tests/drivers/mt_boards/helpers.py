"""The production driver, connected to the simulator."""

import math
import time
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise

import numpy as np
import tomli_w

from acqd.estimate.engine import process
from acqd.hal import (
    DeviceSettings,
    Instrument,
    Layout,
    Notice,
    SampleBlock,
    TimeMark,
    load_simulation,
)

EPOCH_S = 1_700_000_000


def simulation(folder, **tables):
    path = folder / "scenario.toml"
    path.write_text(tomli_w.dumps(tables))
    return load_simulation(path)


@contextmanager
def connected(simulation, channels, **serving):
    with simulation.serve(**{"speed": math.inf, "epoch_s": EPOCH_S} | serving) as address:
        device = DeviceSettings(driver=simulation.driver, address=address)
        with Instrument({"boards": device}, channels) as instrument:
            yield instrument


def gather(instrument, enough):
    events, deadline = [], time.monotonic() + 120
    while not enough(events):
        assert time.monotonic() < deadline, notices(events)
        events += instrument.read(0.01)
    return events


def acquire(instrument, scans, stream="main"):
    return gather(instrument, lambda events: count(events, stream) >= scans)


def record(simulation, band, scans, channels=None, **serving):
    """Exactly this many scans, and the other events."""
    with connected(simulation, channels or simulation.channels(band), **serving) as instrument:
        instrument.start({"main": band})
        events = acquire(instrument, scans)
    # How much more a read brought depends on the machine's load.
    kept, left = [], scans
    for event in events:
        if isinstance(event, SampleBlock) and left:
            kept.append(replace(event, data=event.data[:, :left]))
            left -= kept[-1].data.shape[1]
        elif left or isinstance(event, TimeMark):
            kept.append(event)
    return kept


def blocks(events, stream="main"):
    return [e for e in events if isinstance(e, SampleBlock) and e.stream == stream]


def count(events, stream="main"):
    return sum(block.stop - block.start for block in blocks(events, stream))


def samples(events, stream="main"):
    return np.hstack([block.data for block in blocks(events, stream)])


def notices(events, kind=None):
    return [e for e in events if isinstance(e, Notice) and kind in (None, e.kind)]


def sounding(events, stream="main"):
    items = [e for e in events if isinstance(e, Layout | SampleBlock) and e.stream == stream]
    return process(items).sounding()


def with_stages(channels, names, conditioner=None, filter=None):
    """The same channels, with some keys of the named ones' stages replaced."""
    return channels | {
        name: channels[name].model_copy(
            update={
                "conditioner": channels[name].conditioner.model_copy(update=conditioner),
                "filter": channels[name].filter.model_copy(update=filter),
            }
        )
        for name in names
    }


def assert_only_lost(events, undisturbed, tolerance=0):
    """Every sample has its own number and channel, and every gap is reported with its length."""
    first, codes = undisturbed
    for block in blocks(events):
        expected = codes[:, block.start - first : block.stop - first]
        assert block.data.shape == expected.shape
        assert abs(block.data - expected).max() <= tolerance
    jumps = [(a.stop, b.start - a.stop) for a, b in pairwise(blocks(events)) if b.start != a.stop]
    assert jumps == [(gap.sample, gap.samples) for gap in notices(events, "gap")]
    assert jumps
