"""Gains, self test and calibration in a running station. It lives on the event loop."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import structlog
from pydantic import BaseModel, ValidationError

from acqd.bus import commands
from acqd.bus.jobs import streams_of
from acqd.errors import AcqdError, InputError
from acqd.formats.atomic import replacing
from acqd.hal import BandSetup, DeviceError, Instrument
from acqd.station.checkout.bench import Bench
from acqd.station.checkout.calibration import Calibrated, Calibration, calibrate
from acqd.station.checkout.gains import Gains, set_gains
from acqd.station.checkout.report import Check, SelfTest, polarity_checks
from acqd.station.checkout.rerange import Change, OriginalGains, Reranger
from acqd.station.checkout.selftest import clock_check, self_test
from acqd.station.checkout.supervisor import Supervisor
from acqd.station.clock.keeper import Timekeeper
from acqd.station.config.in_force import InForce
from acqd.station.config.settings import CheckoutSettings
from acqd.station.config.station_file import setups_of
from acqd.station.recording.acquisition import Acquisition
from acqd.station.recording.recorder import Recorder
from acqd.station.recording.session import Session

T = TypeVar("T")
Wanted = Callable[[], bool]
TRIES = 3

log = structlog.get_logger()


class _Kept(BaseModel):
    """The content of `selftest.json`. Another fingerprint means another installation."""

    fingerprint: str
    test: SelfTest


class Checkout:
    def __init__(
        self,
        in_force: InForce,
        folder: Path,
        acquisition: Acquisition,
        keeper: Timekeeper,
        recorder: Recorder,
    ) -> None:
        self._in_force = in_force
        self._acquisition, self._keeper, self._recorder = acquisition, keeper, recorder
        self.handlers: dict[type[commands.Arguments], Callable[[Any], Awaitable[Any]]] = (
            dict.fromkeys(
                (commands.RunSelfTest, commands.AutoGain, commands.Calibrate), self.execute
            )
        )
        self._calibration_file = folder / "calibration.json"
        self._test_file = folder / "selftest.json"
        self._supervisor = Supervisor(acquisition, self._review, self._reranged, self._resumed)
        self._tasks: set[asyncio.Task[None]] = set()
        self._measuring, self._closing = 0, False
        self._announced: set[tuple[str, tuple[str, ...]]] = set()
        self._test: SelfTest | None = None
        self._unreadable: str | None = None
        with contextlib.suppress(OSError, ValidationError):
            kept = _Kept.model_validate_json(self._test_file.read_bytes())
            self._test = kept.test if kept.fingerprint == self._fingerprint else None
        try:
            self._supervisor.use(Calibration.read(self._calibration_file))
        except InputError as error:  # a day on nominal responses is better than a day lost
            self._unreadable = f"{error}; nominal responses are used until you calibrate again"

    @property
    def _settings(self) -> CheckoutSettings:
        return self._in_force.settings.checkout

    @property
    def _fingerprint(self) -> str:
        return self._in_force.settings.fingerprint

    @property
    def test(self) -> SelfTest | None:
        """The latest of this installation."""
        return self._test

    def forget(self) -> None:
        """The station has been set up anew, so its self test no longer holds."""
        self._test = None

    @property
    def measuring(self) -> bool:
        return self._measuring > 0

    def warnings(self) -> list[str]:
        found = [check.message for check in self._troubles()]
        if self._test and self._test.verdict == "fault":
            found.append(f"at {self._test.time:%Y-%m-%d %H:%M} UTC {self._test.summary}")
        return found

    def begin(self, session: Session) -> None:
        """For a new run or a resumed one."""
        self._announced = set()
        if session.recorded_s:
            with contextlib.suppress(ValidationError):
                originals = OriginalGains.model_validate(session.writer.run.latest("ranging"))
                self._supervisor.reranger = Reranger(originals)
        elif self._settings.autogain or self._settings.selftest:
            self._recorder.machine.move("prepare")
            task = asyncio.create_task(self._prepare(session))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        self._supervisor.may_rerange = lambda: (
            self._settings.rerange
            and self._recorder.session is session
            and not (self._recorder.preparing or self.measuring)
        )
        if (originals := self._supervisor.reranger.originals).homes:
            self._record("ranging", originals)
        if self._test:
            self._record("selftest", self._test)
        if self._supervisor.calibration.curves:
            self._record("calibration", self._supervisor.calibration)

    async def close(self) -> None:
        self._closing = True
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def execute(self, arguments: commands.Measure) -> Any:
        if self._recorder.preparing:
            raise AcqdError("the new run is waiting for its gains or self test: try again soon")
        if isinstance(arguments, commands.RunSelfTest):
            return (await self._self_test(arguments)).model_dump(mode="json")
        if isinstance(arguments, commands.AutoGain):
            gains = await self._autogain(arguments)
            return {"summary": gains.summary, **asdict(gains)}
        assert isinstance(arguments, commands.Calibrate)
        done = await self._calibrate(arguments)
        return {"summary": done.summary, "deviations": list(map(asdict, done.deviations))}

    async def _prepare(self, session: Session) -> None:
        def wanted() -> bool:
            return self._recorder.session is session

        try:
            if self._settings.autogain:
                await self._try(
                    "automatic gain", partial(self._autogain, commands.AutoGain(), wanted)
                )
            if self._settings.selftest:
                test = partial(self._self_test, commands.RunSelfTest(), wanted)
                await self._try("the self test", test)
            await self._supervisor.next_samples()  # or the jobs would count the time that this took
        finally:
            if wanted():
                self._recorder.machine.move("ready")

    async def _try(self, what: str, step: Callable[[], Awaitable[object]]) -> None:
        """Whatever goes wrong, the run must begin."""
        for left in reversed(range(TRIES)):
            await self._supervisor.next_samples()
            try:
                await step()
                return
            except _Cancelled:
                return
            except Exception as error:
                if not isinstance(error, AcqdError | OSError):
                    log.exception("a check before the run failed")
                if not (left and isinstance(error, DeviceError)):
                    self._recorder.announce("warning", f"the run begins without {what}: {error}")
                    return

    async def _autogain(self, arguments: commands.AutoGain, wanted: Wanted | None = None) -> Gains:
        acquisition, chosen = self._acquisition, self._bands(arguments)
        headroom = arguments.headroom or self._settings.headroom

        def measure(bench: Bench) -> Gains:
            gains, acquisition.bands = set_gains(bench, acquisition.bands, chosen, headroom)
            self._supervisor.reranger = Reranger()
            return gains

        gains = await self._measure("automatic gain", measure, wanted)
        self._recorder.announce("autogain", gains.summary)
        for warning in gains.warnings:
            self._recorder.announce("warning", warning)
        self._record("ranging", OriginalGains())
        self._recorder.save()
        return gains

    async def _self_test(
        self, arguments: commands.RunSelfTest, wanted: Wanted | None = None
    ) -> SelfTest:
        bands = self._bands(arguments)
        known = self._supervisor.calibration, arguments.seconds, self._keeper.health.drift_ppm
        test = self._test = await self._measure(
            "a self test", lambda bench: self_test(bench, bands, *known), wanted
        )
        self._record("selftest", test)
        self._recorder.announce("selftest", test.summary, verdict=test.verdict)
        for check in test.checks:
            if check.is_trouble:
                self._announce(check)
        kept = _Kept(fingerprint=self._fingerprint, test=test).model_dump_json(indent=1)

        def keep() -> None:
            with replacing(self._test_file) as draft:
                draft.write_text(kept, encoding="utf-8")

        try:
            await asyncio.to_thread(keep)
        except OSError as error:
            self._recorder.announce("warning", f"the self test is not kept for a restart: {error}")
        return test

    async def _calibrate(self, arguments: commands.Calibrate) -> Calibrated:
        bands = self._bands(arguments)

        def measure(bench: Bench) -> Calibrated:
            done = Calibrated(Calibration(), [])
            if not arguments.clear:
                done = calibrate(bench, bands, self._supervisor.calibration)
            if self._unreadable and self._calibration_file.exists():
                self._calibration_file.replace(self._calibration_file.with_suffix(".unreadable"))
            done.calibration.write(self._calibration_file)
            self._supervisor.use(done.calibration)
            return done

        done = await self._measure("calibration", measure)
        self._unreadable = None
        self._record("calibration", done.calibration)
        self._recorder.announce("calibration", done.summary)
        return done

    async def _measure(
        self, what: str, measure: Callable[[Bench], T], wanted: Wanted | None = None
    ) -> T:
        acquisition = self._acquisition

        def alive() -> None:
            acquisition.worker.progress()
            if self._closing or (wanted and not wanted()):
                raise _Cancelled(f"{what} was cancelled")

        def errand(instrument: Instrument) -> T:
            alive()
            self._supervisor.interrupted_for = what
            return measure(Bench(instrument, alive))

        self._measuring += 1
        try:
            return await acquisition.use(errand)
        finally:
            self._measuring -= 1

    def _bands(self, arguments: commands.Measure) -> dict[str, BandSetup]:
        bands, jobs = self._acquisition.bands, self._recorder.jobs
        usual = [self._acquisition.band, *(band for job in jobs for band in job.bands)]
        names = [name for band in arguments.bands or usual for name in streams_of(band)]
        return {name: setups_of(name, bands)[name] for name in names}

    def _troubles(self) -> list[Check]:
        checks = [*self._supervisor.checks(), clock_check(self._keeper.health.drift_ppm)]
        if (session := self._recorder.session) and (sounding := session.results.sounding):
            checks += polarity_checks(sounding)
        if self._unreadable:
            checks.append(Check.of("calibration", "warning", self._unreadable))
        return [check for check in checks if check.is_trouble]

    def _review(self) -> None:
        """Each trouble goes into the run's log once; the status shows it while it lasts."""
        for check in self._troubles():
            if (check.name, check.channels) not in self._announced:
                self._announce(check)

    def _announce(self, check: Check) -> None:
        self._announced.add((check.name, check.channels))
        self._recorder.announce("warning", check.message, check=check.name, channels=check.channels)

    def _reranged(self, changes: list[Change], originals: OriginalGains) -> None:
        for change in changes:
            first, second, buck_out_mv = change.new.setting
            self._recorder.announce(
                "rerange",
                change.message,
                stream=change.stream,
                channel=change.channel,
                conditioner_gain=first,
                filter_gain=second,
                buck_out_mv=buck_out_mv,
            )
        self._record("ranging", originals)
        self._recorder.save()

    def _resumed(self, cause: str, seconds: float) -> None:
        if (
            (session := self._recorder.session)
            and session.recorded_s
            and not self._recorder.preparing
        ):
            message = f"recording stood still for {seconds:.3g} s, for {cause}"
            self._recorder.announce("gap", message, seconds=seconds)

    def _record(self, kind: str, content: BaseModel) -> None:
        self._recorder.record(kind, content.model_dump(mode="json"))


class _Cancelled(AcqdError):
    pass
