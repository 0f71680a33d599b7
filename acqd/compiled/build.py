"""Compiles the loops, once for each instruction set that a computer of this kind may have.

The installer runs this file before acqd or NumPy is there, so it imports neither.
"""

import os
import platform
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

FLAGS = (
    *("-O3", "-std=gnu11", "-shared", "-fPIC", "-fvisibility=hidden", "-Wall", "-Wextra"),
    *("-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast"),
    "-fno-strict-aliasing",
)
AVX2 = ("-mavx2", "-mfma")
AVX512 = (*AVX2, "-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl", "-mprefer-vector-width=512")
X86_SETS = {"avx2": AVX2, "avx512": AVX512}


def build(source: Path, folder: Path, checksum: str, flags: Sequence[str] = ()) -> list[Path]:
    """Raises `OSError` or `CalledProcessError` where there is no working compiler."""
    on_x86 = platform.machine().lower() in ("x86_64", "amd64")
    compiler, built = shlex.split(os.environ.get("CC", "cc")), []
    for stale in folder.glob("loops-*.so"):
        stale.unlink()
    for name, own in {"base": (), **(X86_SETS if on_x86 else {})}.items():
        built.append(folder / f"loops-{checksum}.{name}.so")
        sources = sorted(source.glob("*.c"))
        subprocess.run(
            [*compiler, *FLAGS, *own, *flags, *sources, "-o", built[-1], "-lm"], check=True
        )
    return built
