"""Asks one station for whatever the collector has missed."""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar

import structlog
from pydantic import Field, ValidationError

from acqd.bus.commander import Commander
from acqd.bus.health import Status
from acqd.bus.impedance import Impedance
from acqd.bus.messages import Part, Reply
from acqd.bus.topics import Name
from acqd.collector.database import LARGEST_NUMBER, Gap, SpectraDatabase
from acqd.errors import AcqdError

POLL_S = 1.0
LONGEST_PAUSE_S = 60.0
ARRIVAL_S = 120.0
"""How long a message that the station has sent again may take."""
QUICK_S = 5.0
MOST_AT_ONCE = 256
MOST_AHEAD = 1000
"""A status may count this many messages that the station has not stored yet."""

log = structlog.get_logger()
_P = TypeVar("_P", bound=Part)
_Number = Annotated[int, Field(ge=0, le=LARGEST_NUMBER)]


class RefusedError(AcqdError):
    """The station is there, but will not or cannot answer this request."""


class _Era(NamedTuple):
    """When any of this changes, runs may have come or gone unseen."""

    session: int
    run: str | None
    state: str
    instance: str | None = None
    replacements: int = 0


class _Run(Part):
    run: str
    recorded_as: Name | None = None
    """Missing for a run that cannot be read."""


class _Runs(Part):
    runs: list[_Run]


class _Resent(Part):
    sent: list[_Number]
    oldest: _Number | None = None
    newest: _Number | None


class Backfill:
    """Has one request open at a time, so that catching up never swamps a poor link."""

    def __init__(
        self,
        station: str,
        requests: Commander,
        database: SpectraDatabase,
        keep_final: Callable[[Impedance], None],
        can_be_asked: Callable[[], bool],
    ) -> None:
        """`station` is its label in the database, which for a twin is more than its name."""
        self.fetching: str | None = None
        """The run whose spectra are awaited."""
        self._name, self._can_be_asked = station.partition("~")[0], can_be_asked
        self.arrived = asyncio.Event()
        """To be set whenever the database has taken spectra of this station."""
        self._station, self._requests, self._database = station, requests, database
        self._keep_final = keep_final
        self._era = _Era(0, None, "offline")
        self._surveyed = self._era
        self._overdue: set[tuple[str, int]] = set()
        self._at_once = 1
        """Messages to ask for. It doubles while they come quickly."""

    def note(self, status: Status, session: int) -> None:
        replacements = self._database.replacements
        self._era = _Era(session, status.run, status.state, status.instance, replacements)
        if status.run:
            self._database.expect(self._station, status.run, status.spectra)

    async def run(self) -> None:
        pause_s = POLL_S
        while True:
            await asyncio.sleep(pause_s)
            try:
                await self._catch_up()
                pause_s = POLL_S
            except (AcqdError, sqlite3.Error) as error:
                log.warning("cannot fill gaps yet", station=self._station, reason=str(error))
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    async def _catch_up(self) -> None:
        tried: set[tuple[str, int]] = set()
        refusal: RefusedError | None = None
        while self._era.state != "offline" and self._can_be_asked():
            if (era := self._era) != self._surveyed:
                await self._survey(era.run)
                self._surveyed = era
            gaps = {(gap.run, gap.first): gap for gap in self._database.gaps(self._station)}
            # The tail of a run is asked for only once it has stopped arriving by itself.
            due = (key for key in gaps if not gaps[key].trailing or key in self._overdue)
            if not (key := next((key for key in due if key not in tried), None)):
                self._overdue = set(gaps)
                break
            tried.add(key)
            try:
                await self._fill(gaps[key])
            except RefusedError as error:  # one damaged run must not hold up the others
                refusal = error
            finally:
                self.fetching = None
        if refusal:
            raise refusal

    async def _survey(self, current: str | None) -> None:
        """Finds runs that began, ended or were deleted unseen."""
        known = self._database.gaps(self._station)
        listed = (await self._ask(_Runs, "runs")).runs
        # A folder that was copied or renamed holds messages under another name than its own.
        runs = sorted(entry.run for entry in listed if entry.recorded_as == entry.run)
        for run in {gap.run for gap in known}.difference(entry.run for entry in listed):
            while gaps := [gap for gap in self._database.gaps(self._station) if gap.run == run]:
                self._give_up(gaps[0], gaps[0].last)
        for run in sorted(set(runs) - self._database.ended_runs(self._station) - {current}):
            # Numbers begin at 1, so this sends nothing but tells the newest.
            reply = await self._send("spectra", run=run, first=0, last=0)
            if not reply.ok:
                continue
            newest = self._parse(_Resent, reply.result).newest or 0
            reply = await self._send("impedance", run=run)
            if reply.ok:  # a short run has none
                self._keep_final(self._parse(Impedance, reply.result))
            self._database.expect(self._station, run, newest, ended=run != runs[-1])

    async def _fill(self, gap: Gap) -> None:
        at_once, began_s = self._at_once, time.monotonic()
        self._at_once = max(at_once // 2, 1)
        last = min(gap.last, gap.first + at_once - 1)
        self.fetching = gap.run
        resent = await self._ask(_Resent, "spectra", run=gap.run, first=gap.first, last=last)
        sent = sorted(number for number in resent.sent if gap.first <= number <= last)
        if gap.trailing and (resent.newest or 0) < gap.first and gap.last - gap.first > MOST_AHEAD:
            self._database.retract(gap)
        gone = max(min(last, resent.newest or 0), (resent.oldest or 0) - 1)
        self._give_up(gap, sent[0] - 1 if sent else min(gap.last, gone))
        for number in sent:
            try:
                async with asyncio.timeout(ARRIVAL_S):
                    while not self._database.holds(gap.station, gap.run, number):
                        self.arrived.clear()
                        await self.arrived.wait()
            except TimeoutError:
                raise AcqdError(f"spectra {number} of {gap.run} did not arrive") from None
        if time.monotonic() - began_s < QUICK_S:
            self._at_once = min(2 * at_once, MOST_AT_ONCE)

    def _give_up(self, gap: Gap, last: int) -> None:
        if last >= gap.first and (lost := self._database.give_up(gap, last)):
            log.warning("spectra are lost", station=gap.station, run=gap.run, messages=lost)

    async def _send(self, command: str, **args: Any) -> Reply:
        if self._era.instance:
            args["instance"] = self._era.instance
        reply = await self._requests.send(self._name, command, args)
        if not self._can_be_asked():
            raise AcqdError("the reply may be a twin's")
        return reply

    async def _ask(self, model: type[_P], command: str, **args: Any) -> _P:
        reply = await self._send(command, **args)
        if not reply.ok:
            raise RefusedError(f"{command} was refused: {reply.error}")
        return self._parse(model, reply.result)

    @staticmethod
    def _parse(model: type[_P], result: Any) -> _P:
        try:
            return model.model_validate(result)
        except ValidationError as error:
            raise AcqdError(f"unexpected reply: {error}") from None
