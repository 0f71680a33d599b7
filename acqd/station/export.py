"""MTH5 for a run that has ended. The other formats are in its folder already."""

import asyncio
import contextlib
import os
import sys
from pathlib import Path

from acqd.station.outlet import Outlet


async def export_mth5(run: Path, outlet: Outlet) -> None:
    """In a process of its own, because the library needs more memory than the whole daemon."""
    file = run / "recording.h5"
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "acqd", "export", str(run), "--to", str(file)),
        stdout=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, 19)
        _, complaint = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
            await process.communicate()
    if process.returncode:
        cause = complaint.decode(errors="replace").strip().rpartition("\n")[2]
        outlet.event(run.name, "warning", f"{file} was not written: {cause}")
    else:
        outlet.event(run.name, "run", f"wrote {file}")
