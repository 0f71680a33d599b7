"""MTH5 0.1 and 0.2. Read with h5py alone, which streams and starts in a fraction of the time."""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from acqd.dsp.recording import Channel, SampleBlock
from acqd.dsp.response import Response, Table
from acqd.errors import AcqdError, InputError, missing_extra
from acqd.estimate.sounding import Site
from acqd.formats.series.names import parse_label
from acqd.formats.series.source import (
    BLOCK_SAMPLES,
    Hints,
    Source,
    choose_station,
    per_field_unit,
    simplest_rate,
)

try:
    import h5py
except ImportError:
    raise AcqdError(missing_extra("reading MTH5", "mth5")) from None


def read_mth5(path: Path, hints: Hints) -> list[Source]:
    try:
        with h5py.File(path, "r") as file:
            surveys = [file["Survey"]] if "Survey" in file else file["Experiment/Surveys"].values()
            found = [
                (name, s, survey) for survey in surveys for name, s in survey["Stations"].items()
            ]
            chosen = choose_station(path, sorted({name for name, _, _ in found}), hints.station)
            return [
                source
                for name, station, survey in found
                if name == chosen
                for source in _sources(path, station, survey["Filters"])
            ]
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{path}: damaged, open in another program, or not MTH5: {error}"
        ) from None


def _sources(path: Path, station: Any, filters: Any) -> Iterator[Source]:
    geographic = station.attrs.get("orientation.reference_frame") != "geomagnetic"
    ours = station.attrs.get("provenance.software.name") == "acqd"
    site = _site(station)
    if ours:  # the group's name is only the site's, cut down
        name, notes = (station.attrs.get(key) for key in ("geographic_name", "comments.value"))
        site = replace(site, name=name or site.name, notes=notes or "")
    for run_name, run in station.items():
        if run.attrs.get("mth5_type", "").lower() != "run":
            continue
        datasets = {label[0]: data for name, data in run.items() if (label := parse_label(name))}
        for name, data in datasets.items():
            if data.ndim != 1 or len(data) < 2:
                continue
            response, unit = _response(name, data, filters)
            azimuth = _azimuth(name, datasets)
            if azimuth is not None and geographic:
                azimuth = round(azimuth - site.declination_deg, 6)
            length_m = float(data.attrs.get("dipole_length", 0)) or None
            yield Source(
                path=path,
                rate_hz=simplest_rate(float(data.attrs["sample_rate"]), 1e-13, path),
                channels=(
                    Channel(
                        name,
                        response or Response(),
                        azimuth,
                        length_m=length_m if response else None,
                    ),
                ),
                blocks=partial(_blocks, path, data.name),
                samples=len(data),
                start_s=_seconds(data.attrs["time_period.start"]),
                stream=run_name.rpartition("_")[0] if ours else "",
                site=site,
                raw={} if response else {name: unit},
                calibrated=bool(response and (response.poles or response.tables)),
            )


def _blocks(path: Path, name: str) -> Iterator[SampleBlock]:
    try:
        with h5py.File(path, "r") as file:
            for start in range(0, len(data := file[name]), BLOCK_SAMPLES):
                yield SampleBlock(start, data[start : start + BLOCK_SAMPLES][None])
    except OSError as error:
        raise InputError(f"{path}: damaged samples in {name}: {error}") from None


def _seconds(text: str) -> Fraction:
    """Since the epoch, with all nine digits of the fraction."""
    time = datetime.fromisoformat(text)
    whole = time.replace(microsecond=0, tzinfo=time.tzinfo or UTC).timestamp()
    digits = text.partition(".")[2].replace("-", "+").strip("Z").partition("+")[0]
    return int(whole) + Fraction(f"0.{digits}0")


def _site(station: Any) -> Site:
    latitude, longitude, elevation, declination = (
        float(station.attrs.get(f"location.{key}", 0))
        for key in ("latitude", "longitude", "elevation", "declination.value")
    )
    placed = bool(latitude or longitude)
    return Site(
        name=station.name.rpartition("/")[2],
        latitude_deg=latitude if placed else None,
        longitude_deg=longitude if placed else None,
        elevation_m=elevation if placed else None,
        declination_deg=declination,
    )


def _azimuth(name: str, datasets: dict[str, Any]) -> float | None:
    """None where both sensors of a pair still have the format's default of zero."""
    pair = {
        other: float(datasets[other].attrs.get("measurement_azimuth", 0))
        for other in (f"{name[0]}x", f"{name[0]}y")
        if other in datasets
    }
    return pair.get(name) if any(pair.values()) else None


def _response(name: str, data: Any, filters: Any) -> tuple[Response | None, str]:
    """From the field to the stored values, or None and their unit if the file does not tell."""
    if "filters" in data.attrs:
        stages = [s.get("applied_filter", s) for s in json.loads(data.attrs["filters"])]
        listed = [(stage["name"], stage["applied"]) for stage in stages]
    else:  # before mth5 0.6
        names = np.atleast_1d(data.attrs.get("filter.name", [])).astype(str).tolist()
        applied = np.atleast_1d(data.attrs.get("filter.applied", True)).tolist()
        listed = [
            (n, applied[i % len(applied)]) for i, n in enumerate(names) if n.lower() != "none"
        ]
    unit = str(data.attrs.get("units", "counts"))
    used = [stage for stage, is_applied in listed if is_applied]
    if not used and per_field_unit(name, unit) is None:
        used = [stage for stage, _ in listed]  # older files use `applied` the other way round
    stored = {key.lower(): (kind, group[key]) for kind, group in filters.items() for key in group}
    chain = [stored[stage.lower().replace("/", " per ")] for stage in used]
    gain = per_field_unit(name, str(chain[0][1].attrs["units_in"]) if chain else unit)
    if gain is None and not chain:
        return None, unit
    response = Response(gain=gain or 1)
    for kind, stage in chain:
        response *= _stage(kind, stage)
    return response, unit


def _stage(kind: str, stage: Any) -> Response:
    """Decimation filters are taken as flat, which they are below a quarter of the rate."""
    gain = float(stage.attrs.get("gain", 1))
    if kind == "time_delay":
        return Response(delay_s=float(stage.attrs["delay"]))
    if kind == "zpk":
        zeros, poles = (_roots(stage[key][:]) if key in stage else () for key in ("zeros", "poles"))
        return Response(gain * float(stage.attrs["normalization_factor"]), zeros, poles)
    if kind == "fap":
        rows = stage["fap_table"][:]
        rows = rows[np.unique(rows["frequency"], return_index=True)[1]]
        rows = rows[rows["frequency"] > 0]
        columns = rows["frequency"], rows["amplitude"], np.degrees(rows["phase"])
        return Response(gain, tables=(Table(*(tuple(column.tolist()) for column in columns)),))
    return Response(gain)


def _roots(values: Any) -> tuple[complex, ...]:
    return tuple(
        map(complex, values["real"] + 1j * values["imag"] if values.dtype.names else values)
    )
