"""Spares a process work for its memory that gains it nothing."""

import gc

import numpy as np

_NEW_OBJECTS = 10_000
"""Between two searches for cycles. Python's own 700 suit programs that make many."""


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
    gc.set_threshold(_NEW_OBJECTS)
