"""Channel settings that suit a scenario, worked out from its spectra."""

import numpy as np

from acqd.hal import BandSetup, ChannelSettings, ConditionerSettings, FilterSettings, InputError
from drivers.mt_boards.messages import ConditionerState, FilterState
from firmware_sim.analog import LIMIT_MV, analog_rate, noise_density
from firmware_sim.circuits import conditioner_circuit, filter_circuit, sensor_circuit
from firmware_sim.converter import FULL_SCALE_MV
from firmware_sim.earth import Reals
from firmware_sim.fields import MAIN_FIELD_NT, coupling, direction, local_density, sky_density
from firmware_sim.limits import BUCK_OUT_MV, GAINS
from firmware_sim.scenario import Input, Scenario
from firmware_sim.transmitter.fields import peaks

CREST = 7
"""The largest value expected of Gaussian noise at its most active, in standard deviations."""


def suggest_channels(scenario: Scenario, band: BandSetup) -> dict[str, ChannelSettings]:
    """As a crew would set them who knew the signals, but none of the installation's faults."""
    if band.rate_hz is None:
        raise InputError("gains depend on the rate: give the band a rate_hz")
    frequency_hz = np.geomspace(1e-5, analog_rate(scenario, band.rate_hz) / 2, 600)
    signal, noise = coupling(scenario, frequency_hz)
    sky = sky_density(scenario.sky, frequency_hz) * np.exp(2 * scenario.sky.variability)
    swell = scenario.sky.storm.strength if scenario.sky.storm else 1
    card = FilterState(
        0,
        band.path,
        knee_millihertz=max(round(1000 * (band.knee_hz or band.rate_hz / 4)), 1),
        high_pass_millihertz=round(1000 * (band.high_pass_hz or 0)),
        prewhiten=band.prewhiten,
    )
    sent = np.zeros(noise.shape)
    if scenario.transmitter:
        axes = np.array([direction(name, input) for name, input in scenario.inputs.items()])
        sent[:, ::20] = peaks(scenario, axes, frequency_hz[::20])
    channels = {}
    for n, (name, actual) in enumerate(scenario.inputs.items()):
        input = actual.model_copy(update={"open": False})
        dipole = input.sensor == "dipole"
        field = np.hypot(swell * np.linalg.norm(signal[n], axis=0), noise[n]) * sky
        if source := scenario.local_source:
            level = local_density(scenario.sky, source, frequency_hz)
            field = np.hypot(field, level * (source.impedance if dipole else 1))
        sensor = abs(sensor_circuit(input)(frequency_hz))
        density = np.hypot(field * sensor, noise_density(scenario, input))
        front = abs(conditioner_circuit(input, ConditionerState(n))(frequency_hz))
        back = front * abs(filter_circuit(input, card)(frequency_hz))
        front_mv, back_mv = (
            CREST * np.sqrt(np.trapezoid((density * chain) ** 2, frequency_hz))
            + _interference_mv(scenario, input, frequency_hz, sensor * chain)
            + (sent[n] * sensor * chain).max()
            for chain in (front, back)
        )
        first = _gain_within(min(LIMIT_MV / front_mv, FULL_SCALE_MV / back_mv))
        offset_mv = input.self_potential_mv if input.sensor in BUCK_OUT_MV else 0.0
        if input.sensor == "fluxgate":
            offset_mv += sensor[0] * float(direction(name, input) @ MAIN_FIELD_NT)
        usual = input.azimuth_deg == 90 * ("y" in name)
        channels[name] = ChannelSettings(
            input=n,
            sensor=input.sensor,
            length_m=input.length_m if dipole else None,
            azimuth_deg=None if usual else input.azimuth_deg,
            conditioner=ConditionerSettings(gain=first, buck_out_mv=round(offset_mv, 3)),
            filter=FilterSettings(gain=_gain_within(FULL_SCALE_MV / back_mv / first)),
        )
    return channels


def _interference_mv(scenario: Scenario, input: Input, frequency_hz: Reals, chain: Reals) -> float:
    """An upper bound on all that is not Gaussian. `chain` runs from the field."""
    dipole = input.sensor == "dipole"
    peak = 1e-9 + 12 * abs(input.drift_mv_per_hour)
    for mains in scenario.mains:
        size = mains.electric_mv_per_km if dipole else mains.magnetic_nt
        shares = np.array([1, *mains.harmonics])
        lines = np.interp(mains.frequency_hz * np.arange(1, len(shares) + 1), frequency_hz, chain)
        peak += size * max(1.5 * lines[0], 1.1 * lines @ shares)
    currents = scenario.fence, scenario.pipeline, scenario.railway
    # A step spans twice the level, which shows behind a high-pass.
    for source in (*currents, scenario.spikes, scenario.steps, scenario.steps):
        if source:
            peak += (source.electric_mv_per_km if dipole else source.magnetic_nt) * chain.max()
    return float(peak)


def _gain_within(room: float) -> int:
    return max((gain for gain in GAINS if gain <= room), default=1)
