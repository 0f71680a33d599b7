"""A recording as MTH5 0.2: one survey, one station, and a run for each gapless stretch."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acqd import __version__
from acqd.dsp.recording import FIELDS, Channel, Recording
from acqd.dsp.response import Response
from acqd.errors import AcqdError, missing_extra
from acqd.estimate.sounding import Site
from acqd.formats.atomic import replacing
from acqd.formats.series.miniseed import nanoseconds
from acqd.formats.series.segments import Segment, segments
from acqd.formats.site import identifier


def _provide_cache() -> None:
    """mt_metadata fails without a cache that it can write to, and a service has no home for one."""
    if os.environ.get("MT_METADATA_CACHE_DIR"):
        return
    try:
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mt_metadata")
        if sys.platform == "linux":
            usual.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=usual).close()
    except (OSError, RuntimeError):
        folder = os.environ["MT_METADATA_CACHE_DIR"] = tempfile.mkdtemp(prefix="acqd-")
        os.environ.setdefault("MPLCONFIGDIR", folder)
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


_provide_cache()
try:
    from loguru import logger
    from mt_metadata.timeseries import Auxiliary, Electric, Magnetic, filters
    from mth5.mth5 import MTH5
except ImportError:
    raise AcqdError(missing_extra("writing MTH5", "mth5")) from None

_COUNTS = "digital counts"


def write_mth5(path: Path, recording: Recording, site: Site) -> None:
    for library in ("mth5", "mt_metadata"):
        logger.disable(library)  # they report every group that they make
    with replacing(path) as draft:
        file = MTH5(file_version="0.2.0")
        file.open_mth5(draft, "w")
        try:
            station = _Station(file, site)
            for segment, data in segments(recording):
                station.append(segment, data)
            station.close()
        finally:
            file.close_mth5()


def _time(sample: int, segment: Segment) -> str:
    return f"{np.datetime64(nanoseconds(sample, segment.layout.rate_hz), 'ns')}+00:00"


class _Station:
    def __init__(self, file: Any, site: Site) -> None:
        self._site = site
        self._survey = file.add_survey("acqd")
        self._group = file.add_station(identifier(site.name)[:30], survey="acqd")
        self._open: dict[str, tuple[Segment, Any, list[Any]]] = {}
        self._runs = 0
        self._filters: dict[tuple[str, Response], list[str]] = {}
        metadata = self._group.metadata
        metadata.geographic_name = site.name
        if site.operator:
            metadata.acquired_by.author = site.operator
        metadata.location.latitude = site.latitude_deg or 0.0
        metadata.location.longitude = site.longitude_deg or 0.0
        metadata.location.elevation = site.elevation_m or 0.0
        metadata.location.declination.value = site.declination_deg
        metadata.orientation.reference_frame = "geographic"
        metadata.provenance.software.name = "acqd"
        metadata.provenance.software.version = __version__
        self._group.write_metadata()

    def append(self, segment: Segment, data: NDArray[Any]) -> None:
        stream = segment.layout.stream
        if stream in self._open and self._open[stream][0] is segment:
            for channel, values in zip(self._open[stream][2], data, strict=True):
                channel.hdf5_dataset.resize((segment.stop - segment.start,))
                channel.hdf5_dataset[-len(values) :] = values
            return
        if stream in self._open:
            self._finish(*self._open[stream])
        self._runs += 1
        run = self._group.add_run(f"{identifier(stream).replace('-', '_')[:12]}_{self._runs:03}")
        channels = [
            self._add_channel(run, segment, channel, values)
            for channel, values in zip(segment.layout.channels, data, strict=True)
        ]
        self._open[stream] = segment, run, channels

    def close(self) -> None:
        for opened in self._open.values():
            self._finish(*opened)
        self._group.update_metadata()
        self._survey.update_metadata()
        # Written last and directly, since the library splits a comment at every "|".
        self._group.hdf5_group.attrs["comments.value"] = self._site.notes.replace("\0", " ")

    def _finish(self, segment: Segment, run: Any, channels: list[Any]) -> None:
        for channel in channels:
            channel.metadata.time_period.end = _time(segment.stop - 1, segment)
            channel.write_metadata()
        run.update_metadata()

    def _add_channel(
        self, run: Any, segment: Segment, channel: Channel, values: NDArray[Any]
    ) -> Any:
        name = {"rx": "hx_remote", "ry": "hy_remote"}.get(channel.name, identifier(channel.name))
        if channel.name not in FIELDS:
            metadata, unit = Auxiliary(component=name), "Volt"
        elif name.startswith("e"):
            metadata, unit = Electric(component=name), "milliVolt per kilometer"
            metadata.dipole_length = channel.length_m or 0.0
        else:
            metadata, unit = Magnetic(component=name), "nanoTesla"
            if channel.serial:
                metadata.sensor.id = channel.serial
        if name == "hz":
            metadata.measurement_tilt = 90.0
        else:
            metadata.measurement_azimuth = (self._site.declination_deg + channel.bearing_deg) % 360
        metadata.sample_rate, metadata.units = float(segment.layout.rate_hz), _COUNTS
        metadata.time_period.start = _time(segment.start, segment)
        for stage, filter_name in enumerate(self._filter_names(channel, unit), 1):
            metadata.add_filter(name=filter_name, applied=True, stage=stage)
        return run.add_channel(
            name,
            metadata.type,
            values,
            channel_dtype=values.dtype,
            channel_metadata=metadata,
            max_shape=(None,),
            chunks=(2**14,),
        )

    def _filter_names(self, channel: Channel, unit: str) -> list[str]:
        """Stores the response's stages, the first time that it is seen."""
        response = channel.response
        if (key := (channel.name, response)) in self._filters:
            return self._filters[key]
        prefix = f"{identifier(channel.name).lower()}_{len(self._filters) + 1}"
        in_counts = {"units_in": _COUNTS, "units_out": _COUNTS}
        stages = [
            filters.PoleZeroFilter(
                name=f"{prefix}_zpk",
                zeros=np.array(response.zeros, dtype=complex),
                poles=np.array(response.poles, dtype=complex),
                normalization_factor=response.gain,
                units_in=unit,
                units_out=_COUNTS,
            )
        ]
        stages += [
            filters.FrequencyResponseTableFilter(
                name=f"{prefix}_table{number}",
                frequencies=np.array(table.frequency_hz),
                amplitudes=np.array(table.amplitude),
                phases=np.unwrap(np.radians(table.phase_deg)),
                **in_counts,
            )
            for number, table in enumerate(response.tables, 1)
        ]
        if response.delay_s:
            stages.append(
                filters.TimeDelayFilter(name=f"{prefix}_delay", delay=response.delay_s, **in_counts)
            )
        for stage in stages:
            self._survey.filters_group.add_filter(stage)
        return self._filters.setdefault(key, [stage.name for stage in stages])
