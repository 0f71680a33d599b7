"""Edits of what a real station recorded from simulated boards."""

import numpy as np

from acqd.formats.soundings.files import read_sounding
from acqd.store.edits import Edit, EditedRun
from acqd.survey.corrections import add_edit
from acqd.survey.sensors import sensor_from
from tests.station.helpers import ctl, ended, misfit, recorded, site, station


async def test_an_edit_during_a_run_holds_in_its_last_files(tmp_path, mosquitto):
    earth = site(tmp_path)
    async with station(tmp_path, "hill", earth, mosquitto.url, {"mid": {"rate_hz": 8}}) as hill:
        await recorded(hill, 300)
        path = hill.recorder.latest.writer.path
        hill.recorder.latest.writer.flush()
        halved = Edit(dipoles_m={"ex": 50}, sensors={"hx": sensor_from("vertical_coil")})
        early = add_edit(path, halved).sounding()
        await recorded(hill, 300)
        await ctl(hill, "stop")
        await ended(hill)
        await hill.recorder.exports.finished()
    sounding = read_sounding(path / "sounding.csv")[0]
    assert sounding.windows[0] == EditedRun(path).sounding().windows[0] > early.windows[0]
    # The coil gives 140 mV/nT, and the one that the edit names 60.
    np.testing.assert_allclose(misfit(sounding, earth)[:6], [[2, 60 / 140]] * 6, rtol=0.03)
