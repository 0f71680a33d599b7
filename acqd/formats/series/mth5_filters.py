"""An MTH5 channel's filters, followed by their units from the field to the stored values."""

import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from acqd.dsp.response import Response, Table
from acqd.formats.text.units import Quantity, field_of, parse_unit

_ORDER = {"nT": 0, "mV/km": 0, "mV": 1, "counts": 2}


class Chain(NamedTuple):
    response: Response
    """To the stored values, from the field or else from `raw`."""
    raw: str = ""
    """The unit at which the chain begins, if that is no field."""
    lacks: str = ""
    shaped: bool = False
    """Whether it holds the sensor's own dependence on frequency."""


def text(node: Any, key: str, default: str = "") -> str:
    value = node.attrs.get(key, default)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def attribute(node: Any, key: str, default: float) -> float:
    """A number. A word in its place is NaN, unless it only says that there is none."""
    value = text(node, key).strip()
    try:
        return default if value.lower() in ("", "none") else float(value)
    except ValueError:
        return math.nan


def _applied(name: str, data: Any) -> list[str]:
    if "filters" in data.attrs:
        stages = [s.get("applied_filter", s) for s in json.loads(data.attrs["filters"])]
        listed = [(stage["name"], stage["applied"]) for stage in stages]
    else:  # before mth5 0.6
        names = np.atleast_1d(data.attrs.get("filter.name", [])).astype(str).tolist()
        applied = np.atleast_1d(data.attrs.get("filter.applied", True)).tolist() or [True]
        listed = [(n, applied[i % len(applied)]) for i, n in enumerate(names)]
    listed = [
        (stage, is_applied) for stage, is_applied in listed if stage.lower() not in ("", "none")
    ]
    used = [stage for stage, is_applied in listed if is_applied]
    stored = parse_unit(text(data, "units"))
    if not used and not (stored and stored.quantity == field_of(name)):
        used = [stage for stage, _ in listed]  # older files use `applied` the other way round
    return used


def follow(
    name: str,
    label: str,
    data: Any,
    filters: Any,
    length_m: float | None,
    warn: Callable[[str], None],
) -> Chain:
    """Each filter is brought to nT, mV/km, mV and counts, so that their order does not matter."""
    kept = {key.lower(): (kind, group[key]) for kind, group in filters.items() for key in group}
    response, steps, missing, shaped = Response(), dict[Quantity, Quantity](), [], False
    unlabelled = False
    for key in _applied(name, data):
        if not (found := kept.get(key.lower()) or kept.get(key.lower().replace("/", " per "))):
            missing.append(f"{label} names the filter {key}, which the file lacks")
            continue
        stage = _stage(*found)
        if not 0 < abs(stage.gain) < math.inf or not math.isfinite(stage.delay_s):
            missing.append(f"the filter {key} of {label} has no usable gain or delay")
            continue
        shaped |= bool(stage.poles or stage.tables)
        source, target = (parse_unit(text(found[1], f"units_{end}")) for end in ("in", "out"))
        if not (source and target):
            unlabelled = True
        elif source.quantity == target.quantity:
            ratio = target.size / source.size
            # A plain change of prefix, which writers give in either direction.
            converts = found[0] == "coefficient" and math.isclose(stage.gain, ratio)
            stage = Response() if converts else stage * ratio
        else:
            backwards = _ORDER[source.quantity] > _ORDER[target.quantity]
            source, target = (target, source) if backwards else (source, target)
            stage *= target.size / source.size
            dipole = (source.quantity, target.quantity, found[0]) == ("mV/km", "mV", "coefficient")
            if dipole and length_m and backwards:
                stage = Response(math.copysign(length_m / 1000, stage.gain))
            elif dipole and length_m and abs(abs(stage.gain) * 1000 / length_m - 1) > 0.02:
                warn(
                    f"the dipole {label} is {length_m:g} m long, but its filter {key} is "
                    f"for {abs(stage.gain) * 1000:g} m; the filter is used"
                )
            elif backwards:
                warn(
                    f"the filter {key} of {label} is labelled from {target.quantity} "
                    f"to {source.quantity}; it is taken to lead the other way"
                )
            if source.quantity in steps:
                missing.append(f"two filters of {label} each begin at {source.quantity}")
            steps[source.quantity] = target.quantity
        response *= stage
    if unlabelled and not steps and text(data, "units") and not _is_field(name, data):
        warn(f"the filters of {label} state no units; they are taken to begin at {field_of(name)}")
        return Chain(response, lacks="; ".join(missing), shaped=shaped and not missing)
    chain = _completed(name, label, data, response, steps, length_m, warn)
    return chain._replace(lacks="; ".join(missing), shaped=shaped and not (missing or chain.raw))


def _is_field(name: str, data: Any) -> bool:
    stored = parse_unit(text(data, "units"))
    return stored is not None and stored.quantity == field_of(name)


def _completed(
    name: str,
    label: str,
    data: Any,
    response: Response,
    steps: dict[Quantity, Quantity],
    length_m: float | None,
    warn: Callable[[str], None],
) -> Chain:
    """Joins the filters to the stored unit at one end, and to the field at the other."""
    field, units = field_of(name), text(data, "units", "counts")
    stored = parse_unit(units)
    first = min(steps, key=_ORDER.__getitem__) if steps else stored and stored.quantity
    last = max(steps.values(), key=_ORDER.__getitem__) if steps else first
    if stored and stored.quantity == last:
        response *= 1 / stored.size
    elif (
        stored
        and stored.quantity == field
        and "filters" not in data.attrs
        and data.dtype.kind == "f"
    ):
        warn(f"{label} is stored in {units}, so its filters to {last} count as already removed")
        return Chain(Response(1 / stored.size))
    elif steps:
        warn(
            f"the filters of {label} end in {last}, but it is stored in {units}; "
            f"its values are taken as {last}"
        )
    if len(steps) > 1 and steps.get(field) != "mV":
        warn(f"the filters of {label} do not form one chain from {field} to {last}; check them")
    if first == field:
        return Chain(response)
    if first == "mV" and field == "mV/km" and length_m:
        return Chain(response * (length_m / 1000))
    return Chain(
        response, raw=first or ("no stated unit" if units.lower() in ("", "none") else units)
    )


def _stage(kind: str, stage: Any) -> Response:
    """Decimation filters are taken as flat, which they are below a quarter of the rate."""
    gain = attribute(stage, "gain", 1)
    if kind == "time_delay":
        return Response(delay_s=attribute(stage, "delay", 0))
    if kind == "zpk":
        zeros, poles = (_roots(stage[key][:]) if key in stage else () for key in ("zeros", "poles"))
        return Response(gain * attribute(stage, "normalization_factor", 1), zeros, poles)
    if kind == "fap":
        rows = stage["fap_table"][:]
        rows = rows[np.unique(rows["frequency"], return_index=True)[1]]
        rows = rows[(rows["frequency"] > 0) & (rows["amplitude"] > 0) & np.isfinite(rows["phase"])]
        columns = rows["frequency"], rows["amplitude"], np.degrees(rows["phase"])
        return Response(gain, tables=(Table(*(tuple(column.tolist()) for column in columns)),))
    return Response(gain)


def _roots(values: Any) -> tuple[complex, ...]:
    return tuple(
        map(complex, values["real"] + 1j * values["imag"] if values.dtype.names else values)
    )
