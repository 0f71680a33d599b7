"""The hardware layer: all that a driver needs, and the `Instrument` that a station runs."""

from acqd.dsp.recording import Channel, Layout, SampleBlock
from acqd.dsp.response import Response, Table
from acqd.errors import InputError
from acqd.hal.clock import Clock
from acqd.hal.events import CodingChanged, DeviceError, Event, Notice, TimeMark
from acqd.hal.instrument import Instrument
from acqd.hal.rack import Chain
from acqd.hal.registry import driver_names, load_driver
from acqd.hal.roles import (
    Chunk,
    Coding,
    Conditioner,
    Converter,
    Device,
    Filter,
    FilterSetup,
    Input,
    Pulse,
    Scan,
    Scanning,
    Stage,
    Tone,
)
from acqd.hal.settings import (
    BandSetup,
    ChannelSettings,
    ConditionerSettings,
    DeviceSettings,
    FilterSettings,
    Settings,
)
from acqd.hal.simulation import Simulation, load_simulation
from acqd.hal.transmitter import Burst, Emission, Transmitter
from acqd.hal.transport import Transport, check_address, open_transport
from acqd.hal.usb import UsbDevice

__all__ = [
    "BandSetup",
    "Burst",
    "Chain",
    "Channel",
    "ChannelSettings",
    "Chunk",
    "Clock",
    "Coding",
    "CodingChanged",
    "Conditioner",
    "ConditionerSettings",
    "Converter",
    "Device",
    "DeviceError",
    "DeviceSettings",
    "Emission",
    "Event",
    "Filter",
    "FilterSettings",
    "FilterSetup",
    "Input",
    "InputError",
    "Instrument",
    "Layout",
    "Notice",
    "Pulse",
    "Response",
    "SampleBlock",
    "Scan",
    "Scanning",
    "Settings",
    "Simulation",
    "Stage",
    "Table",
    "TimeMark",
    "Tone",
    "Transmitter",
    "Transport",
    "UsbDevice",
    "check_address",
    "driver_names",
    "load_driver",
    "load_simulation",
    "open_transport",
]
