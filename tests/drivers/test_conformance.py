"""Every built-in driver passes the suite, and each kind of faulty driver fails it."""

from contextlib import contextmanager, nullcontext
from dataclasses import replace
from importlib.metadata import distribution

import pytest

from acqd import hal
from acqd.hal.conformance import Bench, Nonconforming, check_driver
from drivers.lemi import Lemi025
from drivers.mcc1608fs_plus import Mcc1608FsPlus
from drivers.sr560 import Sr560
from drivers.transmitter import MtTransmitter
from firmware_sim.antenna import Transmitter
from firmware_sim.devices import lemi
from firmware_sim.devices.lemi424 import Lemi424
from firmware_sim.devices.line import SerialDevice
from firmware_sim.devices.sr560 import Sr560Line
from firmware_sim.transmitter.firmware import TransmitterFirmware
from tests.drivers.helpers import USB, steady

LEVELS = [900, -700, 500, -300, 100, 800, -600, 40]


def lemi_bench(world, model, levels):
    def serve():
        return world.serving(model(lambda _: levels, world.utc))

    return Bench(serve=serve, levels=levels, clock=world)


def mcc_bench(world):
    @contextmanager
    def serve():
        device = world.mcc(steady([level / 1000 for level in LEVELS]))
        try:
            yield USB
        finally:
            device.plugged = False

    return Bench(serve=serve, levels=LEVELS, rate_hz=200, options={"range_v": 2}, clock=world)


def sr560_bench(world):
    return Bench(
        serve=lambda: world.serving(Sr560Line()),
        response=lambda unit, frequency_hz: world.lines[0].response(unit, frequency_hz),
        filter=hal.FilterSetup(knee_hz=100),
        clock=world,
    )


def transmitter_bench(world):
    class Line(SerialDevice):
        def __init__(self):
            super().__init__()
            self.transmitter = Transmitter(sources=[{"kind": "vmd", "offset_m": 100}])
            self.firmware = TransmitterFirmware(self.transmitter)

        def _obey(self, data):
            self.transmitter.output.time_s = world.utc()
            self.send(self.firmware.receive(data, world.now))
            return b""

    return Bench(serve=lambda: world.serving(Line()), options={"current_a": 5}, clock=world)


BENCHES = {
    "mt_transmitter": transmitter_bench,
    "lemi025": lambda world: lemi_bench(world, lemi.Lemi025, LEVELS[:3]),
    "lemi417": lambda world: lemi_bench(world, lemi.Lemi417, LEVELS[:7]),
    "lemi424": lambda world: lemi_bench(world, Lemi424, LEVELS[:7]),
    "mcc1608fs_plus": mcc_bench,
    "sr560": sr560_bench,
}


def test_every_built_in_driver_has_a_bench():
    built_in = distribution("acqd").entry_points.select(group="acqd.drivers").names
    assert built_in == {*BENCHES, "follow", "martas", "seedlink", "soundcard", "mt_boards"}


@pytest.mark.parametrize("name", BENCHES)
def test_built_in_drivers_conform(world, name):
    converts = issubclass(hal.load_driver(name), hal.Converter)
    assert len(check_driver(name, BENCHES[name](world))) == (8 if converts else 6)


def test_the_projects_boards_conform():
    bench = Bench(serve=hal.load_simulation("base").serve, rate_hz=10)
    assert len(check_driver("mt_boards", bench)) == 9


def test_a_device_that_stays_plugged_in(world):
    world.mcc(steady([level / 1000 for level in LEVELS]))
    bench = replace(mcc_bench(world), serve=lambda: nullcontext(USB), unplugs=False)
    assert not {"absent", "unplugging"} & set(check_driver(Mcc1608FsPlus, bench))


def faulty(base, method, wrapper):
    """`wrapper` takes the driver, the sound method, and its arguments."""

    def replacement(self, *arguments):
        return wrapper(self, getattr(base, method).__get__(self), *arguments)

    return type("Faulty", (base,), {"__doc__": "A faulty driver.", method: replacement})


def scanning_with(change):
    return lambda self, start, scans: [replace(s, **change(s)) for s in start(scans)]


def chunks_with(change):
    def read(self, read, timeout_s):
        return [replace(c, **change(c)) if hasattr(c, "data") else c for c in read(timeout_s)]

    return read


def in_volts(scanning):
    return {"codings": tuple(replace(c, per_unit=1000 * c.per_unit) for c in scanning.codings)}


def sorting_inputs(self, start, scans):
    return start([replace(scan, inputs=tuple(sorted(scan.inputs))) for scan in scans])


def starting_once(self, start, scans):
    if (scans, self._port) != vars(self).get("asked"):
        self.started, self.asked = start(scans), (scans, self._port)
    return self.started


def leaking_errors(self, method, *arguments):
    try:
        return method(*arguments)
    except hal.DeviceError as error:
        raise OSError(str(error)) from None


def remembering(self, set_filter, *arguments):
    if arguments != vars(self).get("asked"):
        self.stage, self.asked = set_filter(*arguments), arguments
    return self.stage


def one_pole(self, set_filter, input, path, setup):
    return replace(
        set_filter(input, path, setup), response=setup.gain * hal.Response.low_pass(setup.knee_hz)
    )


def never_off(self, program, bursts):
    if bursts:
        program(bursts)


MCC = "mcc1608fs_plus", Mcc1608FsPlus
FAULTS = [
    (*MCC, "start", scanning_with(in_volts), "streaming", "input 0 reads 0.9"),
    (*MCC, "start", scanning_with(lambda s: {"rate_hz": 2 * s.rate_hz}), "streaming", "400 Hz"),
    (*MCC, "start", scanning_with(lambda s: {"absolute": True}), "streaming", "absolute times"),
    (*MCC, "start", sorting_inputs, "inputs", "input 7 reads"),
    (*MCC, "check_scan", lambda *_: None, "refusals", "ZeroDivisionError"),
    (*MCC, "read", chunks_with(lambda c: {"first": 0}), "streaming", "followed by scan 0"),
    (*MCC, "read", chunks_with(lambda c: {"data": c.data.T}), "streaming", "8 inputs ×"),
    (*MCC, "read", lambda *_: [], "streaming", "spins"),
    (*MCC, "read", lambda self, read, _: read(4), "streaming", "took 4.0 s"),
    (*MCC, "read", leaking_errors, "unplugging", "OSError"),
    (*MCC, "open", leaking_errors, "absent", "OSError"),
    (*MCC, "close", lambda self, close: (self._port.close(), close()), "reopening", "Attribute"),
    ("lemi025", Lemi025, "check_scan", lambda *_: None, "refusals", "10 GHz"),
    ("sr560", Sr560, "set_filter", one_pole, "gains", "the driver states"),
    ("sr560", Sr560, "set_filter", remembering, "unplugging", "after power-up"),
    ("mt_transmitter", MtTransmitter, "program", never_off, "transmitting", "switch it off"),
]


@pytest.mark.parametrize(("name", "base", "method", "wrapper", "rule", "words"), FAULTS)
def test_a_faulty_driver_fails(world, name, base, method, wrapper, rule, words):
    with pytest.raises(Nonconforming, match=f"Faulty breaks these rules:(?s:.*){rule}: ") as caught:
        check_driver(faulty(base, method, wrapper), BENCHES[name](world))
    assert words in caught.value.failures[rule]


def test_stale_samples_fail(world):
    class Stale(faulty(Mcc1608FsPlus, "start", starting_once)):
        def stop(self):
            pass

    with pytest.raises(Nonconforming) as caught:
        check_driver(Stale, mcc_bench(world))
    assert caught.value.failures == {
        "description": "it needs a docstring, which `acqd drivers` shows",
        "restarting": "samples from before start were read after it",
    }
