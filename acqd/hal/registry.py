"""Finds drivers through the `acqd.drivers` entry points."""

import inspect
from importlib.metadata import entry_points

from acqd.errors import InputError
from acqd.hal.clock import Clock
from acqd.hal.roles import Conditioner, Converter, Device, Filter
from acqd.hal.settings import DeviceSettings, validated
from acqd.hal.transmitter import Transmitter

GROUP = "acqd.drivers"


def driver_names() -> list[str]:
    return sorted(entry_points(group=GROUP).names)


def load_driver(name: str) -> type[Device]:
    points = entry_points(group=GROUP)
    if name not in points.names:
        raise InputError(f"there is no driver {name!r}; installed: {', '.join(driver_names())}")
    try:
        driver = points[name].load()
    except Exception as error:  # somebody else's code, which can fail in any way
        raise InputError(f"the driver {name!r} cannot be loaded: {error}") from error
    if not (isinstance(driver, type) and issubclass(driver, Device)):
        raise InputError(f"the driver {name!r} is not a subclass of acqd.hal.Device")
    return driver


def describe_driver(name: str) -> tuple[str, str]:
    """Its roles and a sentence, or why it cannot be used."""
    try:
        driver = load_driver(name)
    except InputError as error:
        return "broken", str(error)
    known = (Converter, Filter, Conditioner, Transmitter)
    roles = [role.__name__.lower() for role in known if issubclass(driver, role)]
    return ", ".join(roles), (inspect.getdoc(driver) or "").partition("\n")[0]


def make_device(name: str, settings: DeviceSettings, clock: Clock) -> Device:
    try:
        driver = load_driver(settings.driver)
        return driver(
            settings.address, validated(driver.Options, settings.model_extra or {}), clock
        )
    except InputError as error:
        raise InputError(f"devices.{name}: {error}") from None
