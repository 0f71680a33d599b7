"""The soundings that a path stands for, wherever acqd or another program left them."""

from pathlib import Path

from acqd.errors import InputError
from acqd.estimate.sounding import Site, Sounding
from acqd.formats.soundings.files import read_sounding
from acqd.store import index
from acqd.store.reader import Run
from acqd.store.verify import find_runs


def find_soundings(path: Path) -> list[Path]:
    """A file or run itself; else a folder's EDI files, or its XML files, or the runs under it."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder")
    if not path.is_dir() or index.is_run(path):
        return [path]
    for suffix in (".edi", ".xml"):
        if files := sorted(p for p in path.glob("[!.]*") if p.suffix.lower() == suffix):
            return files
    try:
        return find_runs(path)
    except InputError:
        raise InputError(f"{path} holds no .edi or .xml file and no run folder") from None


def load_sounding(path: Path) -> tuple[Sounding | None, Site]:
    """Of a file or a run folder. A run may have none yet."""
    if not path.is_dir():
        return read_sounding(path)
    run = Run(path)
    return run.sounding(), run.site
