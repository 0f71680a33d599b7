"""The options that `edit` and `reprocess` share, and their way from text to an `Edit`."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from datetime import time as time_of_day
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from acqd.errors import InputError

if TYPE_CHECKING:
    from acqd.estimate.sounding import Site
    from acqd.store.edits import Edit
    from acqd.store.edits.edit import Sensor


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


Texts = list[str] | None
Swap = Annotated[Texts, _option("A,B", "Sensors that were plugged into each other's inputs.")]
Invert = Annotated[Texts, _option("NAMES", "Channels that were reversed, as ex,ey.")]
Dipole = Annotated[Texts, _option("CHANNEL=METRES", "A dipole's true length.")]
Azimuth = Annotated[Texts, _option("CHANNEL=DEG", "A sensor's true bearing from the x axis.")]
Response = Annotated[
    Texts, _option("CHANNEL=FILE", "A magnetometer's true calibration, type, or mV/nT.")
]
Assumed = Annotated[
    Texts, _option("CHANNEL=SENSOR", "What it was recorded as, if the run does not say.")
]
ClockAhead = Annotated[
    str | None, typer.Option(metavar="SECONDS", help="How far this station's clock was ahead.")
]
Mask = Annotated[Texts, _option("START/END", "A time to leave out, in UTC.")]
MaskPeriods = Annotated[Texts, _option("SECONDS[/SECONDS]", "Periods to leave out.")]
Remote = Annotated[
    list[Path] | None, _option("RUN", "A run or an observatory's file as a reference; repeatable.")
]
SingleSite = Annotated[bool, typer.Option("--single-site", help="Use no reference.")]
Estimator = Annotated[
    Literal["robust", "bins", "best", "mean"] | None, typer.Option(help="Instead of the run's own.")
]
Smooth = Annotated[
    bool | None, typer.Option(help="Whether a noisy period may borrow from its neighbours.")
]
RemoveMains = Annotated[
    bool | None, typer.Option(help="Whether mains lines are found and subtracted.")
]
Repair = Annotated[
    bool | None, typer.Option(help="Whether spikes, steps, pulses and short gaps are repaired.")
]
Scheme = Annotated[
    str | None, typer.Option(metavar="KIND", help="Instead of the run's own; see `replay`.")
]

_SHARED = (
    *("swap", "invert", "dipole", "azimuth", "response", "assumed", "clock_ahead", "mask"),
    *("mask_periods", "remote", "single_site", "estimator", "smooth", "remove_mains", "repair"),
    "scheme",
)


def edit_from(given: Mapping[str, Any], site: "Site", **more: Any) -> "Edit":
    """From the shared options but the references, by their names. `site` dates a time of day."""
    from pydantic import ValidationError

    from acqd.cli import options
    from acqd.formats.series.names import channel_name
    from acqd.store.edits.edit import PROCESSING, Edit

    def names(text: str) -> list[str]:
        return [channel_name(label.strip()) for label in text.split(",") if label.strip()]

    swaps = [names(text) for text in given["swap"] or ()]
    if any(len(pair) != 2 for pair in swaps):
        raise InputError("--swap needs two channels, as in --swap hx,hy")
    ahead = given["clock_ahead"]
    fields = {
        "swaps": swaps,
        "invert": [*dict.fromkeys(name for text in given["invert"] or () for name in names(text))],
        "dipoles_m": options.numbers_by_channel("--dipole", given["dipole"], 0.01, 1e6),
        "azimuths_deg": options.numbers_by_channel("--azimuth", given["azimuth"], -360, 360),
        "sensors": _sensors("--response", given["response"]),
        "assumed": _sensors("--assumed", given["assumed"]),
        "clock_ahead_s": None
        if ahead is None
        else options.number("--clock-ahead", ahead, -4e9, 4e9),
        "masks": [_mask(text, site) for text in given["mask"] or ()],
        "masked_periods_s": [_periods(text) for text in given["mask_periods"] or ()],
        "scheme": options.scheme(given["scheme"]) if given["scheme"] else None,
    }
    try:
        return Edit.model_validate(fields | {key: given[key] for key in PROCESSING} | more)
    except ValidationError as error:
        faults = (fault["msg"].removeprefix("Value error, ") for fault in error.errors())
        raise InputError("; ".join(faults)) from None


def flags(given: Mapping[str, Any]) -> Iterator[str]:
    """The shared options as they were typed."""
    for key in _SHARED:
        flag, value = key.replace("_", "-"), given[key]
        if isinstance(value, bool):
            if value or key != "single_site":
                yield f"--{flag}" if value else f"--no-{flag}"
        elif value is not None:
            for each in map(str, value if isinstance(value, list | tuple) else [value]):
                yield from [f"--{flag}={each}"] if each.startswith("-") else [f"--{flag}", each]


def time(option: str, text: str, site: "Site") -> datetime:
    """UTC, unless it names a zone. A time of day will do if the run has it only once."""

    text = text.strip().removesuffix("UTC").strip()
    try:
        if text[1:3].count(":") != 1 or not (site.start and site.end):
            found = datetime.fromisoformat(text)
            return found if found.tzinfo else found.replace(tzinfo=UTC)
        clock = time_of_day.fromisoformat(text if text[2] == ":" else f"0{text}")
    except ValueError:
        example = "2024-02-01T12:00:00, or 12:00"
        raise InputError(f"{option} needs a time in UTC like {example}, not {text!r}") from None
    days = range(-1, (site.end - site.start).days + 3)
    dates = (site.start.date() + timedelta(days=n) for n in days)
    times = [datetime.combine(date, clock, clock.tzinfo or UTC) for date in dates]
    if len(within := [each for each in times if site.start <= each <= site.end]) > 1:
        example = f"{within[0]:%Y-%m-%d}T{text}"
        raise InputError(f"{option}: the run passes {text} more than once; write it as {example}")
    middle = site.start + (site.end - site.start) / 2
    return min(times, key=lambda each: abs(each - middle))


def _mask(text: str, site: "Site") -> tuple[datetime, datetime]:
    if len(ends := text.split("/")) != 2:
        raise InputError(
            f"--mask needs START/END, as in 2024-02-01T12:00/2024-02-01T12:30: {text!r}"
        )
    return time("--mask", ends[0], site), time("--mask", ends[1], site)


def _periods(text: str) -> tuple[float, float]:
    from acqd.cli.options import number

    ends = sorted(number("--mask-periods", end, 1e-7, 1e9) for end in text.split("/", 1))
    return ends[0], ends[-1]


def _sensors(option: str, texts: Sequence[str] | None) -> dict[str, "Sensor"]:
    from acqd.cli.options import by_channel
    from acqd.survey.sensors import sensor_from

    found = by_channel(option, texts)
    for name in (name for name, values in found.items() if len(values) > 1):
        raise InputError(f"{option} is given twice for {name}")
    return {name: sensor_from(text) for name, (text,) in found.items()}
