"""Finds the runs and the loggers' files under a survey's folder."""

import os
import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

from acqd.errors import InputError
from acqd.store import index
from acqd.survey.campaign.loggers import records_of_files, series_among
from acqd.survey.campaign.records import LeftOut, Record
from acqd.survey.campaign.runs import records_of_run

Reading = Callable[[], list[Record | LeftOut]]

_BY_CHANNEL = re.compile(r"\d+_[\da-f]{8}_[\da-f]+_[\da-f]{8}\..*", re.IGNORECASE)
"""Phoenix gives each channel a folder of its own."""


def readings(root: Path, out: Path) -> dict[Path, Reading]:
    """For each folder that holds a recording, the task that describes it."""
    found: dict[Path, Reading] = {}
    series: dict[Path, list[Path]] = defaultdict(list)
    seen = set()

    def unreadable(error: OSError) -> None:
        found[Path(error.filename)] = partial(_refuse, f"{error.filename}: {error.strerror}")

    for parent, folders, files in os.walk(root, onerror=unreadable, followlinks=True):
        folder = Path(parent)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        if (real := folder.resolve()) in seen or real == out != root:
            folders.clear()
        elif index.INDEX in files or (index.MANIFEST in files and "raw" in folders):
            found[folder] = partial(records_of_run, folder, root)
            folders.clear()
        else:
            for path in series_among([folder / n for n in sorted(files) if n[0] != "."]):
                apart = len(folder.name) < 3 and folder != root and _BY_CHANNEL.fullmatch(path.name)
                series[folder.parent if apart else folder].append(path)
        seen.add(real)
    return found | {f: partial(records_of_files, f, paths, root) for f, paths in series.items()}


def _refuse(message: str) -> list[Record | LeftOut]:
    raise InputError(message)
