"""Writing files so that a power cut leaves the old content or the new, never a mixture."""

import os
from pathlib import Path


def sync_folder(folder: Path) -> None:
    """Make the folder's list of names durable."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def draft_of(path: Path) -> Path:
    """Where to prepare `path`. The name is hidden, so that nobody lists or fetches it."""
    return path.with_name(f".draft-{path.name}")


def adopt_draft(path: Path) -> None:
    with draft_of(path).open("rb") as file:
        os.fsync(file.fileno())
    draft_of(path).replace(path)
    sync_folder(path.parent)


def write_atomically(path: Path, content: bytes) -> None:
    try:
        draft_of(path).write_bytes(content)
        adopt_draft(path)
    finally:
        draft_of(path).unlink(missing_ok=True)
