"""What a station's current sounding means."""

from typing import Literal, Self

from pydantic import AwareDatetime

from acqd.analysis import records
from acqd.analysis.site import SiteAnalysis
from acqd.bus.impedance import Impedance
from acqd.bus.messages import Message, Part
from acqd.bus.topics import Name
from acqd.estimate.sounding import Site

Dimension = Literal["1D", "2D", "3D"]


class Strike(Part):
    """Groom and Bailey's, over all periods."""

    azimuth_deg: float
    """0 to 90. The strike is this, or lies across it."""
    error_deg: float
    twist_deg: float
    shear_deg: float
    misfit: float


class Conductor(Part):
    period_s: float
    """At which the real arrow peaks and the quadrature arrow flips."""
    conductance_s_m: float


class LayeredModel(Part):
    """Occam's, from the surface down."""

    top_m: list[float]
    resistivity: list[float]
    misfit: float


class Reading(Part):
    """Some of the columns of `acqd analyze --csv`."""

    period_s: float
    dimension: Dimension | None
    swift_skew: float | None
    bahr_skew: float | None
    kao_orr_1d: float | None
    kao_orr_2d: float | None
    kao_orr_3d: float | None
    wal_class: str | None
    pt_max_deg: float | None
    pt_min_deg: float | None
    pt_ellipticity: float | None
    pt_beta_deg: float | None
    pt_beta_err_deg: float | None
    pt_azimuth_deg: float | None
    pt_azimuth_err_deg: float | None
    bostick_depth_m: float | None
    bostick_rho: float | None
    arrow_re_length: float | None
    arrow_re_azimuth_deg: float | None
    arrow_im_length: float | None
    arrow_im_azimuth_deg: float | None
    anomaly: float | None
    anomaly_azimuth_deg: float | None


class Analysis(Message):
    """Published by the collector. Azimuths are clockwise from geographic north."""

    station: Name
    run: Name
    time: AwareDatetime
    """That of the `impedance` message which it explains."""
    dimension: Dimension | None
    strike: Strike | None
    arrow_strike_deg: float | None
    """Across the induction arrows, 0 to 180."""
    conductor: Conductor | None
    depth_from_m: float | None
    depth_reached_m: float | None
    model: LayeredModel | None
    caution: str | None
    """Why `model` and the depths may mislead. Show it beside them."""
    periods: list[Reading]

    @classmethod
    def of(cls, impedance: Impedance) -> Self:
        """Takes a fraction of a second, so keep it off an event loop."""
        one = SiteAnalysis(impedance.sounding(), impedance.site or Site(name=impedance.station))
        origin = {"station": impedance.station, "run": impedance.run, "time": impedance.time}
        return cls.model_validate(origin | records.summary(one) | {"periods": records.rows(one)})
