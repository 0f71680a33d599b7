"""The commands that a station takes, as the models of their arguments."""

import difflib
from collections.abc import Collection
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from acqd.bus.jobs import Job
from acqd.bus.site import SiteSettings
from acqd.bus.topics import Name
from acqd.errors import InputError
from acqd.estimate.settings import Estimator, Processing
from acqd.hal.settings import BandSetup, ChannelSettings, Settings
from acqd.validation import describe

FETCH_BYTES = 256 << 10
_CLEANING = {"remove_mains", "repair"}

Model = TypeVar("Model", bound=BaseModel)
Number = Annotated[int, Field(ge=0, lt=1 << 53)]
Limit = Annotated[float, Field(ge=0)] | None
Headroom = Annotated[float, Field(ge=1.5, le=1000)]
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class Arguments(Settings):
    model_config = ConfigDict(use_attribute_docstrings=True, coerce_numbers_to_str=True)

    changes: ClassVar[bool] = True
    """Such commands are executed in turn, and only once for an id."""
    patience_s: ClassVar[float] = 30.0
    """How long a client should wait for the reply."""


class Query(Arguments):
    changes: ClassVar[bool] = False


class Start(Arguments, Job):
    """Begin a run: of the station's job list, of `jobs`, or of one job given by the other keys."""

    bands: Annotated[tuple[str, ...], OneOrMore] = Field(default=(), max_length=64)
    """By default, the band that is running."""
    jobs: tuple[Job, ...] | None = Field(default=None, min_length=1, max_length=64)

    @model_validator(mode="after")
    def _is_one_or_the_other(self) -> Self:
        if self.jobs and self.model_fields_set != {"jobs"}:
            raise ValueError("give either `jobs` or the keys of one job")
        return self

    def job_list(self, usual: tuple[Job, ...], band: str) -> tuple[Job, ...]:
        if self.jobs or (usual and not self.model_fields_set):
            return self.jobs or usual
        keys = self.model_dump(exclude={"jobs"}) | {"bands": self.bands or (band,)}
        return (Job.model_validate(keys),)


class Stop(Arguments):
    """End the run, and write its results."""


class Pause(Arguments):
    """Suspend processing. Samples are still stored."""


class Resume(Arguments):
    """Process all that was stored during the pause, and go on."""


class GetStatus(Query):
    """The same as the `status` topic."""


class GetSettings(Query):
    """The channels, bands and processing in force."""


class Change(Arguments):
    name: str

    @property
    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True, exclude={"name", "switch"})

    def applied_to(self, settings: Model) -> Model:
        return type(settings).model_validate(_merged(settings.model_dump(), self.given))


class SetBand(Change, BandSetup):
    """Change any keys of a band, and switch to it for the rest of the job."""

    switch: bool = True


class SetChannel(Change, ChannelSettings):
    """Change any keys of a channel, such as `conditioner.gain`."""


class SetSite(Arguments, SiteSettings):
    """Say where the station stands. A new name is a new site, without the old position or notes."""

    correction: bool = False
    """Rename the site, also in the run that is being recorded: it is not a new one."""

    @property
    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True, exclude={"correction"})


class SetProcessing(Arguments):
    """Change cleaning, cutoffs and set sizes, at one level or at all. Null restores a default."""

    estimator: Estimator | None = None
    remove_mains: bool | None = None
    repair: bool | None = None
    level: int | None = Field(default=None, ge=0, lt=48)
    set_windows: int | None = None
    e_min: Limit = None
    e_max: Limit = None
    h_min: Limit = None
    h_max: Limit = None

    @model_validator(mode="after")
    def _cleans_all_levels(self) -> Self:
        if self.level is not None and self.model_fields_set & _CLEANING:
            raise ValueError("remove_mains and repair act before the cascade, so take no level")
        return self

    def applied_to(self, old: Processing) -> Processing:
        limits = self.model_dump(exclude_unset=True, include={"e_min", "e_max", "h_min", "h_max"})
        stages = self.model_dump(exclude_unset=True, include=_CLEANING)
        stages = {key: getattr(Processing, key) if on is None else on for key, on in stages.items()}
        new = replace(old, estimator=self.estimator or old.estimator, **stages)
        if limits and self.level is None:
            new = replace(new, cutoffs=replace(old.cutoffs, **limits))
        elif limits and self.level is not None:
            cutoffs = replace(old.cutoffs_at(self.level), **limits)
            new = replace(new, level_cutoffs=old.level_cutoffs | {self.level: cutoffs})
        if "set_windows" not in self.model_fields_set:
            return new
        if self.level is None:
            return replace(new, set_windows=self.set_windows)
        sizes = old.level_set_windows | {self.level: self.set_windows}
        return replace(new, level_set_windows={k: n for k, n in sizes.items() if n is not None})


class Estimate(Query):
    """A sounding now, from another estimator or from chosen coherence bins."""

    estimator: Estimator | None = None
    bins: Annotated[tuple[Annotated[int, Field(ge=0, le=9)], ...], OneOrMore] = ()
    single_site: bool = False


class Measure(Arguments):
    patience_s: ClassVar[float] = 3600

    bands: Annotated[tuple[str, ...], OneOrMore] = Field(default=(), max_length=64)
    """By default, those of the jobs and the one that is running."""


class RunSelfTest(Measure):
    """Test the installation, and say what to inspect. A run is interrupted meanwhile."""

    seconds: float = Field(default=20, ge=5, le=600)
    """How long to listen. Longer finds slower drift and weaker signals."""


class AutoGain(Measure):
    """Set gains and buck-outs to suit the signals. A run is interrupted meanwhile."""

    headroom: Headroom | None = None
    """In place of the station file's."""


class Calibrate(Measure):
    """Measure the electronics with injected tones, and correct for them from now on."""

    clear: bool = False
    """Measure nothing, and return to the nominal responses in all bands."""


class Note(Arguments):
    """Add a line to the run's site notes."""

    text: str = Field(min_length=1, max_length=4000)


class ListRuns(Query):
    """The runs on the station's disk."""


class ListFiles(Query):
    """The names and sizes of a run's files."""

    run: Name


class Fetch(Query):
    """A piece of one of a run's files, in Base64."""

    run: Name
    file: str
    offset: Number = 0
    size: int = Field(default=FETCH_BYTES, gt=0, le=FETCH_BYTES)


class GetSpectra(Query):
    """Publish these numbers, inclusive, again on `spectra/again`."""

    run: Name
    first: Number
    last: Number


class GetImpedance(Query):
    """The last sounding that a run saved."""

    run: Name


COMMANDS: dict[str, type[Arguments]] = {
    "start": Start,
    "stop": Stop,
    "pause": Pause,
    "resume": Resume,
    "status": GetStatus,
    "settings": GetSettings,
    "band": SetBand,
    "channel": SetChannel,
    "processing": SetProcessing,
    "estimate": Estimate,
    "selftest": RunSelfTest,
    "autogain": AutoGain,
    "calibrate": Calibrate,
    "note": Note,
    "runs": ListRuns,
    "files": ListFiles,
    "fetch": Fetch,
    "spectra": GetSpectra,
    "impedance": GetImpedance,
    "site": SetSite,
}
REQUESTS = ("status", "runs", "spectra", "impedance")
"""What the `request` topic serves."""


def parse(command: str, args: dict[str, Any], allowed: Collection[str] = COMMANDS) -> Arguments:
    """`instance` says which station of a name is meant, and is no argument of the command."""
    args = {key: value for key, value in args.items() if key != "instance"}
    if command not in allowed:
        if command in COMMANDS:
            raise InputError(f"{command} must be sent to the cmd topic")
        near = difflib.get_close_matches(command, allowed, n=1)
        hint = f"did you mean {near[0]}?" if near else f"there are {', '.join(allowed)}"
        raise InputError(f"there is no command {command!r}; {hint}")
    try:
        return COMMANDS[command].model_validate(args)
    except ValidationError as error:
        faults = describe(error, COMMANDS[command])[:8]
        raise InputError(f"{command}: {'; '.join(faults)}") from None


def _merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """A scheme is replaced whole, since its kinds have different keys."""
    tables = [k for k, value in new.items() if isinstance(value, dict) and k != "scheme"]
    return old | new | {key: old[key] | new[key] for key in tables}
