"""The analog cards: which settings they have, and their nominal responses."""

import math
from dataclasses import dataclass

from acqd.hal import ConditionerSettings, FilterSetup, InputError, Response, Stage
from drivers.mt_boards.messages import Card, ConditionerState, FilterState

USUAL_RATE_HZ = 10
GAINS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
FILTER_HIGH_PASSES_HZ = (0.1, 0.3)
KNEES_HZ = (0.001, 25_000)
NOTCH_Q = 2
PREWHITENING_RATIO = 16
LIMIT_MV = 10_000


@dataclass(frozen=True)
class _Conditioner:
    bandwidth_hz: float
    gains: tuple[int, ...] = GAINS
    high_passes_hz: tuple[float, ...] = ()
    low_passes_hz: tuple[float, ...] = ()
    buck_out_mv: float = 0
    notch: bool = True
    boost: bool = False


CONDITIONERS = {
    Card.DIPOLE: _Conditioner(60_000, (*GAINS, 1600), (0.01, 0.1, 1), buck_out_mv=1000),
    Card.COIL: _Conditioner(80_000, boost=True),
    Card.VERTICAL_COIL: _Conditioner(80_000, boost=True),
    Card.SQUID: _Conditioner(50_000, low_passes_hz=(10, 100, 1000, 10_000)),
    Card.FLUXGATE: _Conditioner(500, buck_out_mv=8000, notch=False),
}


def conditioner_state(input: int, card: Card, settings: ConditionerSettings) -> ConditionerState:
    offer = CONDITIONERS[card]
    name = f"the {card.name.lower().replace('_', ' ')} conditioner"
    _choose(name, "gain", settings.gain, offer.gains)
    _choose(name, "high_pass_hz", settings.high_pass_hz, offer.high_passes_hz)
    _choose(name, "low_pass_hz", settings.low_pass_hz, offer.low_passes_hz)
    for key, wanted, offered in (
        ("notch_hz", settings.notch_hz, offer.notch),
        ("boost", settings.boost, offer.boost),
        ("buck_out_mv", settings.buck_out_mv, offer.buck_out_mv),
    ):
        if wanted and not offered:
            raise InputError(f"{name} has no {key}")
    if abs(settings.buck_out_mv) > offer.buck_out_mv:
        raise InputError(f"{name} takes a buck_out_mv within ±{offer.buck_out_mv:g}")
    return ConditionerState(
        input,
        round(settings.gain),
        _milli(settings.high_pass_hz),
        _milli(settings.low_pass_hz),
        _notch_millihertz(settings.notch_hz),
        _milli(settings.buck_out_mv),
        settings.boost,
    )


def conditioner_stage(card: Card, state: ConditionerState) -> Stage:
    offer = CONDITIONERS[card]
    gain = state.gain * (10.0 if state.boost else 1.0)
    response = gain * Response.low_pass(offer.bandwidth_hz) * _notches(state.notch_millihertz)
    if state.boost:
        response *= Response.low_pass(4)
    if state.high_pass_millihertz:
        response *= Response.high_pass(state.high_pass_millihertz / 1000)
    if state.low_pass_millihertz:
        response *= Response.low_pass(state.low_pass_millihertz / 1000)
    return Stage(response, gain, offer.gains, LIMIT_MV, offer.buck_out_mv)


def filter_state(input: int, path: int, setup: FilterSetup) -> FilterState:
    _choose("the filter card", "gain", setup.gain, GAINS)
    _choose("the filter card", "high_pass_hz", setup.high_pass_hz, FILTER_HIGH_PASSES_HZ)
    knee_hz = setup.knee_hz or USUAL_RATE_HZ / 4
    if not KNEES_HZ[0] <= knee_hz <= KNEES_HZ[1]:
        raise InputError(
            f"the filter card takes a knee_hz from {KNEES_HZ[0]} to {KNEES_HZ[1]}, "
            f"not {knee_hz:g} (by default it is a quarter of rate_hz)"
        )
    return FilterState(
        input,
        path,
        round(setup.gain),
        math.floor(knee_hz * 1000 + 1e-6),
        _milli(setup.high_pass_hz),
        _notch_millihertz(setup.notch_hz),
        setup.prewhiten,
    )


def filter_stage(state: FilterState) -> Stage:
    knee = _radians(state.knee_millihertz)
    response = Response(state.gain * knee**4, poles=_butterworth(4, knee))
    response *= _notches(state.notch_millihertz)
    if state.high_pass_millihertz:
        poles = _butterworth(2, _radians(state.high_pass_millihertz))
        response *= Response(zeros=(0j, 0j), poles=poles)
    if state.prewhiten:
        response *= Response(zeros=(complex(-knee / PREWHITENING_RATIO),), poles=(complex(-knee),))
    return Stage(response, state.gain, GAINS, LIMIT_MV)


def _choose(owner: str, key: str, value: float | None, choices: tuple[float, ...]) -> None:
    if value is not None and value not in choices:
        if not choices:
            raise InputError(f"{owner} has no {key}")
        listed = ", ".join(f"{choice:g}" for choice in choices)
        raise InputError(f"{owner} takes a {key} of {listed}, not {value:g}")


def _milli(value: float | None) -> int:
    return round((value or 0) * 1000)


def _radians(millihertz: int) -> float:
    return 2 * math.pi * millihertz / 1000


def _notch_millihertz(notch_hz: float | None) -> int:
    if notch_hz is not None and not (47.5 <= notch_hz <= 52.5 or 57 <= notch_hz <= 63):
        raise InputError(f"notch_hz must lie within 5 % of 50 or 60, not at {notch_hz:g}")
    return _milli(notch_hz)


def _notches(millihertz: int) -> Response:
    response = Response()
    damping = 1 / (2 * NOTCH_Q)
    pole = complex(-damping, math.sqrt(1 - damping**2))
    for harmonic in (1, 3) if millihertz else ():
        centre = harmonic * _radians(millihertz)
        response *= Response(
            zeros=(1j * centre, -1j * centre), poles=(pole * centre, pole.conjugate() * centre)
        )
    return response


def _butterworth(order: int, corner: float) -> tuple[complex, ...]:
    angles = (math.pi * (2 * k + 1) / (2 * order) for k in range(order // 2))
    upper = [corner * complex(-math.sin(angle), math.cos(angle)) for angle in angles]
    return (*upper, *(pole.conjugate() for pole in upper))
