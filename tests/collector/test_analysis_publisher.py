"""The collector's analysis of live stations, through a real broker."""

import asyncio

import numpy as np
from numpy.testing import assert_allclose

from acqd.bus.impedance import Impedance
from acqd.collector import analysis_publisher
from acqd.estimate.sounding import Site, Sounding
from tests.analysis.earths import PERIODS, earth, line_current, measured
from tests.bus.helpers import Listener
from tests.collector.test_collector import collecting


async def test_each_new_sounding_is_explained_and_kept_for_latecomers(
    mosquitto, tmp_path, monkeypatch
):
    monkeypatch.setattr(analysis_publisher, "REST", 0)

    def explained(station, run, sounding):
        site = Site(name=station, declination_deg=10)
        message = Impedance.of(sounding, station=station, run=run, site=site)
        with Listener(mosquitto.port, "mt/+/analysis") as client:
            client.publish(f"mt/{station}/impedance", message.model_dump_json(by_alias=True), True)
            return client.wait(f"mt/{station}/analysis", lambda found: found["run"] == run)

    async with collecting(mosquitto, tmp_path):
        blank = await asyncio.to_thread(explained, "hill", "r1", Sounding.of(PERIODS))
        distorted = measured(earth(strike=20, twist=10, shear=20))
        hill = await asyncio.to_thread(explained, "hill", "r2", distorted)
        coils = measured(tipper=line_current(80), error=0.005, reference="far")
        coils.interstation[:, :2] = np.diag([1.2, 1])
        lake = await asyncio.to_thread(explained, "lake", "r1", coils)

    assert (blank["dimension"], blank["strike"], blank["depth_reached_m"]) == (None, None, None)
    assert (hill["dimension"], lake["dimension"], lake["model"]) == ("2D", "2D", None)
    angles = [hill["strike"][f"{name}_deg"] for name in ("azimuth", "twist", "shear")]
    assert_allclose(angles, [30, 10, 20], atol=2)
    assert hill["depth_reached_m"] > 50_000
    assert "not 1-D" in hill["caution"]
    assert_allclose(lake["periods"][15]["arrow_re_azimuth_deg"], 90, atol=2)
    assert_allclose(lake["periods"][15]["anomaly"], 0.2)
    with Listener(mosquitto.port, "mt/+/analysis") as latecomer:
        assert latecomer.wait("mt/hill/analysis") == hill
