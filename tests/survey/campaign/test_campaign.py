"""Five simulated sites and a reference, with every slip that `acqd edit` mends."""

import math
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from typer.testing import CliRunner

from acqd.cli import build_app
from acqd.dsp.recording import Layout, SampleBlock
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site
from acqd.formats.soundings.files import read_sounding
from acqd.hal import BandSetup, DeviceSettings, Instrument
from acqd.store.folder import StationFolder
from tests.station.helpers import EPOCH_S, misfit, site
from tests.survey.campaign.helpers import rows_of

RATE_HZ, STAY_S, MOVE_S = 16, 1200, 100
BAND = BandSetup(rate_hz=RATE_HZ)
EARTHS = ("100", "30:1000,300", "500:3000,20", "10", "200:2000,1000")
PLACES = [(round(40.7 + 0.01 * k, 2), -111.8) for k in range(5)]
AS_LAID = [
    {"ex": {"length_m": 80}},
    {"ey": {"reversed": True}},
    {"hx": {"azimuth_deg": 12}, "ex": {"azimuth_deg": -15}},
    {},
    {},
]


def start_s(k):
    return EPOCH_S + k * (STAY_S + MOVE_S)


def at(k, seconds):
    return f"{datetime.fromtimestamp(start_s(k) + seconds, UTC):%Y-%m-%dT%H:%M:%S}"


def sampled(simulation, channels, from_s, seconds):
    """The layout and the samples, through the production driver."""
    items, end = [], (from_s + seconds) * RATE_HZ
    with simulation.serve(speed=math.inf, epoch_s=from_s) as address:
        boards = DeviceSettings(driver=simulation.driver, address=address)
        with Instrument({"boards": boards}, channels) as instrument:
            instrument.start({"main": BAND})
            while not (items and getattr(items[-1], "stop", 0) >= end):
                items += [e for e in instrument.read(0.5) if isinstance(e, Layout | SampleBlock)]
    data = np.hstack([block.data for block in items[1:]])[:, : end - items[1].start]
    return [items[0], SampleBlock(items[1].start, data)]


def stored(folder, station, name, place, channels, items):
    settings = {"channels": {key: each.model_dump(mode="json") for key, each in channels.items()}}
    where = Site(name=name, latitude_deg=place[0], longitude_deg=place[1])
    with StationFolder(folder / "data", station) as held:
        writer = held.create_run(where, settings, Processing())
        for item in items:
            writer.append(item)
        writer.close()
    return writer.run.path


def command(*words):
    result = CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output


def worst_error(sounding, simulation):
    """Of Zxy and Zyx, at the periods that the record is long enough for."""
    wanted = sounding.take((sounding.period_s > 0.25) & (sounding.period_s < 5))
    assert len(wanted) >= 7
    return np.abs(misfit(wanted, simulation) - 1).max()


def test_a_campaign_with_every_slip_is_mended(tmp_path):
    quiet = site(tmp_path, "300", seed=9)
    coils = {key: each for key, each in quiet.channels(BAND).items() if key in ("hx", "hy")}
    items = sampled(quiet, coils, EPOCH_S, start_s(5) - EPOCH_S)
    stored(tmp_path, "base", "base", (41.5, -112.5), coils, items)

    sites = [
        site(tmp_path, earth, seed=k, inputs=inputs, noise={"magnetic": 0.03})
        for k, (earth, inputs) in enumerate(zip(EARTHS, AS_LAID, strict=True))
    ]
    # The crew believes in the usual layout everywhere.
    told = [site(tmp_path, earth).channels(BAND) for earth in EARTHS]
    told[1]["hx"], told[1]["hy"] = (
        told[1][name].model_copy(update={"input": told[1][other].input})
        for name, other in (("hx", "hy"), ("hy", "hx"))
    )
    told[2]["hy"] = told[2]["hy"].model_copy(update={"sensor": "vertical_coil"})
    told[3] = told[4]
    items = [sampled(sites[k], told[k], start_s(k), STAY_S) for k in range(5)]
    items[0][1] = replace(items[0][1], start=items[0][1].start + 2 * RATE_HZ)  # a clock 2 s ahead
    ex = items[2][0].names.index("ex")
    items[2][1].data[ex, -500 * RATE_HZ :] //= 2  # an electrode dries out
    runs = [
        stored(tmp_path, "rover", "L1-01", PLACES[0], told[0], items[0]),
        stored(tmp_path, "rover", "L1-01", PLACES[1], told[1], items[1]),
        stored(tmp_path, "rover", "L1-03", PLACES[1], told[2], items[2]),
        stored(tmp_path, "rover", "L1-04", PLACES[3], told[3], [*items[3], items[4][1]]),
    ]

    out = tmp_path / "out"
    command("survey", tmp_path / "data", "--out", out, "--jobs", 1)
    assert {row["status"] for row in rows_of(out)} == {"reference", "check"}
    for stem, simulation in zip(("L1-01", "L1-01_other", "L1-03"), sites, strict=False):
        assert worst_error(read_sounding(out / f"{stem}.edi")[0], simulation) > 0.1
    assert "changing response" in read_sounding(out / "L1-04.edi")[0].reason

    def position(k):
        return "--position={},{}".format(*PLACES[k])

    command("edit", runs[0], "--dipole=ex=80", "--clock-ahead=2", "--declination=11")
    command("edit", runs[1], "--name=L1-02", "--invert=ey", "--swap=hx,hy", "--mask-periods=8/20")
    command(
        *("edit", runs[2], position(2), "--azimuth=hx=12", "--azimuth=ex=-15"),
        *("--response=hy=coil", f"--mask={at(2, STAY_S - 502)}/{at(2, STAY_S)}"),
    )
    command("edit", runs[3], f"--split={at(4, -MOVE_S / 2)}", "--name=L1-05", position(4))
    command("survey", tmp_path / "data", "--out", out, "--jobs", 1)

    names = [f"L1-0{k}" for k in range(1, 6)]
    assert sorted(path.stem for path in out.glob("*.edi")) == names
    found = [(row["site"], row["status"], row["reference"]) for row in rows_of(out)]
    assert found == [("base", "reference", ""), *((name, "good", "base") for name in names)]
    files = [read_sounding(out / f"{name}.edi") for name in names]
    assert [(s.name, s.latitude_deg, s.longitude_deg) for _, s in files] == [
        (name, pytest.approx(north, abs=1e-5), pytest.approx(east, abs=1e-5))
        for name, (north, east) in zip(names, PLACES, strict=True)
    ]
    errors = [worst_error(each, truth) for (each, _), truth in zip(files, sites, strict=True)]
    assert max(errors) < 0.015, errors  # in Z, and so 3 % in ρ
    assert files[0][1].declination_deg == 11
    assert not any(8 < period < 20 for period in files[1][0].period_s)
    assert "dipole ex 80 m" in (out / "L1-01.edi").read_text(encoding="utf-8")
