"""Finding a sensor's calibration in a folder, by its serial number."""

import re
from pathlib import Path

from acqd.errors import InputError
from acqd.station.config.settings import StationChannel

NOT_TABLES = {".pdf", ".png", ".jpg", ".bak", ".zip", ".toml"}
"""Certificates and the like, which makers deliver under the same name as the table."""


def calibrated(name: str, channel: StationChannel, folder: Path | None) -> StationChannel:
    """A magnetometer with a serial number and no calibration of its own takes the folder's."""
    dipole = channel.sensor == "dipole" or (channel.sensor is None and name.startswith("e"))
    if folder is None or channel.serial is None or channel.calibration or dipole:
        return channel
    return channel.model_copy(update={"calibration": find(folder, channel.serial)})


def find(folder: Path, serial: str) -> Path:
    """Never guesses: another coil's response would give a plausible and wrong sounding."""
    if not folder.is_dir():
        raise InputError(f"the calibrations folder {folder} does not exist")
    files = [
        path
        for path in sorted(folder.rglob("[!.]*"))
        if path.is_file() and path.suffix.lower() not in NOT_TABLES and not path.name.endswith("~")
    ]
    found = [path for path in files if _names(path.stem, serial)]
    if not found:
        raise InputError(f"no file in {folder} has the serial number {serial} in its name")
    if len(found) > 1:
        names = ", ".join(str(path.relative_to(folder)) for path in found[:5])
        raise InputError(f"serial number {serial} fits {names}: choose one with `calibration`")
    return found[0]


def _names(stem: str, serial: str) -> bool:
    """As whole words of the name, or as the number that ends it, as in MFS06e0712."""
    words, wanted = _words(stem), _words(serial)
    if wanted and any(words[at : at + len(wanted)] == wanted for at in range(len(words))):
        return True
    return (ending := re.search(r"\d+$", stem)) is not None and _words(ending[0]) == wanted


def _words(text: str) -> list[str]:
    return [word.lstrip("0") or "0" for word in re.findall(r"[^\W_]+", text.lower())]
