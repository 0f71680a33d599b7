"""What a station may ask of its disk, and how the disk stands."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from acqd.errors import InputError

Disk = Literal["ok", "low", "full"]
PAGE_BYTES = 4096


@dataclass(frozen=True, kw_only=True)
class DiskPolicy:
    warn_free_mb: float = 2000.0
    reserve_mb: float = 200.0
    """With less than this free, raw samples are no longer stored; the rest is kept for results."""
    sync_s: float = 2.0
    """A power cut loses at most the samples of this many seconds."""

    def __post_init__(self) -> None:
        if not (self.reserve_mb >= 0 and self.warn_free_mb >= 0):
            raise InputError("warn_free_mb and reserve_mb must not be negative")
        if not 1 <= self.sync_s <= 3600:
            raise InputError("sync_s must lie between 1 and 3600")

    def judge(self, free_mb: float, before: Disk) -> Disk:
        # Recovery needs a margin, or the state would flap around each limit.
        if free_mb < self.reserve_mb * (1.25 if before == "full" else 1):
            return "full"
        return "low" if free_mb < self.warn_free_mb * (1 if before == "ok" else 1.05) else "ok"


@dataclass(frozen=True, kw_only=True)
class StorageStatus:
    stored_until: Mapping[str, int] = field(default_factory=dict)
    """For each stream, the number after its last sample that would survive a power cut."""
    stored_until_s: float | None = None
    """The latest of those, in seconds since the Unix epoch."""
    free_mb: float = 0.0
    disk: Disk = "ok"
    error: str | None = None
    """Why the last attempt to write samples failed."""


class Allowance:
    """Spaces out the saving of something that can be made again, to spare a flash card.

    What it may write is a share of the samples' size and a share of what the syncs write.
    """

    SAMPLE_SHARE, SYNC_SHARE, LEAST_BYTES_PER_S = 0.08, 0.06, 30.0

    def __init__(self, policy: DiskPolicy, now_s: float, credit_bytes: float) -> None:
        self._bytes_per_s = max(
            self.SYNC_SHARE * PAGE_BYTES / policy.sync_s, self.LEAST_BYTES_PER_S
        )
        self._began_s, self._spent_bytes = now_s, -credit_bytes

    def permits(self, now_s: float, sample_bytes: int) -> bool:
        earned = self._bytes_per_s * (now_s - self._began_s) + self.SAMPLE_SHARE * sample_bytes
        return self._spent_bytes <= earned

    def spend(self, files: Iterable[Path]) -> None:
        """For files that were just replaced, each with some pages of the file system's own."""
        for file in files:
            with suppress(OSError):
                self._spent_bytes += file.stat().st_size + 5 * PAGE_BYTES
