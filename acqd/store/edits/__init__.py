"""What is learnt only after a run. It lies beside the samples, and `EditedRun` applies it."""

from acqd.store.edits.edit import Edit
from acqd.store.edits.run import EditedRun, is_part, parts_at

__all__ = ["Edit", "EditedRun", "is_part", "parts_at"]
