"""EMTF XML (Kelbert, 2020), the format of the EarthScope archive of transfer functions."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from acqd import __version__
from acqd.dsp.arrays import Complexes, Reals
from acqd.dsp.recording import Channel
from acqd.errors import InputError
from acqd.estimate.sounding import MISSING, Site, Sounding
from acqd.formats.site import Sensor, identifier, possible, sensors, squared
from acqd.formats.soundings.remarks import remarks, with_remarks
from acqd.formats.soundings.unset import error_of, without_unset
from acqd.formats.text.cells import number
from acqd.formats.text.encoding import read_text
from acqd.formats.text.units import is_minus

_FIELD_UNITS = "[mV/km]/[nT]"
_TO_FIELD_UNITS = {
    "mv/km/nt": 1,
    "v/m/t": 1e-3,
    "v/m/a/m": 1e4 / (4 * math.pi),
    "ohm": 1e4 / (4 * math.pi),
}
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_OUTPUTS = {"Z": ("Ex", "Ey"), "T": ("Hz",)}


def _add(parent: Element, tag: str, text: object = None, **attributes: str) -> Element:
    element = SubElement(parent, tag, attributes)
    if isinstance(text, datetime):
        text = f"{text.astimezone(UTC):%Y-%m-%dT%H:%M:%S}"
    element.text = None if text is None else _NOT_XML.sub(" ", str(text))
    return element


def _id(name: str) -> str:
    """mt_metadata makes a run's name from it, and allows no hyphen there."""
    return identifier(name).replace("-", "_")


def xml_text(sounding: Sounding, site: Site, channels: Sequence[Channel]) -> str:
    layout = sensors(sounding, site, channels)
    names = [sensor.name for sensor in layout]
    kinds = {
        k: tag for k, tag, c in (("Z", "impedance", "ex"), ("T", "tipper", "hz")) if c in names
    }
    root = Element("EM_TF")
    _add(root, "Description", "Magnetotelluric Transfer Functions")
    _add(root, "ProductId", _id(site.name))
    _add(root, "SubType", "MT_TF")
    _add(root, "Notes", site.notes)
    _add(root, "Tags", ",".join(kinds.values()))
    for tag in ("ExternalUrl", "PrimaryData", "Attachment"):  # mt_metadata needs these, if empty
        _add(root, tag)
    provenance = _add(root, "Provenance")
    _add(provenance, "CreateTime", datetime.now(UTC))
    _add(provenance, "CreatingApplication", f"acqd {__version__}")
    _add_site(_add(root, "Site"), sounding, site)
    if any(sensor.serial or sensor.contact_ohms is not None for sensor in layout):
        _add_field_notes(_add(root, "FieldNotes", run=_id(site.name)), site, layout)
    processing = _add(root, "ProcessingInfo")
    _add(processing, "SignConvention", r"exp(+ i\omega t)")
    method = "Remote Reference" if "rx" in names else "Single Station"
    _add(
        processing,
        "RemoteRef",
        type=f"Robust {method}" if sounding.estimator == "robust" else method,
    )
    if sounding.reference:
        remote = _add(_add(processing, "RemoteInfo"), "Site")
        _add(remote, "Id", _id(sounding.reference))
        _add(remote, "Name", sounding.reference)
    _add(_add(processing, "ProcessingSoftware"), "Name", "acqd")
    _add(processing, "ProcessingTag", sounding.estimator)
    estimate = _add(_add(root, "StatisticalEstimates"), "Estimate", name="VAR", type="real")
    _describe(estimate, "error estimate", "variance")
    types = _add(root, "DataTypes")
    for kind, tag in kinds.items():
        output, units = ("E", _FIELD_UNITS) if kind == "Z" else ("H", "[]")
        element = _add(
            types, "DataType", name=kind, type="complex", output=output, input="H", units=units
        )
        _describe(element, "primary data type", tag)
    _add_layout(_add(root, "SiteLayout"), layout)
    data = _add(root, "Data", count=str(len(sounding)))
    for index, period_s in enumerate(sounding.period_s):
        period = _add(data, "Period", value=f"{period_s:.7e}", units="secs")
        if "Z" in kinds:
            _add_matrix(period, "Z", sounding.z[index], sounding.z_err[index])
        if "T" in kinds:
            _add_matrix(period, "T", sounding.tipper[index, None], sounding.tipper_err[index, None])
    if len(sounding):
        _add(
            root,
            "PeriodRange",
            min=f"{sounding.period_s[0]:.7e}",
            max=f"{sounding.period_s[-1]:.7e}",
        )
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _describe(element: Element, intention: str, tag: str) -> None:
    _add(element, "Description", tag.capitalize())
    _add(element, "Intention", intention)
    _add(element, "Tag", tag)


def _add_site(element: Element, sounding: Sounding, site: Site) -> None:
    if site.project:
        _add(element, "Project", _id(site.project))
        _add(element, "Survey", site.project)
    _add(element, "Id", _id(site.name))
    _add(element, "Name", site.name)
    location = _add(element, "Location", datum="WGS84")
    for tag, degrees in (("Latitude", site.latitude_deg), ("Longitude", site.longitude_deg)):
        if degrees is not None:
            _add(location, tag, f"{degrees:.7f}")
    if site.elevation_m is not None:
        _add(location, "Elevation", f"{site.elevation_m:.3f}", units="meters")
    year = (site.start or datetime.now(UTC)).year
    _add(location, "Declination", f"{site.declination_deg:.4f}", epoch=f"{year}.0")
    azimuth = f"{site.declination_deg + sounding.rotation_deg:.4f}"
    _add(element, "Orientation", "orthogonal", angle_to_geographic_north=azimuth)
    if site.operator:
        _add(element, "AcquiredBy", site.operator)
    for tag, time in (("Start", site.start), ("End", site.end)):
        if time:
            _add(element, tag, time)
    for tag, lines in (("Notes", remarks(sounding).values()), ("Warnings", sounding.warnings)):
        if lines:
            _add(_add(element, f"DataQuality{tag}"), "Comments", "\n".join(lines), author="acqd")


def _add_field_notes(element: Element, site: Site, layout: list[Sensor]) -> None:
    """The format has no field for a contact resistance."""
    comments = []
    _add(_add(element, "Instrument"), "Name", "acqd")
    for sensor in layout:
        name = sensor.name.title()
        if name.startswith("H"):  # all of them, since a lone one stands for all three
            magnetometer = _add(element, "Magnetometer")
            _add(magnetometer, "Name", name)
            _add(magnetometer, "Id", sensor.serial)
        elif sensor.serial:
            comments.append(f"{name} has the serial number {sensor.serial}.")
        if sensor.contact_ohms is not None:
            comments.append(f"{name} has a contact resistance of {sensor.contact_ohms:.0f} ohms.")
    if comments:
        _add(element, "Comments", " ".join(comments), author="acqd")
    needed = {"Errors": None, "SamplingRate": None, "Start": site.start, "End": site.end}
    for tag, value in needed.items():  # by mt_metadata, if empty
        _add(element, tag, value)


def _add_layout(element: Element, layout: list[Sensor]) -> None:
    inputs = _add(element, "InputChannels", ref="site", units="m")
    outputs = _add(element, "OutputChannels", ref="site", units="m")
    for sensor in layout:
        common = {"name": sensor.name.title(), "orientation": f"{sensor.azimuth_deg:.3f}"}
        if sensor.name.startswith("h"):
            _add(
                outputs if sensor.name == "hz" else inputs,
                "Magnetic",
                **common,
                x="0",
                y="0",
                z="0",
            )
        elif sensor.name.startswith("e"):
            x, y = sensor.tip_m
            ends = {"x": -x, "y": -y, "z": 0, "x2": x, "y2": y, "z2": 0}
            _add(outputs, "Electric", **common, **{key: f"{m:z.3f}" for key, m in ends.items()})


def _add_matrix(period: Element, kind: str, values: Complexes, errors: Reals) -> None:
    def text(value: float) -> str:
        return f"{value if math.isfinite(value) else 1e32:.7e}"

    size = f"{len(values)} 2"
    estimates = _add(
        period, kind, type="complex", size=size, units=_FIELD_UNITS if kind == "Z" else "[]"
    )
    variances = _add(period, f"{kind}.VAR", type="real", size=size)
    for (row, column), value in np.ndenumerate(values):
        real, imaginary, error = float(value.real), float(value.imag), float(errors[row, column])
        output, axis = _OUTPUTS[kind][row], "xy"[column]
        names = {"name": kind + output[1].strip("z") + axis, "output": output, "input": f"H{axis}"}
        _add(estimates, "value", f"{text(real)} {text(imaginary)}", **names)
        _add(variances, "value", text(error**2), **names)


def _parse(path: Path) -> Element:
    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path))
    if "<!ENTITY" in text:
        raise InputError(f"{path}: EMTF XML declares no entities; remove them")
    try:
        # Files from the archive hold bare ampersands in their citations.
        root = ElementTree.fromstring(re.sub(r"&(?!#?\w+;)", "&amp;", text))
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: broken or cut-off XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
        element.attrib = {key.lower(): value for key, value in element.attrib.items()}
    if root.tag != "em_tf":
        raise InputError(f"{path}: this is no EMTF XML file, since it does not open with <EM_TF>")
    return root


def _matrices(periods: list[Element], tag: str) -> Complexes:
    """One kind of matrix at each period, in field units."""
    outputs = [name.lower() for name in _OUTPUTS[tag[0].upper()]]
    values = np.full((len(periods), len(outputs), 2), MISSING)
    for index, period in enumerate(periods):
        for element in period.iterfind(f"{tag}/value"):
            row = outputs.index(element.attrib["output"].lower())
            column = ["hx", "hy"].index(element.attrib["input"].lower())
            parts = [number(part) for part in (element.text or "").split()]
            if not parts or (len(parts) == 1 and math.isnan(parts[0])):
                continue
            if len(parts) != (1 if tag.endswith("var") else 2):
                raise ValueError(element.text)
            values[index, row, column] = complex(*parts)
    return np.where(np.abs(values) < 1e30, values, MISSING)


def read_xml(path: Path) -> tuple[Sounding, Site]:
    root = _parse(path)
    try:
        warnings: list[str] = []
        site = possible(_read_site(root, path.stem, warnings.append), warnings.append)
        sounding = _read_sounding(root, site)
        return replace(sounding, warnings=(*sounding.warnings, *warnings)), site
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}: missing or unreadable in this EMTF XML file: {error}") from None


def _read_sounding(root: Element, site: Site) -> Sounding:
    periods = root.findall("data/period")
    period_s = np.array([number(period.attrib["value"]) for period in periods])
    in_hz = np.array([period.get("units", "").lower() == "hz" for period in periods], dtype=bool)
    period_s[in_hz & (period_s > 0)] **= -1
    first = root.find("data/period/z")
    units = re.sub(
        r"(?i)[][()\s]|s$", "", (first if first is not None else root).get("units", _FIELD_UNITS)
    )
    scale = _TO_FIELD_UNITS[units.lower()]
    z, tipper = _matrices(periods, "z") * scale, _matrices(periods, "t")[:, 0]
    if is_minus(root.findtext("processinginfo/signconvention", "")):
        z, tipper = z.conj(), tipper.conj()
    azimuth = 0.0
    for element in root.iterfind("site/orientation"):
        azimuth = number(element.get("angle_to_geographic_north", "0"))
    layout = {}
    if "orthogonal" not in root.findtext("site/orientation", "").lower():
        layout = {
            element.get("name", "").lower(): number(element.attrib["orientation"])
            for element in root.iterfind("sitelayout/*/*[@orientation]")
        }
        azimuth = layout.get("hx", azimuth)
    warnings = root.findtext("site/dataqualitywarnings/comments", "")
    if not abs(azimuth) <= 720:
        azimuth, warnings = 0, f"{warnings}\nthe axes' azimuth is unset, so x counts as north"
    method = root.find("processinginfo/remoteref[@type]")
    referenced = method is not None and re.search(r"(?i)remote|multi", method.attrib["type"])
    sounding = Sounding.of(
        period_s,
        z=z,
        z_err=error_of(_matrices(periods, "z.var").real) * scale,
        tipper=tipper,
        tipper_err=error_of(_matrices(periods, "t.var").real)[:, 0],
        referenced=np.full(len(periods), bool(referenced)),
        rotation_deg=azimuth - site.declination_deg,
        reference=root.findtext("processinginfo/remoteinfo/site/name") or None,
        warnings=tuple(filter(None, map(str.strip, warnings.split("\n")))),
    )
    notes = root.findtext("site/dataqualitynotes/comments[@author='acqd']", "")
    return with_remarks(squared(without_unset(sounding), layout), notes.split("\n"))


def _read_site(root: Element, default_name: str, warn: Callable[[str], None]) -> Site:
    def value(tag: str) -> float | None:
        text, found = root.findtext(f"site/location/{tag}", "").strip(), math.nan
        with contextlib.suppress(ValueError):
            found = number(text.replace(",", "."))
        if text and math.isnan(found):
            warn(f"the {tag} {text[:40]!r} is no number, so it is left out")
        units = root.find(f"site/location/{tag}[@units]")
        in_feet = units is not None and units.attrib["units"].lower() in ("ft", "feet", "foot")
        return None if math.isnan(found) else found * (0.3048 if in_feet else 1)

    def time(tag: str) -> datetime | None:
        with contextlib.suppress(ValueError):
            found = datetime.fromisoformat(root.findtext(f"site/{tag}", ""))
            return found if found.tzinfo else found.replace(tzinfo=UTC)
        return None

    ours = root.findtext("provenance/creatingapplication", "").startswith("acqd")
    return Site(
        name=root.findtext("site/name" if ours else "site/id") or default_name,
        latitude_deg=value("latitude"),
        longitude_deg=value("longitude"),
        elevation_m=value("elevation"),
        declination_deg=value("declination") or 0.0,
        start=time("start"),
        end=time("end"),
        notes=root.findtext("notes") or "",
        operator=root.findtext("site/acquiredby") or "",
        project=root.findtext("site/survey") or "",
    )
