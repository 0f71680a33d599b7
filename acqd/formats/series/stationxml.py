"""FDSN StationXML: the responses, directions and position that go with miniSEED."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from acqd.dsp.recording import Channel, SampleBlock, unit_of
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.formats.series.dataloggers.gps import finite, site_at
from acqd.formats.series.dataloggers.sensors import files_in, folders_above, tabulated
from acqd.formats.series.source import Source, per_field_unit
from acqd.formats.text.encoding import open_text, read_text

_FILTERS = ("PolesZeros", "Coefficients", "FIR", "ResponseList", "Polynomial")
_MOST_COUNTS = 3e9
_USED_BAND = 0.45
"""Of the sampling rate. A decimation filter falls to nothing above it."""

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Epoch:
    """One channel while its description holds."""

    path: Path
    codes: tuple[str, str, str, str]
    """Network, station, location and channel."""
    start_s: float
    stop_s: float
    station: Element
    channel: Element

    def __str__(self) -> str:
        return f"{self.path}, {'.'.join(self.codes)}"

    def number(self, name: str) -> float | None:
        return finite(self.channel.findtext(name))

    @property
    def input_unit(self) -> str:
        """That of the first stage; the sensitivity's is often left blank."""
        names = (self.channel.findtext(f"Response/{at}/InputUnits/Name") for at in ("Stage/", "*"))
        return (next(filter(None, names), None) or "").strip()


def is_stationxml(path: Path) -> bool:
    try:
        with open_text(path) as file:
            return "FDSNStationXML" in file.read(4096)
    except InputError:
        return False


def read_epochs(path: Path) -> list[Epoch]:
    def time_s(element: Element, name: str, default: float) -> float:
        if not (text := element.get(name, "").strip()):
            return default
        try:
            time = datetime.fromisoformat(text)
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        except ValueError:
            raise InputError(f"{path}: {name} {text!r} is no time") from None

    if "<!ENTITY" in (text := read_text(path).lstrip()):
        raise InputError(f"{path}: StationXML with entities of its own is not supported")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: broken XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return [
        Epoch(
            path,
            (
                network.get("code", "").strip(),
                station.get("code", "").strip(),
                channel.get("locationCode", "").strip(" -"),
                channel.get("code", "").strip(),
            ),
            time_s(channel, "startDate", -math.inf),
            time_s(channel, "endDate", math.inf),
            station,
            channel,
        )
        for network in root.iter("Network")
        for station in network.iter("Station")
        for channel in station.iter("Channel")
    ]


def epochs_near(folder: Path) -> list[Epoch]:
    """From every StationXML file in a folder, or failing that in the one above."""
    for place in folders_above(folder / "series", 2):
        if paths := [path for path in files_in(place, ".xml") if is_stationxml(path)]:
            return [epoch for path in paths for epoch in read_epochs(path)]
    return []


def _numbers(epoch: Epoch, element: Element, path: str) -> list[float]:
    texts = [found.text for found in element.findall(path)]
    values = [value for value in map(finite, texts) if value is not None]
    if len(values) < len(texts):
        raise InputError(f"{epoch}: a value of {path} is no number")
    return values


def _poles_and_zeros(epoch: Epoch, stage: Element, element: Element) -> Response:
    kind = element.findtext("PzTransferFunctionType", "").upper()
    zeros, poles = (
        [
            complex(*pair) * (2 * math.pi if "HERTZ" in kind else 1)
            for pair in zip(
                *(_numbers(epoch, element, f"{name}/{part}") for part in ("Real", "Imaginary")),
                strict=False,
            )
        ]
        for name in ("Zero", "Pole")
    )
    if "LAPLACE" not in kind and (zeros or poles):
        raise InputError(f"{epoch}: poles and zeros of the type {kind!r} are not supported")
    factor = [*_numbers(epoch, element, "NormalizationFactor"), 1][0]
    factor *= (2 * math.pi) ** (len(poles) - len(zeros)) if "HERTZ" in kind else 1
    response = Response(factor, tuple(zeros), tuple(poles))
    # A stage's gain holds at its own frequency, which need not be that of the factor.
    gain_hz = _numbers(epoch, stage, "StageGain/Frequency")
    if gain_hz and gain_hz != _numbers(epoch, element, "NormalizationFrequency"):
        with np.errstate(all="ignore"):
            level = float(abs(response(gain_hz[0])))
        response *= 1 / level if 0 < level < math.inf else 1
    return response


def _digital(epoch: Epoch, stage: Element, element: Element, rate_hz: float) -> Response:
    above = _numbers(epoch, element, "Numerator") + _numbers(epoch, element, "NumeratorCoefficient")
    below = _numbers(epoch, element, "Denominator") or [1]
    symmetry = element.findtext("Symmetry", "").strip().upper()
    above += above[::-1][symmetry == "ODD" :] if symmetry in ("EVEN", "ODD") else []
    delay_s, correction_s, input_hz = (
        [*_numbers(epoch, stage, f"Decimation/{name}"), 0][0]
        for name in ("Delay", "Correction", "InputSampleRate")
    )
    if len(above) < 2 and len(below) < 2:
        return Response(delay_s=delay_s - correction_s)
    if "ANALOG" in element.findtext("CfTransferFunctionType", "").upper() or input_hz <= 0:
        raise InputError(f"{epoch}: coefficients need to be digital, with an InputSampleRate")
    hertz = rate_hz * np.r_[np.geomspace(1e-9, 0.01, 50)[:-1], np.linspace(0.01, _USED_BAND, 150)]
    gain_hz = [*_numbers(epoch, stage, "StageGain/Frequency"), 0][0]
    step = np.exp(-2j * np.pi * np.r_[hertz, gain_hz] / input_hz)
    with np.errstate(all="ignore"):
        value = np.polyval(above[::-1] or [1], step) / np.polyval(below[::-1], step)
        value = value[:-1] / abs(value[-1])
    if len(below) < 2 and above == above[::-1]:
        # The time stamps allow for such a filter's delay, which is the same at all frequencies.
        return tabulated(np.column_stack([hertz, abs(value), 0 * hertz]), epoch)
    value *= np.exp(2j * np.pi * hertz * correction_s)
    return tabulated(np.column_stack([hertz, abs(value), np.angle(value, deg=True)]), epoch)


def _stage(epoch: Epoch, stage: Element, rate_hz: float) -> Response:
    element = next((child for child in stage if child.tag in _FILTERS), Element("FIR"))
    if element.tag == "Polynomial":
        raise InputError(f"{epoch}: a polynomial response is not supported")
    gain = [*_numbers(epoch, stage, "StageGain/Value"), 1 if element.tag == "ResponseList" else 0][
        0
    ]
    if not gain:
        raise InputError(f"{epoch}: stage {stage.get('number')} has no gain")
    if element.tag == "ResponseList":
        names = ("Frequency", "Amplitude", "Phase")
        columns = [_numbers(epoch, element, f"ResponseListElement/{name}") for name in names]
        rows = np.array([row for row in zip(*columns, strict=False) if row[0]]).reshape(-1, 3)
        return tabulated(rows, epoch) * gain
    if element.tag == "PolesZeros":
        empty = Element("FIR")  # older files note a channel's delay with its poles
        return _poles_and_zeros(epoch, stage, element) * _digital(epoch, stage, empty, 1) * gain
    return _digital(epoch, stage, element, rate_hz) * gain


def response_of(epoch: Epoch, rate_hz: float, warn: Warn) -> Response | None:
    """From the input unit to counts."""
    stated = _numbers(epoch, epoch.channel, "Response/InstrumentSensitivity/Value")
    if not (stages := epoch.channel.findall("Response/Stage")):
        if stated and stated[0]:
            warn(f"{epoch}: a sensitivity without stages is taken to hold at all frequencies")
            return Response(gain=stated[0])
        return None
    response = Response()
    for stage in stages:
        response *= _stage(epoch, stage, rate_hz)
    at_hz = _numbers(epoch, epoch.channel, "Response/InstrumentSensitivity/Frequency")
    with np.errstate(all="ignore"):
        level = float(abs(response(max(at_hz[0], 1e-8 * rate_hz)))) if at_hz else math.nan
    if stated and stated[0] and abs(level / abs(stated[0]) - 1) > 0.05:
        warn(
            f"{epoch}: the stages, which are used, give {level:.4g} at {at_hz[0]:g} Hz, "
            f"but the sensitivity is stated as {stated[0]:.4g}"
        )
    return response


def _check_level(epoch: Epoch, channel: Channel, rate_hz: float, warn: Warn) -> None:
    """Some data centres' files state counts for one V/m as counts for one mV/km."""
    name, counts = channel.name, abs(channel.mid_band_gain(rate_hz))
    if counts > _MOST_COUNTS:
        unit, factor = ("V/m", 1e-6) if name.startswith("e") else ("tesla", 1e-9)
        warn(
            f"{epoch}: {counts:.3g} counts for one {unit_of(name)} would overflow any converter; "
            f"if they are for one {unit}, give --gain {name}={factor}"
        )


def _during(source: Source, epoch: Epoch, warn: Warn) -> Source:
    name, unit = source.channels[0].name, epoch.input_unit
    response, raw = response_of(epoch, float(source.rate_hz), warn), {}
    if response is None:
        warn(f"{epoch}: there is no response; ask the data centre for level=response")
        response, raw = Response(), dict(source.raw)
    elif gain := per_field_unit(name, unit):
        response *= gain
        _check_level(epoch, Channel(name, response), float(source.rate_hz), warn)
    elif per_metre := per_field_unit("ex", f"{unit}/m"):
        electric = name.startswith("e")
        response, raw = (
            response * per_metre * (1 if electric else 1000),
            {name: "µV" if electric else "mV"},
        )
    else:
        raise InputError(f"{epoch}: the response begins at {unit!r}, which is no unit of {name}")
    dip_deg = epoch.number("Dip") or 0
    if name != "hz" and abs(dip_deg) > 2:
        warn(f"{epoch}: the dip of {dip_deg:g}° is not corrected")
    described = epoch.channel.findtext("Sensor/Description", "")
    length = re.match(r"\s*(\d+(?:\.\d*)?) ?m(eters|etres)?\b", described)
    position = (epoch.station.findtext(key) for key in ("Latitude", "Longitude", "Elevation"))
    channel = Channel(
        name,
        response * (-1 if name == "hz" and dip_deg < -45 else 1),
        None if name == "hz" else epoch.number("Azimuth"),
        length_m=float(length[1]) or None if length and name[0] == "e" and not raw else None,
    )
    first, stop = (
        math.ceil(min(max(0, (time_s - source.start_s) * source.rate_hz), source.samples))
        for time_s in (epoch.start_s, epoch.stop_s)
    )

    def blocks() -> Iterator[SampleBlock]:
        for block in source.blocks():
            if block.start < stop and block.stop > first:
                data = block.data[:, max(0, first - block.start) : stop - block.start]
                yield SampleBlock(max(0, block.start - first), data)

    return replace(
        source,
        channels=(channel,),
        blocks=blocks,
        samples=stop - first,
        start_s=source.start_s + first / source.rate_hz,
        site=site_at(epoch.codes[1], *position),
        raw=raw,
        calibrated=not raw,
    )


def with_responses(
    source: Source, source_id: str, epochs: Sequence[Epoch], warn: Warn
) -> list[Source]:
    """One trace, cut where its description changes. Without any, it stays as it is."""
    if source.calibrated or not epochs:
        return [source]
    network, station, location, *code = source_id.upper().removeprefix("FDSN:").split("_")
    codes, stop_s = (
        (network, station, location, "".join(code)),
        source.start_s + source.samples / source.rate_hz,
    )
    own = {e.start_s: e for e in epochs if tuple(map(str.upper, e.codes)) == codes}
    ordered = [own[start_s] for start_s in sorted(own)]
    # An end date is rounded to the second, and the last sample often lies on it.
    limits = [*(epoch.start_s for epoch in ordered[1:]), math.inf]
    parts = [
        _during(source, replace(epoch, stop_s=min(epoch.stop_s + 1, limit)), warn)
        for epoch, limit in zip(ordered, limits, strict=False)
        if epoch.start_s < stop_s and min(epoch.stop_s + 1, limit) > source.start_s
    ]
    if not own:
        warn(f"{epochs[0].path} does not describe {'.'.join(codes)}")
        return [source]
    if lost := source.samples - sum(part.samples for part in parts):
        warn(
            f"{ordered[0]}: {lost} samples of {source.path} lie outside its dates, and are left out"
        )
    return [part for part in parts if part.samples]
