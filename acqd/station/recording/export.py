"""For a run that has ended: its MTH5, and its sounding under the edits made while it ran."""

import asyncio
import contextlib
import os
import sys
from pathlib import Path

from acqd.station.recording.publisher import Publisher
from acqd.store.edits.file import FILE as EDITS


class Exports:
    """Those that are under way."""

    def __init__(self, publisher: Publisher, *, wanted: bool) -> None:
        self._publisher, self._wanted = publisher, wanted
        self._tasks: set[asyncio.Task[None]] = set()

    def add(self, run: Path) -> None:
        mth5 = run / "recording.h5"
        due: dict[Path, tuple[str, ...]] = {}
        if self._wanted:
            due[mth5] = ("export", str(run), "--to", str(mth5))
        if (run / EDITS).exists():
            due[run / "sounding.edi"] = ("edit", str(run), "--update")
        for file, arguments in due.items():
            task = asyncio.create_task(_write(file, arguments, self._publisher))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def finished(self) -> None:
        await asyncio.gather(*self._tasks)

    async def cancel(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)


async def _write(file: Path, arguments: tuple[str, ...], publisher: Publisher) -> None:
    """In a process of its own, because either needs more memory than the whole daemon."""
    run = file.parent
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "acqd", *arguments),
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
