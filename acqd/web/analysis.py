"""Phase tensor and strike, worked out only for the stations that someone is looking at."""

import asyncio
import json
import time

import structlog

from acqd.analysis import descriptions, records
from acqd.analysis.site import SiteAnalysis
from acqd.bus import topics
from acqd.bus.impedance import Impedance
from acqd.collector.analysis_publisher import MOST_PERIODS
from acqd.collector.round_robin import RoundRobin
from acqd.estimate.sounding import REASONS, Site
from acqd.web.history import Entry, History

MEANING = "meaning"
REST = 10
"""Seconds of rest for each second of work, since the page may share a station's computer."""

log = structlog.get_logger()


class AnalysisWorker(RoundRobin[History]):
    """Adds a `meaning` entry to a history whose sounding is newer than its last one."""

    def __init__(self) -> None:
        super().__init__(_interpret, REST)


async def _interpret(history: History) -> float:
    if not (sounding := _unexplained(history)):
        return 0.0
    payload, cpu_s = await asyncio.to_thread(_explain, sounding)
    history.add(MEANING, payload)
    return cpu_s


def _unexplained(history: History) -> Entry | None:
    explained = [json.loads(entry.payload)["of"] for entry in history.of_kind(MEANING)]
    return next((e for e in history.of_kind(topics.IMPEDANCE) if e.number not in explained), None)


def _explain(sounding: Entry) -> tuple[bytes, float]:
    """The payload, and the CPU seconds that it took."""
    began_s = time.thread_time()
    try:
        meaning = _meaning(Impedance.decode(sounding.payload))
    except Exception as error:  # one odd sounding must not end the work for all stations
        log.warning("cannot analyse a sounding", reason=str(error))
        meaning = {"findings": [("Analysis", f"failed: {str(error)[:200]}")], "tensor": None}
    return json.dumps(
        meaning | {"of": sounding.number, "advice": REASONS}
    ).encode(), time.thread_time() - began_s


def _meaning(impedance: Impedance) -> records.Record:
    if not impedance.periods:
        return {"findings": [], "tensor": None}
    if len(impedance.periods) > MOST_PERIODS:
        raise ValueError(f"it has more than {MOST_PERIODS} periods")
    one = SiteAnalysis(impedance.sounding(), impedance.site or Site(name=impedance.station))
    findings = [("Dimension", descriptions.dimension(one))]
    if not one.has_impedance:
        return {"findings": findings, "tensor": None}
    moot = (
        " (of little meaning, since the site is 1D)" if one.strike and one.dimension == "1D" else ""
    )
    columns = vars(one.phase_tensor) | {"period_s": one.sounding.period_s}
    return {
        "findings": [*findings, ("Strike", descriptions.strike(one.strike) + moot)],
        "tensor": {name: list(map(records.plain, values)) for name, values in columns.items()},
    }
