"""The rules that a station relies on, as a check that any driver's tests can call.

See docs/guides/writing-a-driver.md. It needs no test framework.
"""

import inspect
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acqd.errors import InputError
from acqd.hal.clock import Clock
from acqd.hal.events import DeviceError, Notice
from acqd.hal.registry import load_driver
from acqd.hal.roles import (
    Chunk,
    Conditioner,
    Converter,
    Device,
    Filter,
    FilterSetup,
    Pulse,
    Scan,
    Scanning,
    Stage,
)
from acqd.hal.settings import ConditionerSettings, Settings, validated
from acqd.hal.transmitter import MOST_BURSTS, Burst, Transmitter

__all__ = ["Bench", "Nonconforming", "check_driver"]

_TIMEOUT_S = 0.05
_FREQUENCIES_HZ = np.logspace(-2, 4, 13)


@dataclass(frozen=True, kw_only=True)
class Bench:
    """What stands at the far end of the driver's cable."""

    serve: Callable[[], AbstractContextManager[str]]
    """Powers up the device or its emulator and gives its address. Leaving it pulls the plug.

    It is called many times. An address that is not a path must be the same each time.
    """
    unplugs: bool = True
    """False for a physical device that stays plugged in."""
    options: Mapping[str, Any] = field(default_factory=dict)
    rate_hz: Fraction | int | None = None
    levels: Sequence[float] | None = None
    """A converter's constant signals, by input and in its unit. They should all differ."""
    response: Callable[[int, NDArray[np.float64]], ArrayLike] | None = None
    """What a filter or conditioner now really does, given an input and frequencies in Hz."""
    filter: FilterSetup = field(default_factory=FilterSetup)
    burst_hz: float = 8.0
    """A transmitter is made to send this, for a moment."""
    tolerance: float = 1e-3
    """Relative, for `levels` and `response`."""
    clock: Clock = field(default_factory=Clock)


class Nonconforming(AssertionError):
    def __init__(self, driver: type[Device], failures: dict[str, str]) -> None:
        lines = (f"\n  {rule}: {reason}" for rule, reason in failures.items())
        super().__init__(f"{driver.__name__} breaks these rules:{''.join(lines)}")
        self.failures = failures
        """The reasons, by rule."""


def check_driver(driver: str | type[Device], bench: Bench) -> list[str]:
    """Takes an installed driver's name, or a class. Returns the rules that were checked."""
    kind = load_driver(driver) if isinstance(driver, str) else driver
    rules = [
        rule
        for rule, roles, needs_plug in _RULES
        if issubclass(kind, roles) and (bench.unplugs or not needs_plug)
    ]
    failures = {}
    for rule in rules:
        try:
            with tempfile.TemporaryDirectory(prefix="acqd-") as folder:
                rule(_Trial(kind, bench, Path(folder, "device")))
        except _Broken as broken:
            failures[rule.__name__[1:]] = str(broken)
        except Exception as error:  # somebody else's code, which can fail in any way
            failures[rule.__name__[1:]] = f"it raised {type(error).__name__}: {error}"
    if failures:
        raise Nonconforming(kind, failures)
    return [rule.__name__[1:] for rule in rules]


class _Broken(Exception):
    pass


def _require(condition: object, reason: str) -> None:
    if not condition:
        raise _Broken(reason)


def _refuses(action: Callable[[], object], error: type[Exception], what: str) -> None:
    try:
        action()
    except error:
        return
    raise _Broken(f"{what} must raise {error.__name__}")


class _Trial:
    """One driver object, for one rule."""

    def __init__(self, kind: type[Device], bench: Bench, link: Path) -> None:
        self.kind, self.bench, self.clock, self._link = kind, bench, bench.clock, link
        self.device: Any = None

    @contextmanager
    def plugged(self) -> Iterator[str]:
        with self.bench.serve() as address:
            if "://" in address:
                yield address
                return
            self._link.symlink_to(Path(address).absolute())  # a lasting name, as udev gives
            try:
                yield str(self._link)
            finally:
                self._link.unlink()

    def make(self, address: str) -> None:
        options = validated(self.kind.Options, self.bench.options)
        self.device = self.device or self.kind(address, options, self.clock)

    @contextmanager
    def opened(self, unplugged: Callable[[], object] = lambda: None) -> Iterator[None]:
        """`unplugged` runs once the plug is pulled, while the driver is still open."""
        try:
            with self.plugged() as address:
                self.make(address)
                self.device.open()
                yield
            unplugged()
        finally:
            if self.device:
                self.device.close()

    def scan(self, inputs: Sequence[int] | None = None) -> Scan:
        rate_hz = None if self.bench.rate_hz is None else Fraction(self.bench.rate_hz)
        return Scan(tuple(inputs or range(len(self.device.inputs()))), rate_hz)

    def start(self, scan: Scan) -> Scanning:
        self.device.stop()
        started: Sequence[Scanning] = self.device.start([scan])
        _require(len(started) == 1, "start must give one Scanning for each Scan")
        _require(len(started[0].codings) == len(scan.inputs), "each input needs one Coding")
        return started[0]

    def reads(self, seconds: float) -> Iterator[list[Chunk]]:
        """Each read's chunks, for this long."""
        end_s, empty = self.clock.monotonic() + seconds, 0
        while (asked_s := self.clock.monotonic()) < end_s:
            items = self.device.read(_TIMEOUT_S)
            took_s = self.clock.monotonic() - asked_s
            _require(took_s < 3, f"read({_TIMEOUT_S}) took {took_s:.1f} s")
            empty = empty + 1 if not items and took_s < _TIMEOUT_S / 10 else 0
            _require(empty < 2000, "read must wait when it has nothing, or the station spins")
            known = all(isinstance(item, Chunk | Pulse | Notice) for item in items)
            _require(known, "read must give only Chunks, Pulses and Notices")
            yield [item for item in items if isinstance(item, Chunk)]

    def first_chunks(self, scanning: Scanning) -> list[Chunk]:
        patience_s = scanning.patience_s + float(2 / scanning.rate_hz)
        chunks = next(filter(None, self.reads(patience_s)), None)
        if chunks is None:
            raise _Broken(f"no samples came within {patience_s:.3g} s")
        return chunks

    def sample(self, scan: Scan) -> None:
        scanning = self.start(scan)
        self.check_values(scan, scanning, self.first_chunks(scanning))

    def check_values(self, scan: Scan, scanning: Scanning, chunks: list[Chunk]) -> None:
        for chunk in chunks:
            shape = np.shape(chunk.data)
            shaped = len(shape) == 2 and shape[0] == len(scan.inputs) and shape[1] > 0
            _require(shaped, f"data must be {len(scan.inputs)} inputs × some scans, not {shape}")
            _require(chunk.path == scan.path, "a chunk must carry the path of its scan")
        if self.bench.levels is None:
            return
        data = np.hstack([chunk.data for chunk in chunks]).astype(float)
        for input, coding, row in zip(scan.inputs, scanning.codings, data, strict=True):
            level, values = self.bench.levels[input], (row - coding.zero) / coding.per_unit
            worst = values[np.argmax(abs(values - level))]
            slack = self.bench.tolerance * abs(level) + 1 / abs(coding.per_unit)
            _require(abs(worst - level) <= slack, f"input {input} reads {worst:g}, not {level:g}")

    def setters(self) -> list[Callable[[float], Stage]]:
        """For each of its analog roles, what sets the gain of input 0."""
        device, setup = self.device, self.bench.filter
        roles: dict[type, Callable[[float], Stage]] = {
            Conditioner: lambda gain: device.set_conditioner(0, ConditionerSettings(gain=gain)),
            Filter: lambda gain: device.set_filter(0, 1, replace(setup, gain=gain)),
        }
        return [setter for role, setter in roles.items() if isinstance(device, role)]

    def set_gain(self, gain: float) -> None:
        """On each stage in turn, with any other at unit gain."""
        setters = self.setters()
        for chosen in setters:
            gains = [gain if setter is chosen else 1.0 for setter in setters]
            if gain not in (1.0, *chosen(1.0).gains):
                continue
            stages = [setter(each) for setter, each in zip(setters, gains, strict=True)]
            _require([s.gain for s in stages] == gains, f"Stage.gain must be the {gain:g} set")
            self.check_response(stages, f"at gain {gain:g}")

    def check_response(self, stages: list[Stage], when: str) -> None:
        stated = np.prod([stage.response(_FREQUENCIES_HZ) for stage in stages], axis=0)
        _require(np.isfinite(stated).any(), f"{when} the response is nowhere finite")
        if self.bench.response is not None:
            true = np.asarray(self.bench.response(0, _FREQUENCIES_HZ))
            wrong = abs(stated - true) > self.bench.tolerance * abs(true)
            at = int(np.argmax(wrong))
            _require(
                not wrong.any(),
                f"{when} and {_FREQUENCIES_HZ[at]:.3g} Hz the driver states {stated[at]:.4g}, "
                f"but the device gives {true[at]:.4g}",
            )


def _description(trial: _Trial) -> None:
    kind = trial.kind
    _require(kind.__doc__, "it needs a docstring, which `acqd drivers` shows")
    roles = Converter | Filter | Conditioner | Transmitter
    _require(issubclass(kind, roles), "it must take at least one role")
    _require(not inspect.isabstract(kind), "it must define every method of its roles")
    strict = issubclass(kind.Options, Settings) and kind.Options.model_config["extra"] == "forbid"
    _require(strict, "Options must be a hal.Settings, so that a misspelt key is refused")


def _absent(trial: _Trial) -> None:
    with trial.plugged() as address:
        pass
    trial.make(address)
    trial.device.close()
    try:
        _refuses(trial.device.open, DeviceError, "opening an absent device")
    finally:
        trial.device.close()


def _reopening(trial: _Trial) -> None:
    with trial.opened():
        trial.device.close()
        trial.device.close()
        trial.device.open()
        if isinstance(trial.device, Converter):
            trial.device.stop()
            trial.sample(trial.scan())


def _inputs(trial: _Trial) -> None:
    with trial.opened():
        inputs = trial.device.inputs()
        _require(0 < len({i.name for i in inputs}) == len(inputs), "inputs need distinct names")
        units = {input.unit for input in inputs}
        _require(units <= {"mV", "nT", "mV/km"}, "the units are mV, nT and mV/km")
        _require(units == {"mV"} or not trial.device.takes_millivolts, "takes_millivolts is untrue")
        trial.sample(trial.scan(range(len(inputs))[::-2]))


def _streaming(trial: _Trial) -> None:
    with trial.opened():
        scanning = trial.start(scan := trial.scan())
        rate_hz, chunks = float(scanning.rate_hz), trial.first_chunks(scanning)
        began_s, began = trial.clock.monotonic(), _end(chunks[-1])
        ended_s = began_s
        for more in filter(None, trial.reads(max(4, 6 / rate_hz))):
            chunks, ended_s = chunks + more, trial.clock.monotonic()
        trial.check_values(scan, scanning, chunks)
    for chunk, following in pairwise(chunks):
        ok = following.first == _end(chunk)
        _require(ok, f"scan {_end(chunk) - 1} is followed by scan {following.first}")
    counted_s, took_s = (_end(chunks[-1]) - began) / rate_hz, ended_s - began_s
    _require(counted_s, "the samples stopped coming")
    _require(
        abs(counted_s - took_s) < 0.5 + 0.2 * took_s,
        f"{counted_s:.3g} s of samples at the stated {rate_hz:g} Hz came in {took_s:.3g} s",
    )
    off_s = _end(chunks[-1]) / rate_hz - trial.clock.utc_ns() / 1e9
    _require(not scanning.absolute or abs(off_s) < 30, f"absolute times are {off_s:+.0f} s off")


def _restarting(trial: _Trial) -> None:
    with trial.opened():
        scanning = trial.start(scan := trial.scan())
        before = trial.first_chunks(scanning)
        trial.clock.wait(1.5, threading.Event())  # for samples to pile up
        began_s = trial.clock.monotonic()
        scanning = trial.start(scan)
        after = trial.first_chunks(scanning)
        took_s = trial.clock.monotonic() - began_s
        trial.check_values(scan, scanning, after)
    if scanning.absolute:
        _require(after[0].first >= _end(before[-1]), "samples were repeated after a new start")
    else:
        span_s = (_end(after[-1]) - after[0].first - 1) / scanning.rate_hz
        _require(span_s < took_s + 0.5, "samples from before start were read after it")


def _refusals(trial: _Trial) -> None:
    with trial.opened():
        if isinstance(trial.device, Converter):
            scan = trial.scan()
            too_fast, astray = replace(scan, rate_hz=Fraction(10**10)), replace(scan, path=99)
            _refuses(lambda: trial.start(too_fast), InputError, "a rate of 10 GHz")
            _refuses(lambda: trial.start(astray), InputError, "a signal path that it lacks")
            trial.sample(scan)
            trial.device.stop()
        for setter in trial.setters():
            _refuses(partial(setter, 1.234e12), InputError, "a gain that it lacks")


def _gains(trial: _Trial) -> None:
    with trial.opened():
        offered = [setter(1.0).gains for setter in trial.setters()]
        _require(all(list(g) == sorted(set(g)) for g in offered), "Stage.gains must ascend")
        for gain in sorted({1.0}.union(*offered)):
            trial.set_gain(gain)


def _transmitting(trial: _Trial) -> None:
    def sends(frequency_hz: float | None) -> bool:
        deadline_s = trial.clock.monotonic() + 3
        while abs((trial.device.emission().frequency_hz or 0) - (frequency_hz or 0)) > 1e-3:
            if trial.clock.monotonic() > deadline_s:
                return False
            trial.clock.wait(0.2, threading.Event())
        return True

    hertz, now_s = trial.bench.burst_hz, trial.clock.utc_ns() // 10**9
    bursts = [Burst(now_s + 20 * n - 1, now_s + 20 * n + 19, hertz) for n in range(MOST_BURSTS)]
    with trial.opened():
        try:
            astray = partial(trial.device.program, [replace(bursts[0], source=99)])
            _refuses(astray, InputError, "a source that it lacks")
            trial.device.program(bursts)
            _require(sends(hertz), f"a burst of {hertz:g} Hz that has begun must be sent")
        finally:
            trial.device.program([])
        _require(sends(None), "an empty programme must switch it off")


def _unplugging(trial: _Trial) -> None:
    converter, transmitter = issubclass(trial.kind, Converter), issubclass(trial.kind, Transmitter)

    def use() -> None:
        if stages := [setter(1.0) for setter in trial.setters()]:
            trial.check_response(stages, "after power-up")
        if converter:
            trial.sample(trial.scan())
        if transmitter:
            trial.device.emission()

    def use_in_vain() -> None:
        if transmitter:
            _refuses(trial.device.emission, DeviceError, "asking an unplugged transmitter")
        try:
            if converter:
                # Silence will do, for the station notices a stall.
                _require(not list(trial.reads(2))[-1], "samples go on after unplugging")
                trial.device.stop()
            for setter in trial.setters():
                setter(1.0)
        except DeviceError:
            pass

    for _ in range(2):
        with trial.opened(use_in_vain):
            use()


def _end(chunk: Chunk) -> int:
    return chunk.first + int(chunk.data.shape[1])


_RULES: list[tuple[Callable[[_Trial], None], Any, bool]] = [
    # Each rule, the roles that it binds, and whether it pulls the plug.
    (_description, Device, False),
    (_absent, Device, True),
    (_reopening, Device, False),
    (_refusals, Device, False),
    (_inputs, Converter, False),
    (_streaming, Converter, False),
    (_restarting, Converter, False),
    (_gains, Filter | Conditioner, False),
    (_transmitting, Transmitter, False),
    (_unplugging, Device, True),
]
