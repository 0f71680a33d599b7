"""The settings that were in force, which commands and the gain search move away from the file's."""

from dataclasses import asdict
from typing import Any

from acqd.store.edits.run import EditedRun
from acqd.store.reader import Run


def in_force(run: EditedRun) -> dict[str, Any]:
    """At the end of the part, before any edit. Shaped like the station file."""
    settings, recorded = dict(run.settings), Run(run.path)
    states = run.records("state")
    early = [state for state in states if state.time.timestamp() < run.corrections.stop_s]
    for state in (early or states[:1])[-1:]:
        for key in ("channels", "bands"):
            filed = settings.get(key, {})
            settings[key] = {n: filed.get(n, {}) | v for n, v in state.data.get(key, filed).items()}
    if states and "jobs" in (schedule := states[0].data.get("schedule", {})):
        settings["jobs"] = schedule["jobs"]  # later records hold only those that are left
    site = {k: v for k, v in (run.latest("site") or {}).items() if k not in ("start", "end")}
    return settings | {"site": site, "processing": asdict(recorded.processing)}
