"""The run folder: raw samples and all else that a run leaves (docs/reference/run-folder.md)."""
