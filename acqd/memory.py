"""Spares a process work for its memory that gains it nothing."""

import gc

import numpy as np


def keep_freed_memory() -> None:
    """Spares a quarter of a replay's time, which would go into faulting the same pages in again.

    glibc hands free memory back to the system once it exceeds twice the largest block that it has
    seen freed. This block is never touched, so it costs nothing.
    """
    np.empty(24 << 20, dtype=np.uint8)


def settle_in() -> None:
    """For a daemon that has started. Searching all its modules for garbage would stall it."""
    keep_freed_memory()
    gc.freeze()
