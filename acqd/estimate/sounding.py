"""The result: impedance and tipper against period."""

import math
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from typing import Any, Self

import numpy as np

from acqd.dsp.arrays import Bools, Complexes, Ints, Reals, Texts

ELEMENTS = ("zxx", "zxy", "zyx", "zyy", "tzx", "tzy")
COLUMNS = (
    "period_s",
    *(f"{element}_{part}" for element in ELEMENTS for part in ("re", "im", "err")),
    *("rho_xy", "phase_xy", "rho_yx", "phase_yx", "windows", "referenced", "quality"),
    "reason",
)
QUALITIES = ("good", "fair", "poor")
FEW_WINDOWS = 100
"""With fewer, even a coherence of 0.8 leaves an error above 5 %."""
GOOD_COHERENCE = 0.9
"""What a single-site period needs, since noise in H biases it by up to the incoherent share."""
REASONS = {
    "impossible resistivity": "No rock has this resistivity. Check the units and calibrations.",
    "changing response": (
        "The response changes part-way through the recording. Divide it with acqd edit --split."
    ),
    "mains": "A mains line decides this band. Move further from power lines, or leave it out.",
    "near field": (
        "E is in phase with H, as it is near a grounded source. Use a distant reference."
    ),
    "local source": (
        "A source nearby drives both E and H. Record for longer with a distant reference, or move."
    ),
    "own reference": "The reference is the station itself. Use another station.",
    "no reference": "Only a working reference could show that this signal is natural.",
    "nominal response": (
        "The instrument's filters are known only roughly here. A calibration is needed."
    ),
    "inconsistent": "The period contradicts its neighbours. Leave it out.",
    "incomplete": "Zxy or Zyx is lost in noise. Inspect the electrodes, or record for longer.",
    "few windows": "The recording is too short for this period. Record for longer.",
    "low coherence": "Noise may bias this single-site estimate downwards. Use a reference.",
    "noise": "The error is above 5 %. Record for longer, or at a quieter time.",
}
"""Why a period may not be `good`, and what to do about it."""
MISSING = complex(math.nan, math.nan)


@dataclass(frozen=True, kw_only=True)
class Site:
    """Where and when a sounding was recorded."""

    name: str
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    elevation_m: float | None = None
    declination_deg: float = 0.0
    """The station's x axis, usually magnetic north, clockwise from geographic north."""
    start: datetime | None = None
    end: datetime | None = None
    notes: str = ""
    operator: str = ""
    project: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class Sounding:
    """Transfer functions at n ascending periods. A missing value is NaN.

    Errors are √E|estimate − truth|², the standard error of the complex value.
    """

    period_s: Reals
    z: Complexes
    """n × 2 × 2, in (mV/km)/nT: (Ex, Ey) = z (Hx, Hy)."""
    z_err: Reals
    tipper: Complexes
    """n × 2: Hz = tipper (Hx, Hy)."""
    tipper_err: Reals
    windows: Ints
    referenced: Bools
    """Whether each period used the reference; the others are single-site."""
    coherence: Reals
    """n × 3: squared multiple coherence of Ex, Ey and Hz with (Hx, Hy)."""
    interstation: Complexes
    """n × 3 × 2: local (Hx, Hy, Hz) = interstation (reference's Hx, Hy)."""
    interstation_err: Reals
    spectra: Complexes
    """n × 7 × 7 unweighted cross-powers ⟨a b*⟩ of hx, hy, hz, ex, ey, rx, ry, per Hz."""
    recorded_s: Reals
    """The length of record behind each period."""
    estimator: str = ""
    reference: str | None = None
    rotation_deg: float = 0.0
    """This sounding's x axis, clockwise from the station's (see `Site.declination_deg`)."""
    warnings: tuple[str, ...] = ()
    ceiling: Texts = field(default_factory=lambda: np.array([], dtype=str))
    """The best of `QUALITIES` that each period may have, whatever its error."""
    cause: Texts = field(default_factory=lambda: np.array([], dtype=str))
    """What was found wrong at each period, if anything. See `reason`."""
    repaired: dict[str, float] = field(default_factory=dict)
    """By channel, the share of the samples that were repaired before the cascade."""
    notes: tuple[str, ...] = ()
    """What else was done to the samples, such as the removal of mains. These are no warnings."""

    def __post_init__(self) -> None:
        for name, blank in (("ceiling", "good"), ("cause", "")):
            if len(getattr(self, name)) != len(self):
                object.__setattr__(self, name, np.full(len(self), blank))

    @classmethod
    def of(cls, period_s: Reals, **known: Any) -> Self:
        """A sounding in which every field that is not given is missing."""
        n = len(period_s)
        blank: dict[str, Any] = {
            "z": np.full((n, 2, 2), MISSING),
            "z_err": np.full((n, 2, 2), np.nan),
            "tipper": np.full((n, 2), MISSING),
            "tipper_err": np.full((n, 2), np.nan),
            "windows": np.zeros(n, dtype=np.int64),
            "referenced": np.zeros(n, dtype=bool),
            "coherence": np.full((n, 3), np.nan),
            "interstation": np.full((n, 3, 2), MISSING),
            "interstation_err": np.full((n, 3, 2), np.nan),
            "spectra": np.full((n, 7, 7), MISSING),
            "recorded_s": np.full(n, np.nan),
        }
        return cls(period_s=np.asarray(period_s, dtype=float), **(blank | known))

    def __len__(self) -> int:
        return len(self.period_s)

    def take(self, which: slice | Bools | Ints) -> Self:
        """Select or reorder periods, in every field alike."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays: dict[str, Any] = {
            name: value[which] for name, value in values.items() if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays)

    @property
    def rho(self) -> Reals:
        """Apparent resistivity in Ω·m, n × 2 × 2."""
        return np.asarray(0.2 * self.period_s[:, None, None] * np.abs(self.z) ** 2)

    @property
    def phase_deg(self) -> Reals:
        """n × 2 × 2, never folded: a half-space has +45° in xy and −135° in yx."""
        return np.angle(self.z, deg=True)

    @property
    def relative_error(self) -> Reals:
        """The larger relative error of Zxy and Zyx; without any Z, the tipper's absolute error."""
        if np.isnan(self.z).all():
            return np.asarray(self.tipper_err.max(axis=1))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray((self.z_err / np.abs(self.z))[:, [0, 1], [1, 0]].max(axis=1))

    @property
    def quality(self) -> list[str]:
        """`good` (error up to 5 %), `fair` (up to 15 %) or `poor`, for each period.

        Noise in H biases a single-site estimate by up to its incoherent share, which no error
        bar shows, so such a period also needs a coherence of 0.9 to be good and 0.7 to be fair.
        """
        error, coherence = self.relative_error, self._unreferenced_coherence
        good = (error <= 0.05) & (coherence >= GOOD_COHERENCE) & (self.ceiling == "good")
        fair = (error <= 0.15) & (coherence >= 0.7) & (self.ceiling != "poor")
        return ["good" if g else "fair" if f else "poor" for g, f in zip(good, fair, strict=True)]

    @property
    def reason(self) -> list[str]:
        """Why each period is not `good`, as a key of `REASONS`; empty where it is."""
        reasons = np.select(
            [
                np.array(self.quality, dtype=str) == "good",
                self.cause != "",
                ~np.isfinite(self.relative_error),
                (self.windows > 0) & (self.windows < FEW_WINDOWS),
                self._unreferenced_coherence < GOOD_COHERENCE,
            ],
            ["", self.cause, "incomplete", "few windows", "low coherence"],
            "noise",
        )
        return list(reasons.tolist())

    @property
    def _unreferenced_coherence(self) -> Reals:
        return np.where(self.referenced, 1, np.nan_to_num(self.coherence[:, :2], nan=1).min(axis=1))

    def remaining_s(self, target_error: float) -> Reals:
        """Further recording that each period needs to reach a relative error, if noise persists."""
        shortfall = (self.relative_error / target_error) ** 2 - 1
        return np.asarray(self.recorded_s * np.maximum(shortfall, 0))

    def rows(self) -> list[dict[str, Any]]:
        """One plain dictionary of `COLUMNS` a period, with None for a missing value."""
        values = np.hstack([self.z.reshape(-1, 4), self.tipper])
        errors = np.hstack([self.z_err.reshape(-1, 4), self.tipper_err])
        values = np.where(np.isfinite(values), values, MISSING)
        parts = np.stack([values.real, values.imag, errors], axis=2).reshape(-1, 18)
        curves = np.stack([self.rho, self.phase_deg], axis=3)[:, [0, 1], [1, 0]].reshape(-1, 4)
        numbers = np.column_stack([self.period_s, parts, curves]).tolist()
        rest = zip(
            self.windows.tolist(), self.referenced.tolist(), self.quality, self.reason, strict=True
        )
        return [
            dict(
                zip(COLUMNS, [*(x if math.isfinite(x) else None for x in row), *more], strict=True)
            )
            for row, more in zip(numbers, rest, strict=True)
        ]

    @classmethod
    def from_rows(cls, rows: list[dict[str, Any]], **known: Any) -> Self:
        """The inverse of `rows`; `known` gives further fields."""

        def columns(part: str) -> Reals:
            table = [[row.get(f"{element}_{part}") for element in ELEMENTS] for row in rows]
            return np.array(table, dtype=float).reshape(-1, len(ELEMENTS))

        values, errors = columns("re") + 1j * columns("im"), columns("err")
        return cls.of(
            np.array([row["period_s"] for row in rows], dtype=float),
            z=values[:, :4].reshape(-1, 2, 2),
            z_err=errors[:, :4].reshape(-1, 2, 2),
            tipper=values[:, 4:],
            tipper_err=errors[:, 4:],
            windows=np.array([row.get("windows") or 0 for row in rows], dtype=np.int64),
            referenced=np.array([bool(row.get("referenced")) for row in rows], dtype=bool),
            ceiling=np.array([row.get("quality") or "good" for row in rows], dtype=str),
            cause=np.array([row.get("reason") or "" for row in rows], dtype=str),
            **known,
        )
