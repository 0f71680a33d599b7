"""Model files, in TOML."""

import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from acqd.errors import InputError
from acqd.formats.text.encoding import read_text
from acqd.validation import describe

Tables = TypeVar("Tables", bound=BaseModel)


def read_model(path: Path, *kinds: type[Tables], key: str = "") -> Tables:
    """As the last of `kinds` if the file has `key`, and otherwise as the first."""
    try:
        tables = tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not usable TOML: {error}") from None
    kind = kinds[-1] if key in tables else kinds[0]
    try:
        return kind.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"{path}: {'; '.join(describe(error, kind)[:8])}") from None
