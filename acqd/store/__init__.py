"""The run folder: raw samples and everything else that a run leaves. See docs/reference/run-folder.md."""
