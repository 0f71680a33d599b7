"""MTH5 for a run that has ended. The other formats are in its folder already."""

import asyncio
import contextlib
import os
import sys
from pathlib import Path

from acqd.station.recording.publisher import Publisher


class Exports:
    """Those that are under way."""

    def __init__(self, publisher: Publisher, *, wanted: bool) -> None:
        self._publisher, self._wanted = publisher, wanted
        self._tasks: set[asyncio.Task[None]] = set()

    def add(self, run: Path) -> None:
        if self._wanted:
            task = asyncio.create_task(_export_mth5(run, self._publisher))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def finished(self) -> None:
        await asyncio.gather(*self._tasks)

    async def cancel(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)


async def _export_mth5(run: Path, publisher: Publisher) -> None:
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
        publisher.event(run.name, "warning", f"{file} was not written: {cause}")
    else:
        publisher.event(run.name, "run", f"wrote {file}")
