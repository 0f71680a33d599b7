"""An analysis as plain values, under the names that CSV, JSON and MQTT share."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from acqd.analysis import wal
from acqd.analysis.profile import Profile
from acqd.analysis.site import SiteAnalysis
from acqd.analysis.strike import Strike
from acqd.analysis.tensors import quietly

Record = dict[str, Any]


def plain(value: Any) -> Any:
    """None in place of NaN and infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


@quietly()
def columns(one: SiteAnalysis, event_deg: float | None = None) -> dict[str, list[Any]]:
    """What is known of each period. `event_deg` adds the hypothetical event of that azimuth."""
    sounding, tensor, curve = one.sounding, one.phase_tensor, one.curve
    found: Record = {"period_s": sounding.period_s}
    for name, (i, j) in {"xy": (0, 1), "yx": (1, 0)}.items():
        found[f"rho_{name}"] = sounding.rho[:, i, j]
        found[f"phase_{name}"] = sounding.phase_deg[:, i, j]
    found |= {
        "dimension": one.dimensions,
        "swift_skew": one.skews.swift,
        "bahr_skew": one.skews.bahr,
        "swift_strike_deg": one.skews.swift_strike_deg,
        **{f"kao_orr_{k + 1}d": one.skews.kao_orr[:, k] for k in range(3)},
        **{f"pt_{name}": values for name, values in vars(tensor).items() if name != "dimensions"},
        "wal_class": one.wal.classes,
        **{f"wal_{name}": one.wal.invariants[:, k] for k, name in enumerate(wal.NAMES)},
        "rho_det": curve.rho,
        "phase_det": curve.phase_deg,
        "bostick_depth_m": curve.bostick_depth_m,
        "bostick_rho": curve.bostick_rho,
    }
    for name, arrow in {"re": one.arrows.real, "im": one.arrows.quadrature}.items():
        found[f"arrow_{name}_length"] = np.linalg.norm(arrow, axis=1)
        found[f"arrow_{name}_azimuth_deg"] = np.angle(arrow.dot([1, 1j]), deg=True) % 360
    found["anomaly"] = one.interstation.anomaly
    found["anomaly_azimuth_deg"] = one.interstation.azimuth_deg
    pairs = {
        f"m{'xyz'[i]}{'xy'[j]}": one.interstation.tensor[:, i, j] for i, j in np.ndindex(3, 2)
    } | ({} if event_deg is None else {"event": one.arrows.event(event_deg)})
    for name, values in pairs.items():
        found |= {f"{name}_re": values.real, f"{name}_im": values.imag}
    return {name: list(map(plain, np.asarray(values).tolist())) for name, values in found.items()}


def rows(one: SiteAnalysis, event_deg: float | None = None) -> list[Record]:
    found = columns(one, event_deg)
    return [dict(zip(found, row, strict=True)) for row in zip(*found.values(), strict=True)]


def _strike(strike: Strike) -> Record:
    return {name: value for name, value in asdict(strike).items() if name != "sites"}


def summary(one: SiteAnalysis) -> Record:
    """What is known of the site as a whole."""
    strike, conductor, model = one.strike, one.conductor, one.model
    shallowest, deepest = one.depth_m or (None, None)
    return {
        "x_azimuth_deg": one.x_azimuth_deg,
        "dimension": one.dimension,
        "strike": strike and vars(strike.sites[0]) | _strike(strike),
        "arrow_strike_deg": one.arrows.strike_deg,
        "conductor": conductor
        and {"period_s": conductor.period_s, "conductance_s_m": conductor.conductance_s_m},
        "depth_from_m": shallowest,
        "depth_reached_m": deepest,
        "model": model
        and {
            "top_m": model.top_m.tolist(),
            "resistivity": list(model.layers.resistivity),
            "misfit": model.misfit,
        },
        "caution": one.caution,
    }


def survey(profile: Profile, event_deg: float | None = None) -> Record:
    """Every site in full, and what they share."""
    strike = profile.strike
    distortions = strike.sites if strike else [None] * len(profile.sites)
    sites = [
        {
            "site": one.site.name,
            "latitude_deg": one.site.latitude_deg,
            "longitude_deg": one.site.longitude_deg,
            "distance_m": plain(distance_m),
            **summary(one),
            "at_common_strike": distortion and asdict(distortion),
            "periods": rows(one, event_deg),
        }
        for one, distance_m, distortion in zip(
            profile.sites, profile.distance_m.tolist(), distortions, strict=True
        )
    ]
    return {
        "schema": 1,
        "profile_azimuth_deg": profile.azimuth_deg,
        "common_strike": strike and _strike(strike),
        "event_azimuth_deg": event_deg,
        "sites": sites,
    }
