"""site.toml: what a logger's files do not say. It takes the place of `acqd replay`'s options."""

import re
import tomllib
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from acqd.errors import InputError
from acqd.formats.series.names import channel_name
from acqd.formats.series.setup import Setup, split_choice
from acqd.validation import describe

SHEET = "site.toml"
Positive = Annotated[float, Field(gt=0)]
Angle = Annotated[float, Field(ge=-360, le=360)]
_OF_THE_SITE = {"name", "latitude_deg", "longitude_deg", "elevation_m", "declination_deg"}


class _Sheet(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    name: Annotated[str, Field(pattern=r"\S")] | None = None
    latitude_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    elevation_m: float | None = None
    declination_deg: Angle | None = None
    rate_hz: Positive | None = None
    start: datetime | None = None
    columns: tuple[str, ...] = ()
    invert: tuple[str, ...] = ()
    dipole: dict[str, Positive] = {}
    gain: dict[str, Positive] = {}
    azimuth: dict[str, Angle] = {}
    response: dict[str, str] = {}


def setup_of(folder: Path, root: Path) -> tuple[Setup, list[Path]]:
    """From the sheets in `root` down to `folder`, the nearest counting most; and the files used."""
    above = [each for each in (*folder.parents[::-1], folder) if each.is_relative_to(root)]
    files = [path for each in above if (path := each / SHEET).is_file()]
    known: dict[str, Any] = {}
    for path in files:
        for key, value in _read(path).items():
            known[key] = known.get(key, {}) | value if isinstance(value, dict) else value
    sheet = _Sheet(**known)
    if (sheet.latitude_deg is None) != (sheet.longitude_deg is None):
        raise InputError(f"{files[-1]}: a position needs both latitude_deg and longitude_deg")
    setup = Setup(
        rate_hz=Fraction(sheet.rate_hz).limit_denominator(10**5) if sheet.rate_hz else None,
        start=sheet.start and sheet.start.replace(tzinfo=sheet.start.tzinfo or UTC),
        columns=sheet.columns,
        invert=tuple(map(channel_name, sheet.invert)),
        responses={name: [text] for name, text in sheet.response.items()},
        gains=sheet.gain,
        dipoles_m=sheet.dipole,
        azimuths_deg=sheet.azimuth,
        site=sheet.model_dump(include=_OF_THE_SITE, exclude_none=True),
    )
    tables = (split_choice(text)[0] for text in sheet.response.values())
    return setup, [*files, *(path for path in tables if path.exists())]


def with_hint(message: str) -> str:
    """The readers name the options of a replay, which a survey does not have."""
    options = re.search(r"--(rate|start|columns|dipole|gain|response)\b", message)
    return f"{message} (in a survey, as a key of {SHEET} beside the files)" if options else message


def _read(path: Path) -> dict[str, Any]:
    try:
        sheet = _Sheet(**tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except ValidationError as error:
        raise InputError(f"{path}: {'; '.join(describe(error, _Sheet))}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: save this file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None
    sheet.response.update({name: str(path.parent / text) for name, text in sheet.response.items()})
    return {
        key: {channel_name(k): v for k, v in value.items()} if isinstance(value, dict) else value
        for key, value in sheet.model_dump(exclude_unset=True).items()
    }
