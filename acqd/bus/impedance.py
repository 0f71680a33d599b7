"""A sounding as a payload, and back."""

from typing import TYPE_CHECKING, Any, Self

from pydantic import AwareDatetime, Field, create_model

from acqd.bus.messages import Message, Part, now
from acqd.bus.topics import Name
from acqd.estimate.sounding import COLUMNS, Site, Sounding

UNITS = {"z": "(mV/km)/nT", "rho": "ohm m", "phase": "deg", "period": "s"}

if TYPE_CHECKING:
    Period = Part
else:
    _TYPES: dict[str, Any] = {
        "period_s": (float, Field(gt=0, allow_inf_nan=False)),
        "windows": (int, Field(default=0, ge=0, lt=1 << 53)),
        "referenced": (bool, False),
        "quality": (str | None, None),
    }
    Period = create_model(
        "Period",
        __base__=Part,
        __doc__="One row of sounding.csv.",
        **{name: _TYPES.get(name, (float | None, None)) for name in COLUMNS},
    )


class Impedance(Message):
    """The current sounding of a run. Each list ascends in period."""

    station: Name
    run: Name
    time: AwareDatetime = Field(default_factory=now)
    units: dict[str, str] = UNITS
    estimator: str
    reference: str | None
    """The reference's name, or null. Each period says whether it is `referenced` yet."""
    rotation_deg: float = 0.0
    site: Site | None = None
    warnings: list[str] = Field(default_factory=list)
    periods: list[Period]
    single_site: list[Period] | None = None
    """With a reference: the estimate without it, for comparison."""
    truth: list[Period] | None = None
    """From a simulated station: its Earth's exact response."""

    @classmethod
    def of(
        cls,
        sounding: Sounding,
        *,
        station: str,
        run: str,
        site: Site | None = None,
        single_site: Sounding | None = None,
        truth: Sounding | None = None,
    ) -> Self:
        return cls(
            station=station,
            run=run,
            estimator=sounding.estimator,
            reference=sounding.reference,
            rotation_deg=sounding.rotation_deg,
            site=site,
            warnings=list(sounding.warnings),
            periods=_periods(sounding),
            single_site=None if single_site is None else _periods(single_site),
            truth=None if truth is None else _periods(truth),
        )

    def sounding(self) -> Sounding:
        return Sounding.from_rows(
            [period.model_dump() for period in self.periods],
            estimator=self.estimator,
            reference=self.reference,
            rotation_deg=self.rotation_deg,
            warnings=tuple(self.warnings),
        )


def _periods(sounding: Sounding) -> list[Period]:
    return [Period.model_validate(row) for row in sounding.rows()]
