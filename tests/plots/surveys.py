"""A line of sites that runs east across a buried conductor, which strikes 10° east of north."""

from datetime import UTC, datetime
from fractions import Fraction

import numpy as np

from acqd.analysis.profile import Profile
from acqd.analysis.site import SiteAnalysis
from acqd.dsp.recording import Channel, Layout, SampleBlock
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site
from acqd.station.checkout.report import ChannelReport, Check, SelfTest
from acqd.store.folder import StationFolder
from tests.analysis.earths import earth, line_current, measured
from tests.store.helpers import START

STRIKE, DEPTH_KM, KM_PER_DEGREE = 10, 3, 78.847


def across(east_km, electrodes=True):
    """`east_km` counts from the conductor."""
    sites = []
    for k, x in enumerate(east_km):
        near = DEPTH_KM**2 / (DEPTH_KM**2 + x**2)
        along, normal = (f"100:2000,{300 * rho**near:g}:3000,500" for rho in (0.01, 0.2))
        z = earth(along, normal, strike=STRIKE, twist=k % 3 * 4) if electrodes else None
        tipper = line_current(STRIKE - 90, peak=0.8 * near * x / DEPTH_KM)
        site = Site(name=f"L1-{k + 1:02}", latitude_deg=45, longitude_deg=7 + x / KM_PER_DEGREE)
        sites.append(SiteAnalysis(measured(z, tipper, error=0.01, seed=k), site))
    return Profile(sites)


def with_reference(one):
    """The same magnetometers, with a field along x that is 20 % above the reference's."""
    one.sounding.interstation[:, :2] = np.diag([1.2, 1])
    one.sounding.interstation_err[:, :2] = 0.01
    return one


def recorded(data, sounding=None, name="Hill 7", notes="Dry clay.\nFence 300 m to the east."):
    """A run with a gap, a note, a flood of events and a self test."""
    site = Site(name=name, latitude_deg=-0.5, longitude_deg=24, declination_deg=12, notes=notes)
    settings = {
        "name": "base",
        "broker": {"url": "mqtt://crew:hunter2@camp"},
        "channels": {"ex": {"sensor": "dipole", "invert": True, "filter": {"gain": 20}}},
        "jobs": [{"bands": ["mid"], "end": None}],
        "site": {"notes": notes},
    }
    dipoles = Channel("ex", length_m=100), Channel("ey", azimuth_deg=85, length_m=60)
    channels = (Channel("hx"), Channel("hy"), Channel("hz"), *dipoles)
    measures = {"offset": 41.5, "offset_unit": "mV", "noise": 0.02, "noise_hz": 1, "unit": "mV/km"}
    measures |= {"peak": 0.2, "clipped": 0, "mains": 0, "mains_hz": None, "contact_ohms": 25e3}
    test = SelfTest(
        time=datetime(2027, 1, 15, 7, 58, tzinfo=UTC),
        verdict="warning",
        summary="Look at ex.",
        channels=[ChannelReport(name="ex", verdict="warning", advice="Water it.", **measures)],
        checks=[Check.of("contact", "warning", "The contact is poor. Water it.", "ex")],
    )
    with StationFolder(data, "base") as folder:
        writer = folder.create_run(site, settings, Processing(), datetime.fromtimestamp(START, UTC))
        writer.append(Layout(Fraction(1), channels))
        for start in START, START + 4000:
            writer.append(SampleBlock(start, np.zeros((5, 3600), dtype=np.int32)))
        writer.record("selftest", test.model_dump(mode="json"))
        writer.record("note", {"text": notes})
        for k in range(100):
            writer.record("event", {"kind": "clipping", "message": f"ex clips, spell {k}"})
        writer.record("event", {"kind": "gap", "message": "400 s are missing"})
        if sounding:
            writer.save_results(sounding)
        writer.close()
    return writer.run
