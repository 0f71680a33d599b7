"""Soundings and archives as NumPy `.npz` files, without loss and without pickles."""

import json
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acqd.dsp.coefficients import Band
from acqd.dsp.recording import Channel
from acqd.errors import AcqdError
from acqd.estimate.products import Archives
from acqd.estimate.sounding import Site, Sounding
from acqd.formats.atomic import replacing
from acqd.formats.soundings.files import SUFFIXES, write_sounding
from acqd.store.index import to_json

ARCHIVES = "archives.npz"
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, RuntimeError)


def save_sounding(
    folder: Path, name: str, sounding: Sounding, site: Site, channels: Sequence[Channel]
) -> None:
    """Writes the formats of other programs too, as soon as there is anything to put in them."""
    save_entries(folder / f"{name}.npz", [vars(sounding)])
    for suffix in SUFFIXES if len(sounding) else ():
        write_sounding(folder / f"{name}{suffix}", sounding, site, channels)


def load_sounding(path: Path) -> Sounding:
    (fields,) = _load(path)
    for name in ("warnings", "notes"):
        fields[name] = tuple(fields.get(name, ()))
    return Sounding.of(**fields)


def save_archives(folder: Path, archives: Iterable[Archives]) -> None:
    save_entries(folder / ARCHIVES, [vars(each) | {"band": each.band.key} for each in archives])


def load_archives(path: Path) -> list[Archives]:
    entries = _load(path)
    for each in entries:
        each.update(band=Band.from_key(each["band"]), channels=tuple(each["channels"]))
    return [Archives(**each) for each in entries]


def save_entries(path: Path, entries: list[dict[str, Any]]) -> None:
    """Array `name` of entry i is stored as `i/name`; all other fields are JSON, in `entries`."""
    arrays: dict[str, Any] = {
        f"{i}/{name}": value
        for i, entry in enumerate(entries)
        for name, value in entry.items()
        if isinstance(value, np.ndarray)
    }
    rest = [{k: v for k, v in entry.items() if not isinstance(v, np.ndarray)} for entry in entries]
    with replacing(path) as draft:
        np.savez_compressed(draft, entries=np.array(to_json(rest).encode()), **arrays)


def _load(path: Path) -> list[dict[str, Any]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            entries: list[dict[str, Any]] = json.loads(arrays["entries"].item())
            for key in set(arrays) - {"entries"}:
                i, name = key.split("/")
                entries[int(i)][name] = arrays[key]
    except _DAMAGE as error:
        raise AcqdError(f"{path} is damaged; `acqd reprocess` makes the result again") from error
    return entries
