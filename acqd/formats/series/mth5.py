"""MTH5 0.1 and 0.2. Read with h5py alone, which streams and starts in a fraction of the time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from acqd.dsp.recording import Channel, SampleBlock
from acqd.errors import AcqdError, InputError, missing_extra
from acqd.estimate.sounding import Site
from acqd.formats.series.mth5_filters import attribute, follow, text
from acqd.formats.series.names import name_channels
from acqd.formats.series.source import (
    BLOCK_SAMPLES,
    Hints,
    Source,
    choose_station,
    simplest_rate,
)
from acqd.formats.site import possible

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
                for source in _sources(path, station, survey.get("Filters", {}), hints)
            ]
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path}: damaged, open in another program, or not MTH5: {error}"
        ) from None


def _sources(path: Path, station: Any, filters: Any, hints: Hints) -> Iterator[Source]:
    def warn(warning: str) -> None:
        hints.warn(f"{path}: {warning}")

    geographic = text(station, "orientation.reference_frame").lower() != "geomagnetic"
    ours = station.attrs.get("provenance.software.name") == "acqd"
    site = _site(station, warn)
    if ours:  # the group's name is only the site's, cut down
        name, notes = (station.attrs.get(key) for key in ("geographic_name", "comments.value"))
        site = replace(site, name=name or site.name, notes=notes or "")
    for run_name, run in station.items():
        if text(run, "mth5_type").lower() != "run":
            continue
        labels = [
            label for label, data in run.items() if getattr(data, "ndim", 0) == 1 and len(data) > 1
        ]
        names = name_channels(path, labels, hints)
        datasets = {name: run[label] for label, name in names.items()}
        for label, name in names.items():
            data = datasets[name]
            length_m: float | None = attribute(data, "dipole_length", 0)
            length_m = length_m if length_m and 0 < length_m < 1e6 else None
            chain = follow(name, label, data, filters, length_m, warn)
            azimuth = _azimuth(name, datasets, warn)
            if azimuth is not None and geographic:
                azimuth = round(azimuth - site.declination_deg, 6)
            if chain.lacks and (name in ("hx", "hy") or not hints.reference):
                warn(chain.lacks)
            yield Source(
                path=path,
                rate_hz=simplest_rate(attribute(data, "sample_rate", 0), 1e-13, path),
                channels=(
                    Channel(
                        name, chain.response, azimuth, length_m=None if chain.raw else length_m
                    ),
                ),
                blocks=partial(_blocks, path, data.name),
                samples=len(data),
                start_s=_seconds(text(data, "time_period.start")),
                stream=run_name.rpartition("_")[0] if ours else "",
                site=site,
                raw={name: chain.raw} if chain.raw else {},
                calibrated=chain.shaped,
                lacks=chain.lacks,
            )


def _blocks(path: Path, name: str) -> Iterator[SampleBlock]:
    try:
        with h5py.File(path, "r") as file:
            for start in range(0, len(data := file[name]), BLOCK_SAMPLES):
                yield SampleBlock(start, data[start : start + BLOCK_SAMPLES][None])
    except OSError as error:
        raise InputError(f"{path}: damaged samples in {name}: {error}") from None


def _seconds(stamp: str) -> Fraction:
    """Since the epoch, with all nine digits of the fraction."""
    time = datetime.fromisoformat(stamp)
    whole = time.replace(microsecond=0, tzinfo=time.tzinfo or UTC).timestamp()
    digits = stamp.partition(".")[2].replace("-", "+").strip("Z").partition("+")[0]
    return int(whole) + Fraction(f"0.{digits}0")


def _site(station: Any, warn: Callable[[str], None]) -> Site:
    latitude, longitude, elevation, declination = (
        attribute(station, f"location.{key}", 0)
        for key in ("latitude", "longitude", "elevation", "declination.value")
    )
    placed = bool(latitude or longitude)
    site = Site(
        name=station.name.rpartition("/")[2],
        latitude_deg=latitude if placed else None,
        longitude_deg=longitude if placed else None,
        elevation_m=elevation if placed else None,
        declination_deg=declination,
    )
    return possible(site, warn)


def _azimuth(name: str, datasets: dict[str, Any], warn: Callable[[str], None]) -> float | None:
    """None where it is unset, as when both sensors of a pair have the format's default of zero."""
    pair = {
        other: attribute(datasets[other], "measurement_azimuth", 0)
        for other in (f"{name[0]}x", f"{name[0]}y")
        if other in datasets
    }
    if name not in pair:
        return None
    if not all(abs(deg) <= 720 for deg in pair.values()) or (
        len(pair) == 2 and len({*pair.values()}) == 1
    ):
        warn(
            f"the azimuths of {' and '.join(pair)} are unset "
            f"({' and '.join(f'{deg:g}°' for deg in pair.values())}), so the sensors count as "
            "lying along the station's axes"
        )
        return None
    return pair[name] if any(pair.values()) else None
