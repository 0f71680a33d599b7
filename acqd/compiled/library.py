"""Loads the build of the loops that suits this processor."""

import ctypes
import os
from pathlib import Path

from acqd.compiled import sources

INSTRUCTION_SETS = ("base", "avx2", "avx512")
"""In the order in which `instruction_set` in the C counts them."""


def usable(folder: Path) -> list[Path]:
    """The builds that this processor can run, the fastest last."""
    stem = f"loops-{sources.checksum()}"
    paths = [folder / f"{stem}.{name}.so" for name in INSTRUCTION_SETS]
    try:
        best = ctypes.CDLL(str(paths[0])).instruction_set()
    except OSError:
        return []
    return [path for path in paths[: best + 1] if path.exists()]


def _load() -> tuple[ctypes.CDLL | None, str]:
    if os.environ.get("ACQD_PLAIN_NUMPY"):
        return None, "plain NumPy, as ACQD_PLAIN_NUMPY asks"
    if not (paths := usable(sources.FOLDER)):
        return None, "plain NumPy, which is slower: install acqd again where there is a C compiler"
    # The calls are so short that letting go of the interpreter lock would cost more than it gives.
    return ctypes.PyDLL(str(paths[-1])), f"compiled loops, {paths[-1].stem.rpartition('.')[2]}"


LIBRARY, DESCRIPTION = _load()
