"""What a survey needs to know of a run or of a logger's files, before it reads their samples."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from acqd.estimate.sounding import Site
from acqd.formats.series.setup import Setup
from acqd.survey.campaign.times import Times


@dataclass(frozen=True, kw_only=True)
class Record:
    """A run, a part of a split run, or the files that a logger wrote at one place."""

    label: str
    """Its place in the survey's folder."""
    folder: Path
    site: Site
    times: Times
    channels: frozenset[str]
    rates_hz: tuple[Fraction, ...]
    identity: str
    """Its copies have the same."""
    fingerprint: str
    """Changes with anything that changes its result."""
    stored: int
    """Samples, or bytes of files, to tell the fuller of two copies."""
    edited_s: float = 0.0
    """The time of its last edit."""
    as_reference: str = ""
    """How its edits want a reference to be transformed."""
    settled: bool = False
    """Whether an edit names its reference, or wants none."""
    referenced_live: bool = False
    files: tuple[str, ...] = ()
    setup: Setup | None = None
    """Only a logger's files have one."""

    @property
    def rate_hz(self) -> float:
        return float(max(self.rates_hz, default=0))


class LeftOut(NamedTuple):
    label: str
    why: str
    name: str = ""
    """Of the site, if the record could be read."""
    failed: bool = False
    short: bool = False


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="replace")).hexdigest()[:24]


def stamps(paths: Iterable[Path]) -> list[tuple[str, int, int]]:
    """What changes when one of these files does."""
    return [(p.name, (stat := p.stat()).st_size, stat.st_mtime_ns) for p in sorted(paths)]


def label_of(path: Path, root: Path) -> str:
    return root.name if path == root else path.relative_to(root).as_posix()
