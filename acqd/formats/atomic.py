"""Writing a file so that a reader, or a power cut, finds the old one or the new one."""

import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from acqd.errors import InputError


def sync(path: Path) -> None:
    """Forces a file, or the list of names in a folder, onto the disk."""
    windows = sys.platform == "win32"  # it opens no folder, and flushes only what it may write
    if windows and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if windows else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft beside `path`, which takes its place if the block ends without an error."""
    draft = path.with_name(f".draft-{secrets.token_hex(4)}{path.suffix.lower()}")
    try:
        yield draft
        sync(draft)
        draft.replace(path)
        sync(path.parent)
    except OSError as error:
        if error.filename in (None, str(draft)):
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def make_folder(path: Path) -> None:
    """Makes sure of a folder for results before the work begins."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{path}: this is a file; name a folder for the results") from None
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder: {error.strerror}") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: this folder cannot be written to")
