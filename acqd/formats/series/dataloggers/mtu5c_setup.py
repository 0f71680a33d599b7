"""What the JSON files of a Phoenix recording say: channels, dipoles, coils and calibrations."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from acqd.dsp.recording import Channel
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.formats.series.dataloggers.gps import finite, site_at
from acqd.formats.series.dataloggers.sensors import (
    Input,
    entries,
    files_in,
    folders_above,
    logger_input,
    part,
    read_json,
    tabulated,
)
from acqd.formats.series.names import name_channels
from acqd.formats.series.source import Hints

_NAMES = ("empower_recmeta.json", "recmeta.json")
"""The first has the corrections that were made in the maker's program."""


def setup_folder(folder: Path) -> Path:
    """Where the settings of the series in this folder lie: beside them, or above a channel's."""
    here = folder.resolve()
    return here.parent if here.name.isdigit() and not files_in(here, *_NAMES) else here


class RecordingSetup:
    """One recording by one receiver, named by the second at which it began."""

    def __init__(self, folder: Path, receiver: str, recording: int, hints: Hints) -> None:
        self._folder, self._receiver, self._recording = folder, receiver, recording
        self._warn = hints.warn
        path = next((path for name in _NAMES for path in files_in(folder, name)), None)
        meta = read_json(path) if path else {}
        if meta and str(meta.get("instid", receiver)) != receiver:
            raise InputError(f"{path} is of receiver {meta['instid']}, the series of {receiver}")
        self._tags = {
            finite(entry.get("idx")): str(entry.get("tag"))
            for entry in entries(meta, "channel_map", "mapping")
        }
        if not self._tags:
            self._warn(
                f"{folder} has no recmeta.json with a channel map, so the inputs are known only "
                "by number; name them as in --columns hx=ch2,hy=ch0,ex=ch1,ey=ch4"
            )
        elif abs((finite(meta.get("start")) or recording) - recording) > 60:
            self._warn(
                f"{path} is of another recording than {receiver}_{recording:08X}, "
                "which therefore has no dipole lengths or coils"
            )
            meta = {}
        self._settings = {str(c.get("tag")): c for c in entries(meta, "chconfig", "chans")}
        self.name = str(part(meta, "layout", "Station_Name") or "").strip() or folder.name
        position = (part(meta, "timing", f"gps_{key}") for key in ("lat", "lon", "alt"))
        site = site_at(self.name, *position)
        self.site = None if site.latitude_deg is None else site
        self._name = cache(lambda tag: name_channels(folder, [tag], hints).get(tag))
        self.input = cache(self._input)

    def _input(self, number: int, per_mv: float) -> Input | None:
        tag = self._tags.get(number, f"ch{number}")
        if not (name := self._name(tag)):
            return None
        settings = self._settings.get(tag, {})
        lengths = [finite(settings.get(key)) for key in ("length1", "length2")]
        sign = -1 if settings.get("polInv") in (True, "true") else 1
        return logger_input(
            name,
            self._low_pass(tag, finite(settings.get("lp"))) * (sign * per_mv),
            length_m=None if None in lengths else sum(filter(None, lengths)),
            coil=self._coil(settings) if name.startswith("h") else None,
            serial=settings.get("serial"),
        )

    def lacks(self, channel: Channel) -> str:
        """Why a channel that is not calibrated is so."""
        if channel.name.startswith("e"):
            return ""
        if not channel.serial:
            return f"{channel.name} is in mV, and no recmeta.json names its coil"
        return (
            f"{channel.name} is in mV, and its coil's {channel.serial}_*.scal.json is not in "
            f"{self._folder} or the two folders above"
        )

    def _calibration(self, serial: str, ending: str) -> Path | None:
        """The newest one from before the recording, or else the oldest."""
        found = [
            path
            for folder in folders_above(self._folder / "recmeta.json", 3)
            for place in (folder, *folder.glob("[Cc]al*/"))
            for path in files_in(place, ending)
            if path.name.split("_")[0].split(".")[0] == serial
            or (place == self._folder and serial in self._serials(path))
        ]
        dated = sorted((finite(read_json(p).get("timestamp_utc")) or 0, p) for p in found)
        earlier = [path for time_s, path in dated if time_s <= self._recording]
        return earlier[-1] if earlier else dated[0][1] if dated else None

    @staticmethod
    def _serials(path: Path) -> list[str]:
        content = read_json(path)
        return [str(content.get("sensor_serial") or content.get("inst_serial"))]

    def _low_pass(self, tag: str, corner_hz: float | None) -> Response:
        """A receiver has a curve for each setting, which reaches a little beyond the corner."""
        path = self._calibration(self._receiver, "rxcal.json")
        channels = entries(read_json(path), "cal_data") if path else []
        curves = [c for ch in channels if ch.get("tag") == tag for c in entries(ch, "chan_data")]
        if not curves or not corner_hz:
            self._warn(
                f"receiver {self._receiver} has no calibration for this recording, so its inputs "
                f"are taken to be alike; put its .rxcal.json in {self._folder}"
            )
            return Response()
        return min(
            (_curve(path, curve) for curve in curves),
            key=lambda curve: abs(np.log(curve.tables[0].frequency_hz[-1] / abs(corner_hz) / 1.5)),
        )

    def _coil(self, settings: dict[str, Any]) -> Response | None:
        serial = str(settings.get("serial") or "")
        if not (path := serial and self._calibration(serial, "scal.json")):
            return None
        curves = [
            c for ch in entries(read_json(path), "cal_data") for c in entries(ch, "chan_data")
        ]
        if len(curves) != 1:
            raise InputError(f"{path}: a coil's calibration needs one curve, not {len(curves)}")
        return _curve(path, curves[0])


def _curve(path: Path | None, curve: dict[str, Any]) -> Response:
    columns = [
        curve.get("freq_Hz", curve.get("freq")),
        curve.get("magnitude"),
        curve.get("phs_deg"),
    ]
    try:
        rows = np.array(columns, dtype=float).T.reshape(-1, 3)
    except (TypeError, ValueError):
        raise InputError(
            f"{path}: a curve needs freq_Hz, magnitude and phs_deg of equal length"
        ) from None
    return tabulated(rows, path)
