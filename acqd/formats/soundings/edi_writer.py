"""Writes SEG EDI (Wight, 1988). All angles in the file are from geographic north."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from acqd import __version__
from acqd.dsp.arrays import Reals
from acqd.dsp.recording import FIELDS, Channel
from acqd.estimate.sounding import Site, Sounding
from acqd.formats.site import Sensor, identifier, sensors
from acqd.formats.soundings.remarks import remarks

EMPTY = 1e32


def edi_text(sounding: Sounding, site: Site, channels: Sequence[Channel], spectra: bool) -> str:
    layout = sensors(sounding, site, channels)
    azimuth = site.declination_deg + sounding.rotation_deg
    lines = [
        *_head(sounding, site, layout),
        *_measurements(site, layout),
        *_transfer_functions(sounding, site, layout, azimuth),
        *(_spectra(sounding, site, layout, azimuth) if spectra else ()),
        ">END",
    ]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    """A JSON string, without the characters at which readers see a section, a key or a line."""
    quoted = json.dumps(text, ensure_ascii=False)
    return re.sub(
        r"[<>=!:|\x7f-\x9f\u2028\u2029\ud800-\udfff]", lambda m: f"\\u{ord(m[0]):04x}", quoted
    )


def _angle(degrees: float) -> str:
    if -1 < degrees < 0:
        return f"{degrees:.7f}"  # readers take the sign from the whole degrees, and −0 has none
    # Rounded before it is split, so that no field reaches 60.
    minutes, milliseconds = divmod(round(abs(degrees) * 3_600_000), 60_000)
    sign = "-" if degrees < 0 else ""
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def _position(site: Site, prefix: str = "") -> Iterator[str]:
    if site.latitude_deg is not None:
        yield f"  {prefix}LAT={_angle(site.latitude_deg)}"
    if site.longitude_deg is not None:
        yield f"  {prefix}LONG={_angle(site.longitude_deg)}"
    if site.elevation_m is not None:
        yield f"  {prefix}ELEV={site.elevation_m:.3f}"


def _head(sounding: Sounding, site: Site, layout: list[Sensor]) -> Iterator[str]:
    yield from (">HEAD", f'  DATAID="{identifier(site.name)}"')
    yield from (f"  ACQBY={_quoted(site.operator or 'acqd')}", '  FILEBY="acqd"')
    if site.project:
        yield f"  PROSPECT={_quoted(site.project)}"
    for key, time in (("ACQ", site.start), ("END", site.end), ("FILE", datetime.now(UTC))):
        if time:
            yield f"  {key}DATE={time.astimezone(UTC):%m/%d/%y}"
    yield from _position(site)
    yield f"  DECLINATION={site.declination_deg:.4f}"
    yield from ('  STDVERS="SEG 1.0"', f'  PROGVERS="acqd {__version__}"', "  EMPTY=1.0E+32", "")
    yield from (">INFO", "  MAXINFO=999", f"  SITENAME={_quoted(site.name)}")
    for key, time in (("STARTTIME", site.start), ("ENDTIME", site.end)):
        if time:
            yield f"  {key}={time.astimezone(UTC):%Y%m%dT%H%M%SZ}"
    texts = {"NOTES": site.notes, "ESTIMATOR": sounding.estimator, "REMOTESITE": sounding.reference}
    texts |= {"OPERATOR": site.operator, "PROJECTNAME": site.project}
    texts |= {f"{sensor.name.upper()}SERIAL": sensor.serial for sensor in layout}
    texts |= {f"WARNING{n}": warning for n, warning in enumerate(sounding.warnings, 1)}
    texts |= remarks(sounding)
    yield from (f"  {key}={_quoted(text)}" for key, text in texts.items() if text)
    for sensor in (sensor for sensor in layout if sensor.contact_ohms is not None):
        yield f"  {sensor.name.upper()}CONTACTOHMS={sensor.contact_ohms:.0f}"
    yield from (r"  SIGNCONVENTION=exp(+ i\omega t)", "")


def _id(sensor: Sensor) -> str:
    return f"{1001 + FIELDS.index(sensor.name)}.001"


def _measurements(site: Site, layout: list[Sensor]) -> Iterator[str]:
    yield from (">=DEFINEMEAS", f"  MAXCHAN={len(layout)}", "  MAXRUN=999", "  MAXMEAS=9999")
    yield from ("  UNITS=M", "  REFTYPE=CART", *_position(site, "REF"), "")
    for sensor in layout:
        block, place = "HMEAS", "X=0.0 Y=0.0 Z=0.0"
        if sensor.name.startswith("e"):
            # Readers take a dipole's direction from its ends, so an unknown length is 1 m.
            x, y = replace(sensor, length_m=sensor.length_m or 1).tip_m
            block, place = "EMEAS", f"X={-x:z.3f} Y={-y:z.3f} Z=0.0 X2={x:z.3f} Y2={y:z.3f} Z2=0.0"
        kind = sensor.name.upper().replace("R", "RRH")
        line = f">{block} ID={_id(sensor)} CHTYPE={kind} {place} AZM={sensor.azimuth_deg:.3f}"
        yield f"{line} SENSOR={identifier(sensor.serial)}" if sensor.serial else line
    yield ""


def _block(heading: str, values: Reals, across: int = 5) -> Iterator[str]:
    yield f">{heading} //{values.size}"
    cells = [f"{x if math.isfinite(x) else EMPTY:15.7E}" for x in values.ravel()]
    yield from ("".join(cells[i : i + across]) for i in range(0, len(cells), across))


def _transfer_functions(
    sounding: Sounding, site: Site, layout: list[Sensor], azimuth: float
) -> Iterator[str]:
    names = [sensor.name for sensor in layout]
    yield from (">=MTSECT", f'  SECTID="{identifier(site.name)}"', f"  NFREQ={len(sounding)}")
    yield from (f"  {sensor.name.upper()}={_id(sensor)}" for sensor in layout)
    yield ""
    yield from _block("FREQ", 1 / sounding.period_s)
    angles = np.full(len(sounding), azimuth)
    if "ex" in names:
        yield from _block("ZROT", angles)
        elements = zip(sounding.z.reshape(-1, 4).T, sounding.z_err.reshape(-1, 4).T, strict=True)
        for name, (value, error) in zip(("ZXX", "ZXY", "ZYX", "ZYY"), elements, strict=True):
            yield from _block(f"{name}R ROT=ZROT", value.real)
            yield from _block(f"{name}I ROT=ZROT", value.imag)
            yield from _block(f"{name}.VAR ROT=ZROT", error**2)
    if "hz" in names:
        yield from _block("TROT", angles)
        for name, value, error in zip(
            ("TX", "TY"), sounding.tipper.T, sounding.tipper_err.T, strict=True
        ):
            yield from _block(f"{name}R.EXP ROT=TROT", value.real)
            yield from _block(f"{name}I.EXP ROT=TROT", value.imag)
            yield from _block(f"{name}VAR.EXP ROT=TROT", error**2)
    yield ""


def _spectra(sounding: Sounding, site: Site, layout: list[Sensor], azimuth: float) -> Iterator[str]:
    size = len(layout)
    yield from (">=SPECTRASECT", f'  SECTID="{identifier(site.name)}"', f"  NCHAN={size}")
    yield from (f"  NFREQ={len(sounding)}", f"  MAXBLKS={len(sounding)}", f"//{size}")
    yield from (f"  {_id(sensor)}" for sensor in layout)
    yield ""
    places = np.array([FIELDS.index(sensor.name) for sensor in layout])
    for period, power, windows, referenced in zip(
        sounding.period_s, sounding.spectra, sounding.windows, sounding.referenced, strict=True
    ):
        # A single-site period is its own reference, as other programs write it.
        chosen = places if referenced else places % FIELDS.index("rx")
        power = power[np.ix_(chosen, chosen)]
        # Real parts on and below the diagonal, and their imaginary parts mirrored above it.
        packed = np.where(np.tri(size, dtype=bool), power.real, power.imag.T)
        options = f"FREQ={1 / period:.7E} ROTSPEC={azimuth:.3f} AVGT={windows} AVGF=1"
        yield from _block(f"SPECTRA {options}", packed, size)
    yield ""
