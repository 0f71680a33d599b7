"""Surveys through the simulated boards and transmitter, their drivers, the daemon and a broker."""

import contextlib
import json
import math

import numpy as np
import pytest
import tomli_w

from acqd.bus.csamt import Csamt
from acqd.csamt.geometry import element, impedance
from acqd.csamt.halfspace_fields import HalfSpace
from acqd.errors import AcqdError
from acqd.formats.soundings.files import read_sounding
from acqd.hal import load_simulation
from acqd.station.config.settings import StationSettings
from acqd.station.service import running
from acqd.store.csamt import load_csamt
from acqd.store.edits import Edit
from acqd.survey.corrections import add_edit, undo_edit
from acqd.survey.export import export
from acqd.survey.reprocess import reprocess
from tests.bus.helpers import Listener, until
from tests.csamt.helpers import csamt
from tests.station.helpers import EPOCH_S, ended, events, site, station, tables_for

SCHEDULE = {"frequencies_hz": [64, 16, 4, 1], "dwell_s": [6, 6, 12, 36]}
PASS_S, LEAD_S = 60, 30
START_S = EPOCH_S // 120 * 120
WIRE = {"kind": "hed", "offset_m": 1800, "bearing_deg": 65, "azimuth_deg": 0, "length_m": 500}
LOOP = {"kind": "vmd", "offset_m": 1800, "bearing_deg": 50, "area_m2": 1e7}
MAINS = {"electric_mv_per_km": 10, "magnetic_nt": 0.1}
BANDS = {"main": {"rate_hz": 400}}


@contextlib.asynccontextmanager
async def survey(
    folder,
    url,
    transmitter,
    seconds,
    *,
    table=None,
    bands=BANDS,
    serve=None,
    earth=None,
    finish=True,
):
    """Over 100 Ω·m, from the start of a pass. The boards run on a little whenever they start."""
    scenario = {"transmitter": transmitter, "mains": MAINS, "earth": earth or {}}
    (folder / "scenario.toml").write_text(tomli_w.dumps(scenario))
    simulation = load_simulation(folder / "scenario.toml")
    serve = {"speed": math.inf, "epoch_s": START_S - LEAD_S} | (serve or {})
    job = {"bands": list(bands), "start": START_S, "duration_s": seconds}
    more = {"jobs": [job] if seconds else []}
    with simulation.controlled_source() as matching:
        table = SCHEDULE | matching | (table or {})
        async with station(
            folder, "rx", simulation, url, bands, serve=serve, csamt=table, finish=finish, **more
        ) as daemon:
            yield daemon


def published(listener):
    payloads = [m.payload for m in list(listener.messages) if m.topic == "mt/rx/csamt"]
    return Csamt.decode(payloads[-1]) if payloads else None


def assert_half_space(sounding, components, frequencies_hz=(1, 4, 16, 64)):
    assert [curve.component for curve in sounding.curves] == components
    assert not sounding.problems
    for curve in sounding.curves:
        hertz = [point.frequency_hz for point in curve.points]
        assert set(hertz) >= set(frequencies_hz)
        true = element(impedance(sounding.sources, HalfSpace(100, hertz)), curve.component)
        np.testing.assert_allclose([point.z for point in curve.points], true, rtol=0.02)
        for point in curve.points:
            assert point.unique
            assert point.rho_corrected == pytest.approx(100, rel=0.03)


@pytest.mark.parametrize("source", [WIRE, LOOP])
async def test_a_vector_survey_finds_the_half_space_in_every_zone(source, tmp_path, mosquitto):
    transmitter = {"sources": [source], "drift_ppm": 30, **SCHEDULE}
    async with survey(tmp_path, mosquitto.url, transmitter, PASS_S) as daemon:
        run = await ended(daemon)
    with Listener(mosquitto.port) as late:
        message = await until(lambda: published(late))

    assert message.survey == "vector"
    assert_half_space(message, ["xy", "yx"])
    points = message.curves[0].points
    assert {point.zone for point in points} == {"near", "transition", "far"}
    assert {point.harmonic for point in points} == {1, 3, 5}
    assert points[0].rho_cagniard > 800
    assert message.curves[0].critical_hz == pytest.approx(70.4, rel=0.03)
    assert all(point.tipper_re is not None for point in points)
    assert load_csamt(run.path).curves == message.curves
    assert not len(run.sounding()), "the transmitter's field is no natural-field sounding"


async def test_a_commanded_tensor_survey_sees_distortion_and_the_current(tmp_path, mosquitto):
    distortion = np.array([[1.2, 0.3], [-0.1, 0.8]])
    transmitter = {"sources": [WIRE, WIRE | {"azimuth_deg": 100}], "current_a": 7.5}
    simulated = {"speed": 40, "epoch_s": None}
    schedule = {"frequencies_hz": [32, 8], "dwell_s": 6}
    async with survey(
        tmp_path,
        mosquitto.url,
        transmitter,
        None,
        table=schedule,
        bands={"main": {"rate_hz": 200}},
        serve=simulated,
        earth={"distortion": distortion.tolist()},
    ) as daemon:
        with Listener(mosquitto.port) as listener:

            def complete():
                message = published(listener)
                points = message.curves[0].points if message and message.curves else []
                known = {p.frequency_hz for p in points if p.current_a}
                return message if known >= {8, 32} else None

            message = await until(complete, 120)
        assert not events(daemon.recorder.latest.writer.run, "fault")

    assert message.survey == "tensor"
    xy, yx = ({p.frequency_hz: p for p in curve.points} for curve in message.curves)
    for hz in (8, 32):
        true = distortion @ impedance(message.sources, HalfSpace(100, hz))[0]
        xx, yy = (complex(p.diagonal_re, p.diagonal_im) for p in (xy[hz], yx[hz]))
        found = np.array([[xx, xy[hz].z], [-yx[hz].z, yy]])
        assert np.abs(found - true).max() < 0.01 * np.abs(true).max()
        assert xy[hz].current_a == 7.5


async def test_a_scalar_survey_changes_band_with_the_steps(tmp_path, mosquitto):
    schedule = {"frequencies_hz": [128, 1], "dwell_s": [20, 40]}
    simulation = site(tmp_path, transmitter={"sources": [WIRE], **schedule})
    bands = {"high": {"rate_hz": 600}, "low": {"rate_hz": 50}}
    gain = {"conditioner": {"gain": 200}}
    channels = {"ex": {"length_m": 100} | gain, "hy": gain}
    with simulation.serve(speed=25) as address, simulation.controlled_source() as table:
        tables = tables_for("rx", simulation, address, mosquitto.url, bands, csamt=table)
        tables |= {"channels": channels, "bands": bands}
        settings = StationSettings.model_validate(tables, context={"folder": tmp_path})
        async with running(settings, lambda: True) as daemon:
            await until(lambda: daemon.recorder.latest.recorded_s > 125, 120)
    run = daemon.recorder.latest.writer.run

    sounding = load_csamt(run.path)
    assert sounding.survey == "scalar"
    assert_half_space(sounding, ["xy"], (1, 3, 5, 128))
    assert {span.stream for span in run.spans()} == {"high", "low"}


async def test_a_restart_and_reprocessing_give_the_same_curves(tmp_path, mosquitto, acqd):
    transmitter = {"sources": [WIRE], **SCHEDULE}
    first = {"serve": {"seconds": LEAD_S + 20}, "finish": False}
    async with survey(tmp_path, mosquitto.url, transmitter, 2 * PASS_S, **first) as daemon:
        await until(
            lambda: (
                daemon.recorder.latest.recorded_s > 19.9 and not daemon.recorder.latest.backlog_s
            )
        )
    second = {"serve": {"epoch_s": START_S + PASS_S + 6}}
    async with survey(tmp_path, mosquitto.url, transmitter, 2 * PASS_S, **second) as daemon:
        run = await ended(daemon)

    assert not [event for event in events(run, "run") if "checkpoint" in event["message"]]
    live = load_csamt(run.path)
    assert_half_space(live, ["xy", "yx"])  # 64 Hz was recorded only before the restart
    assert "rho_corrected" in acqd("reprocess", run.path).stdout
    for ours, theirs in zip(
        live.curves, load_csamt(run.path / "reprocessed/1").curves, strict=True
    ):
        assert [p.z for p in theirs.points] == pytest.approx([p.z for p in ours.points], rel=1e-4)
    assert_half_space(load_csamt(reprocess(run, trial=Edit(estimator="best"))[1]), ["xy", "yx"])

    twice_as_far = json.loads(csamt("show", run.path, "--offset", 3600, "--json").stdout)
    near = twice_as_far["curves"][0]["points"][0]
    assert near["rho_near"] == pytest.approx(2 * live.curves[0].points[0].rho_near, rel=0.05)
    assert near["windows"] == live.curves[0].points[0].windows

    add_edit(run.path, Edit(dipoles_m={"ex": run.channels[3].length_m / 2}))
    add_edit(run.path, Edit(masked_periods_s=[(1, 1)]))
    export(run.path, tmp_path / "rx.edi", csamt=True)
    exported = read_sounding(tmp_path / "rx.edi")[0]
    top = [curve.points[-1] for curve in live.curves]
    assert exported.period_s.max() < 1
    assert exported.rho[0, 0, 1] == pytest.approx(4 * top[0].rho_cagniard, rel=1e-3)
    assert exported.phase_deg[0, 1, 0] == pytest.approx(top[1].phase_deg - 180, abs=0.1)
    for _ in range(2):
        undo_edit(run.path)
    assert_half_space(load_csamt(run.path), ["xy", "yx"])


@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        ({"open_circuit": True}, "silent", "the transmitter is silent: nothing was heard at 1, 4,"),
        ({"frequencies_hz": [16, 64, 1, 4]}, "schedule", "it sent 4 Hz when 1 Hz was due"),
    ],
)
async def test_a_wrong_transmitter_gets_a_message_and_no_curve(
    fault, kind, words, tmp_path, mosquitto
):
    transmitter = {"sources": [WIRE], **SCHEDULE, **fault}
    async with survey(tmp_path, mosquitto.url, transmitter, PASS_S, table=SCHEDULE) as daemon:
        run = await ended(daemon)
    with Listener(mosquitto.port) as late:
        message = await until(lambda: published(late))

    assert not message.curves
    assert [problem.kind for problem in message.problems] == [kind]
    assert [event["csamt"] for event in events(run, "warning") if "csamt" in event] == [kind]
    assert not list(run.path.glob("csamt*.csv"))
    with pytest.raises(AcqdError, match=f"has no curve: .*{words}"):
        csamt("invert", run.path, "--start", 100)
