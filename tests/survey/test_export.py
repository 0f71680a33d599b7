import warnings
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from acqd.analysis.rotation import rotate
from acqd.dsp.recording import Channel, ClockFix, Layout, SampleBlock
from acqd.dsp.response import Response, Table
from acqd.errors import InputError
from acqd.estimate.engine import process
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site
from acqd.formats.series.miniseed_export import write_miniseed
from acqd.formats.soundings.files import read_sounding
from acqd.station.recording.export import Exports
from acqd.store.folder import StationFolder
from acqd.survey.export import export
from tests.formats.helpers import (
    NAMES,
    START,
    TIPPER,
    Read,
    assert_true_earth,
    examples,
    fields,
    replayed,
    true_z,
)

SITE = Site(name="hill", latitude_deg=-0.25, longitude_deg=36.5, declination_deg=30, notes="a<b|c")
TABLE = Table((1e-5, 0.01, 0.1, 1.0), (2.0, 2.0, 1.8, 1.5), (0.0, -1.0, -8.0, -30.0))
RESPONSES = {
    "hx": Response.high_pass(0.3) * 9e3,
    "hy": Response(gain=4e3, tables=(TABLE,)),
    "hz": Response(gain=-5e3),
    "ex": Response.low_pass(0.2) * 300,
    "ey": Response(gain=200, delay_s=0.3),
}
COUNTS = np.rint(fields(6000, responses=RESPONSES)).astype(np.int32)
LAYOUT = Layout(
    Fraction(1), tuple(Channel(n, RESPONSES[n], length_m=80 if "e" in n else None) for n in NAMES)
)


def store(folder, items):
    with StationFolder(folder, "hill") as station:
        writer = station.create_run(SITE, {}, Processing())
        for item in items:
            writer.append(item)
        writer.flush()
        writer.save_results(process(items).sounding())
        writer.close()
    return writer.path


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """With a gap, and later a change of gain without one."""
    louder = replace(
        LAYOUT, channels=tuple(replace(c, response=c.response * 2) for c in LAYOUT.channels)
    )
    items = [
        LAYOUT,
        SampleBlock(START, COUNTS[:, :2000]),
        SampleBlock(START + 2100, COUNTS[:, 2100:4000]),
        louder,
        SampleBlock(START + 4000, 2 * COUNTS[:, 4000:]),
    ]
    return store(tmp_path_factory.mktemp("data"), items)


def test_the_command_rotates_to_geographic_north(run, acqd, tmp_path):
    acqd("export", run, "--to", tmp_path / "new" / "north.edi", "--rotate", "0")
    sounding, site = read_sounding(tmp_path / "new" / "north.edi")
    assert site.declination_deg + sounding.rotation_deg == 0
    # The station's x and y axes, as columns of north and east components.
    axes = np.array([[3**0.5, -1], [1, 3**0.5]]) / 2
    expected = axes @ true_z(sounding.period_s[:3]) @ axes.T
    np.testing.assert_allclose(sounding.z[:3], expected, atol=0.02 * np.abs(expected).max())
    assert "X2=34.641 Y2=20.000" in (tmp_path / "new" / "north.edi").read_text()


def test_the_examples_of_the_manual(run, acqd, tmp_path):
    for arguments in examples("guides/export.md"):
        acqd(*(run if word == "RUN" else word for word in arguments), cwd=tmp_path)
    sounding, site = read_sounding(tmp_path / "strike.xml")
    assert site.declination_deg + sounding.rotation_deg == 35
    assert ">=SPECTRASECT" in (tmp_path / "north.edi").read_text()
    assert_true_earth(rotate(sounding, -5))
    assert Read(tmp_path / "hill.mseed").data.shape == (5, 5900)


def test_miniseed_replays_to_the_same_counts_and_earth(run, tmp_path):
    export(run, path := tmp_path / "hill.mseed")
    read = Read(path)
    np.testing.assert_array_equal(read.data[:, :2000], COUNTS[:, :2000])
    np.testing.assert_array_equal(read.numbers - START, np.r_[:2000, 2100:6000])
    assert (len(read.layouts), read.site.notes) == (2, "a<b|c")
    assert_true_earth(replayed(path))
    with pytest.raises(InputError, match="apply it twice"):
        replayed(path, responses={"hx": ["any.csv"]})


@pytest.mark.parametrize("suffix", [".edi", ".xml", ".csv", ".mseed"])
def test_a_station_without_electrodes_keeps_its_tipper(tmp_path, suffix):
    layout = replace(LAYOUT, channels=LAYOUT.channels[:3])
    run = store(tmp_path, [layout, SampleBlock(START, COUNTS[:3, :2000])])
    export(run, path := tmp_path / f"hill{suffix}")
    sounding = replayed(path) if suffix == ".mseed" else read_sounding(path)[0]
    assert np.isnan(sounding.z).all()
    np.testing.assert_allclose(sounding.tipper[0], TIPPER, atol=0.01)


@pytest.mark.parametrize("rate_hz", [Fraction(10_000_000, 1221), Fraction(1, 60)])
def test_miniseed_is_of_version_2_and_keeps_odd_rates_and_a_wired_reference(tmp_path, rate_hz):
    layout = Layout(rate_hz, (*LAYOUT.channels, Channel("rx"), Channel("ry"), Channel("volts")))
    counts, first = np.vstack([COUNTS, COUNTS[:3] + 1]), int(START * rate_hz) + 3
    site = replace(SITE, name="Mühle am Bach")
    write_miniseed(path := tmp_path / "a.mseed", [layout, SampleBlock(first, counts)], site)
    assert path.read_bytes()[6:20] == b"D MHLEA00" + (b"JFNXX" if rate_hz > 1 else b"UFNXX")
    read = Read(path)
    assert (read.layouts[0].rate_hz, read.numbers[0], read.site.name) == (rate_hz, first, site.name)
    assert read.layouts[0].channels == layout.channels[:7]
    np.testing.assert_array_equal(read.data, counts[:7])


def test_samples_of_a_late_clock_are_put_on_utc(tmp_path):
    data = np.tile(1e6 * np.sin(0.2 * (np.arange(500) + 0.4)), (5, 1)).astype(np.int32)
    run = store(tmp_path, [LAYOUT, ClockFix(START, 0.4), SampleBlock(START, data)])
    export(run, tmp_path / "late.mseed")
    read = Read(tmp_path / "late.mseed")
    np.testing.assert_allclose(read.data[0], 1e6 * np.sin(0.2 * (read.numbers - START)), atol=500)


def test_mth5_holds_counts_and_filters_for_its_own_library(run, tmp_path):
    with warnings.catch_warnings(action="ignore"):  # the library's own deprecations
        mth5 = pytest.importorskip("mth5.mth5")
        export(run, path := tmp_path / "hill.h5")
        with mth5.MTH5() as file:
            file.open_mth5(path, "r")
            station = file.get_station("hill", "acqd")
            assert station.metadata.location.latitude == -0.25
            for name, counts in zip(NAMES, COUNTS, strict=True):
                channel = file.get_channel("hill", "main_002", name, "acqd")
                np.testing.assert_array_equal(channel.hdf5_dataset[:], counts[2100:4000])
                assert channel.metadata.time_period.start == "2023-11-14T22:49:00+00:00"
                found = channel.channel_response.complex_response(
                    np.array([0.01, 0.1]), include_delay=True
                )
                np.testing.assert_allclose(found, RESPONSES[name]([0.01, 0.1]))
            assert (channel.metadata.measurement_azimuth, channel.metadata.dipole_length) == (
                120,
                80,
            )
    assert_true_earth(replayed(path))
    site = Read(f"{path}#hill").site
    assert (site.declination_deg, site.notes) == (30, "a<b|c")
    assert [file.name for file in tmp_path.iterdir()] == ["hill.h5"]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.pdf", {}, "must end in one of .csv"),
        ("a.xml", {"spectra": True}, "only to .edi"),
        ("a.mseed", {"azimuth_deg": 0}, "applies to soundings"),
    ],
)
def test_what_cannot_be_written_is_refused(run, tmp_path, name, options, cause):
    with pytest.raises(InputError, match=cause):
        export(run, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


async def test_a_failed_export_at_the_end_of_a_run_becomes_a_warning(tmp_path):
    run, events = store(tmp_path, [LAYOUT]), []
    exports = Exports(SimpleNamespace(event=lambda *event: events.append(event)), wanted=True)
    exports.add(run)
    await exports.finished()
    ((_, kind, text),) = events
    assert (kind, text.endswith("holds no samples")) == ("warning", True)
