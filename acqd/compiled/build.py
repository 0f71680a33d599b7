"""Compiles the loops, once for each instruction set that a computer of this kind may have.

The installer runs this file before acqd or NumPy is there, so it imports neither.
"""

import os
import platform
import shlex
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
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
    compiler, sources = shlex.split(os.environ.get("CC", "cc")), sorted(source.glob("*.c"))
    for stale in folder.glob("loops-*.so"):
        stale.unlink()
    sets = {"base": (), **(X86_SETS if on_x86 else {})}

    def compiled(name: str) -> Path:
        out = folder / f"loops-{checksum}.{name}.so"
        subprocess.run(
            [*compiler, *FLAGS, *sets[name], *flags, *sources, "-o", out, "-lm"], check=True
        )
        return out

    with ThreadPoolExecutor() as pool:
        return list(pool.map(compiled, sets))
