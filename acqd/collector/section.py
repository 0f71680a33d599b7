"""Keeps the section of the collected sites current, and publishes it."""

import asyncio
import json
import multiprocessing
import os
import signal
import time
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from multiprocessing.connection import Connection as Pipe
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import structlog

from acqd.analysis.descriptions import printable
from acqd.bus import section
from acqd.bus.connection import Connection
from acqd.bus.section import Section
from acqd.collector.round_robin import RoundRobin
from acqd.errors import AcqdError
from acqd.formats.soundings.files import read_sounding

if TYPE_CHECKING:
    from acqd.modelling.fit import Fit

REST = 4
"""Seconds of rest for each second of CPU, since a live sounding changes all the time."""
FAILED_S = 15.0
"""The work that a process which died is taken to have done."""

log = structlog.get_logger()


@dataclass(frozen=True)
class Wanted:
    sites: str
    """A pattern for their names, in any case."""
    draw: Callable[["Fit", Path], None]
    """Saves section.png in that folder. It is called in another process."""


class SectionKeeper(RoundRobin[None]):
    """Inverts in a process of its own, which gives its memory back and can be ended at once."""

    def __init__(self, bus: Connection, folder: Path, wanted: Wanted) -> None:
        super().__init__(self._update, REST)
        self._bus, self._folder, self._wanted = bus, folder, wanted

    def changed(self) -> None:
        self.offer("", None)

    async def _update(self, _: None) -> float:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe(duplex=False)
        process = context.Process(target=_work, args=(self._folder, self._wanted, theirs))
        try:
            with theirs:
                process.start()
            made, cpu_s = await asyncio.to_thread(_answer, ours)
        except (EOFError, OSError):
            made = Section(problem="the inversion has failed, or has run out of memory")
            cpu_s = FAILED_S
        finally:
            if process.pid:
                process.kill()
                process.join()
        log.info("section", sites=len(made.sites), misfit=made.misfit, problem=made.problem)
        self._bus.publish(section.TOPIC, made, retain=True)
        return cpu_s


def _answer(pipe: Pipe) -> tuple[Section, float]:
    with pipe:
        payload, cpu_s = pipe.recv()
    return Section.decode(payload), cpu_s


def _work(folder: Path, wanted: Wanted, pipe: Pipe) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the collector ends it
    if hasattr(os, "nice"):
        os.nice(10)
    pipe.send((current(folder, wanted).encode(), time.process_time()))


def current(folder: Path, wanted: Wanted) -> Section:
    from acqd.survey.modelling import keep_current

    out, (files, cautions) = folder / "section", _one_for_each_site(folder, wanted.sites)
    try:
        if fit := keep_current(files, out, lambda step: None):
            wanted.draw(fit, out)
        found = json.loads((out / "fit.json").read_bytes())
        return Section(
            sites=[site["name"] for site in found["sites"]],
            misfit=found["misfit"],
            cautions=[*found["cautions"], *cautions],
            png=b64encode((out / "section.png").read_bytes()),
        )
    except (AcqdError, OSError) as error:
        return Section(problem=str(error), cautions=cautions)


def _one_for_each_site(folder: Path, pattern: str) -> tuple[list[Path], list[str]]:
    """The run with the most periods that are not poor, and what must be said of the choice."""
    from acqd.survey.campaign.sites import name_key

    runs: dict[str, list[tuple[int, str, Path, str]]] = {}
    unusable: dict[str, str] = {}
    for path in sorted(folder.glob("runs/*/[!.]*.edi")):
        try:
            sounding, site = read_sounding(path)
        except (AcqdError, OSError) as error:
            unusable[str(path)] = f"left out: {error}"
            continue
        key, name = name_key(site.name), printable(site.name)
        if not fnmatchcase(key, name_key(pattern)) or np.isnan(sounding.z).all():
            continue
        if site.latitude_deg is None or site.longitude_deg is None:
            unusable[key] = f"{name} is left out, since it has no position"
        else:
            usable = len(sounding) - sounding.quality.count("poor")
            runs.setdefault(key, []).append((usable, path.stem, path, name))
    chosen = {key: max(each) for key, each in runs.items()}
    cautions = [text for key, text in unusable.items() if key not in runs]
    cautions += [
        f"{name} has {len(runs[key])} runs, of which only {run} is used"
        for key, (_, run, _, name) in chosen.items()
        if len(runs[key]) > 1
    ]
    return [path for _, _, path, _ in chosen.values()], cautions
