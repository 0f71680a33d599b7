"""A cache of the engine, so that a restart need not process the whole run again.

Nothing depends on it: the raw samples give the same engine. A checkpoint from other code, or
one that is damaged or asks for anything but the engine's own classes, is ignored.
"""

import hashlib
import pickle
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

import acqd
from acqd.csamt.engine import ReceivingEngine
from acqd.errors import AcqdError
from acqd.formats.atomic import replacing
from acqd.store.index import Position
from acqd.store.reader import Run

CHECKPOINT = ".checkpoint"
_SEAL_BYTES = 32
ENGINE_PACKAGES = ("dsp", "estimate", "csamt")
OTHER_NAMES = {
    "builtins": {"complex", "slice", "range", "set", "frozenset", "list", "dict", "int", "float"},
    "collections": {"Counter", "OrderedDict", "defaultdict", "deque"},
    "fractions": {"Fraction"},
    "numpy": {"dtype", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
}


@dataclass(frozen=True)
class Restored:
    engine: ReceivingEngine
    position: Position
    """How far the engine has read: `Run.history` continues from here."""
    counters: dict[str, int]
    """Whatever else must stay in step with this engine."""


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name in OTHER_NAMES.get(module, ()):
            return super().find_class(module, name)
        if (
            module.startswith(tuple(f"acqd.{each}." for each in ENGINE_PACKAGES))
            and "." not in name
        ):
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is no part of the engine")


def _code_version() -> bytes:
    digest = hashlib.sha256(f"{acqd.__version__} {np.__version__}".encode())
    for package in ENGINE_PACKAGES:
        for source in sorted((Path(acqd.__file__).parent / package).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.digest()


CODE_VERSION = _code_version()
"""Changes with any line of the engine. Read now, for an upgrade may replace the files later."""


def _seal(run: Run, body: BinaryIO) -> bytes:
    """Reads the file from where it stands to its end."""
    digest = hashlib.sha256(CODE_VERSION + f"{run.station}/{run.name}".encode())
    while part := body.read(1 << 16):
        digest.update(part)
    return digest.digest()


def save(run: Run, engine: ReceivingEngine, position: Position, counters: dict[str, int]) -> None:
    """Straight to the file, for a copy in memory would be as large as the engine."""
    with replacing(run.path / CHECKPOINT) as draft, draft.open("w+b") as file:
        file.seek(_SEAL_BYTES)
        try:
            pickle.dump((engine, position.marks, dict(position.samples), counters), file, 5)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise AcqdError(f"the engine cannot be cached: {error}") from error
        file.seek(_SEAL_BYTES)
        seal = _seal(run, file)
        file.seek(0)
        file.write(seal)


def restore(run: Run, reference: str | None, limit: Position) -> Restored | None:
    """The cached engine, if it is usable.

    One that has read beyond `limit` has seen samples that a torn write then took away.
    """
    # Unpickling can raise anything, and the remedy is always the same.
    with suppress(Exception), (run.path / CHECKPOINT).open("rb") as file:
        if file.read(_SEAL_BYTES) == _seal(run, file):
            file.seek(_SEAL_BYTES)
            engine, marks, samples, counters = _Unpickler(file).load()
            position = Position(marks, samples)
            if position.within(limit) and engine.reference == reference:
                return Restored(engine, position, counters)
    discard(run)
    return None


def discard(run: Run) -> None:
    with suppress(OSError):
        (run.path / CHECKPOINT).unlink()
