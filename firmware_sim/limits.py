"""The settings that the simulated cards have. The firmware refuses all others."""

from drivers.mt_boards.messages import ConditionerState, FilterState, ToneState

GAINS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
BUCK_OUT_MV = {"dipole": 1000, "fluxgate": 8000}


def conditioner_has(sensor: str, state: ConditionerState) -> bool:
    dipole, squid = sensor == "dipole", sensor == "squid"
    return (
        (state.gain in GAINS or (dipole and state.gain == 1600))
        and state.high_pass_millihertz in ((0, 10, 100, 1000) if dipole else (0,))
        and state.low_pass_millihertz in ((0, 10**4, 10**5, 10**6, 10**7) if squid else (0,))
        and _notch_tunes_to(state.notch_millihertz)
        and not (state.notch_millihertz and sensor == "fluxgate")
        and abs(state.buck_out_microvolts) <= 1000 * BUCK_OUT_MV.get(sensor, 0)
        and (not state.boost or sensor.endswith("coil"))
    )


def filter_has(state: FilterState) -> bool:
    return (
        state.gain in GAINS
        and 1 <= state.knee_millihertz <= 25_000_000
        and state.high_pass_millihertz in (0, 100, 300)
        and _notch_tunes_to(state.notch_millihertz)
    )


def generator_has(state: ToneState) -> bool:
    return (
        state.hertz_denominator > 0
        and state.hertz_numerator <= 25_000 * state.hertz_denominator
        and state.amplitude_nanovolts <= 4 * 10**9
    )


def _notch_tunes_to(millihertz: int) -> bool:
    return not millihertz or any(abs(millihertz - m) <= m // 20 for m in (50_000, 60_000))
