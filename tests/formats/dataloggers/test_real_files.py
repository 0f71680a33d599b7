"""Samples and times against mt-io, on real files where there are any."""

import shutil
import zipfile
from datetime import datetime
from fractions import Fraction

import numpy as np
import pytest

from acqd.errors import InputError
from acqd.formats.series.dataloggers.mtu5a_setup import input_of, read_table
from acqd.formats.series.files import read_sources
from acqd.formats.series.source import Hints
from tests.formats.dataloggers import writers
from tests.formats.helpers import Read

pytestmark = pytest.mark.filterwarnings(
    "ignore:::mt_io", "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
NAMES = {"h1": "hx", "h2": "hy", "e1": "ex", "e2": "ey"}


@pytest.fixture
def loggers(reference_data):
    return reference_data / "loggers"


def only(path, **hints):
    (source,) = read_sources([str(path)], Hints(warn=lambda _: None, **hints))
    return source, np.hstack([block.data for block in source.blocks()])


def seconds(time):
    return datetime.fromisoformat(str(time)).timestamp()


def test_z3d(mt_io, loggers):
    (path,) = (loggers / "z3d").iterdir()
    source, data = only(path)
    theirs = mt_io.zen.Z3D(path)
    theirs.read_z3d()
    # mt-io reads in pieces of 32 bytes, and so misses the last seven samples.
    np.testing.assert_array_equal(data[0, :-7], theirs.time_series)
    assert source.start_s == seconds(theirs.start) == seconds("2016-07-26T23:05:20Z")
    assert (source.site.name, source.channels[0].length_m) == (theirs.station, theirs.dipole_length)
    assert source.site.longitude_deg == pytest.approx(theirs.longitude)
    # An electrode offset of 12 mV on 90 m.
    assert data[0, :1024].mean() / source.channels[0].response.gain == pytest.approx(135, rel=0.1)


def test_mtu5c_continuous(mt_io, loggers, tmp_path):
    shutil.copy(loggers / "phoenix-mtu5c/recmeta.json", tmp_path)
    for path in (loggers / "phoenix-mtu5c").glob("*.td_150"):  # as the receiver lays them out
        (tmp_path / path.name.split("_")[2]).mkdir(exist_ok=True)
        shutil.copy(path, tmp_path / path.name.split("_")[2])
    paths = sorted(tmp_path.glob("*/*"))
    assert len(paths) == 8
    for path in paths:
        source, data = only(path)
        theirs = mt_io.phoenix.open_phoenix(path)
        np.testing.assert_array_equal(data[0], theirs.read())
        # mt-io does not allow for the second by which this early firmware's clock is behind.
        assert source.start_s == seconds(theirs.segment_start_time) + 1
        assert source.channels[0].name == NAMES[theirs.channel_metadata.component]
        theirs.close()


def test_mtu5c_native_has_the_level_of_the_receivers_own_decimation(mt_io, loggers):
    (path,) = (loggers / "phoenix-mtu5c").glob("*.bin")
    source, counts = only(path)
    theirs = mt_io.phoenix.open_phoenix(path)
    np.testing.assert_allclose(counts[0] * 5 / 2**23, theirs.read()[0])
    assert source.start_s == seconds(theirs.recording_start_time) + 2 * theirs.frag_period + 1
    theirs.close()
    # Both recordings are of the same sine wave.
    decimated, volts = only(loggers / "phoenix-mtu5c/10128_608783F4_0_00000002.td_150")
    assert counts[0, :48_000].std() / source.channels[0].response.gain == pytest.approx(
        volts.std() / decimated.channels[0].response.gain, rel=0.015
    )


def test_the_mtu5c_folder_gives_its_whole_recording_and_names_the_stray_file(loggers):
    read = Read(loggers / "phoenix-mtu5c", gains={"hx": 1, "hy": 1})
    assert read.data.shape == (4, 365 * 150)
    assert (read.site.name, read.channels["ey"].length_m) == ("Masked Cordinates", 100)
    assert any("60877DFD_0_00000003.bin, is left out" in text for text in read.warnings)


def test_the_real_receiver_calibration_is_found_by_its_serial(loggers, tmp_path):
    shutil.copytree(loggers / "phoenix-mtu5c", site := tmp_path / "site")
    shutil.copy(loggers / "calibration/example_rxcal.json", site)
    (table,) = Read(site, gains={"hx": 1, "hy": 1}).channels["ey"].response.tables
    assert (table.frequency_hz[-1], table.phase_deg[0]) == (10240, -1.1957145e-07)


def test_mtu5a_table(mt_io, loggers):
    (path,) = (loggers / "phoenix-mtu5a").iterdir()
    settings, theirs = read_table(path), mt_io.phoenix.readers.mtu.MTUTable(path)
    ex, hx = (input_of(settings, path, x, x.lower()).channel.response.gain for x in ("Ex", "Hx"))
    assert 1 / ex == pytest.approx(theirs.ex_calibration)
    assert 1 / hx / settings["HNOM"] == pytest.approx(theirs.magnetic_calibration)
    with pytest.raises(InputError, match="holds only settings"):
        Read(path.parent)


@pytest.mark.parametrize(("label", "place"), [("Ex", 0), ("Hx", 2)])
def test_atss_equals_the_ats_file_that_the_maker_made_it_from(loggers, label, place):
    new, values = only(loggers / f"atss/084_ADU-07_C00{place}_R001_T{label}_2s.atss")
    old, counts = only(loggers / f"ats/084_V01_C0{place}_R001_T{label}_BL_2S.ats")
    np.testing.assert_allclose(values, counts / old.channels[0].response.gain, rtol=1e-6)
    assert (new.start_s, new.rate_hz) == (old.start_s, old.rate_hz)
    assert new.site.latitude_deg == pytest.approx(old.site.latitude_deg)
    if label == "Hx":  # an MFS-06 gives 0.2 V/(nT·Hz) below its corner, and 800 mV/nT above it
        assert abs(new.channels[0].response([1e-3, 300])) == pytest.approx([0.2, 820], rel=0.02)


def test_pr624(mt_io, loggers):
    paths = sorted((loggers / "pr6-24").iterdir())
    assert len(paths) == 4
    for path in paths:
        source, data = only(path, rate_hz=Fraction(10))
        np.testing.assert_array_equal(data[0], np.loadtxt(path))
        assert source.start_s == mt_io.uoa.pr624.parse_edl_timestamp(path).timestamp()


def test_lemi424(mt_io, loggers, tmp_path):
    (archive,) = (loggers / "lemi424").iterdir()
    with pytest.raises(InputError, match="unpack it"):
        only(archive)
    with zipfile.ZipFile(archive) as packed:
        packed.extractall(tmp_path)
    for path in (tmp_path / "202010010000.TXT", tmp_path / "202010020000.TXT"):
        (source, data), theirs = only(path), mt_io.lemi.LEMI424(path)
        theirs.read()
        np.testing.assert_allclose(data.T, theirs.data[["bx", "by", "bz", "e1", "e2"]], rtol=1e-12)
        assert source.start_s == seconds(theirs.start)


@pytest.mark.parametrize(
    ("pattern", "start", "total"),
    [
        ("*.ex.mseed", "2013-05-13T02:47:39Z", 436576850058.5319),
        ("*.ey.mseed", "2013-05-13T02:47:39Z", -1164467134842.0889),
        ("*.bx.mseed", "2013-05-13T02:47:39Z", 212015253.2629245),
        ("*.by.mseed", "2013-05-13T02:47:39Z", 159437552.45260727),
        ("day_*", "2020-08-27T00:00:00Z", 345255869422.418 - 1832312405.735 + 776508502250.3939),
    ],
)
def test_miniseed_gives_obspys_sum_of_each_sample_times_its_number(loggers, pattern, start, total):
    (path,) = (loggers / "miniseed").glob(pattern)
    sources = read_sources([str(path)], Hints(warn=lambda _: None))
    assert {source.start_s for source in sources} == {seconds(start)}
    blocks = [block for source in sources for block in source.blocks()]
    found = sum(block.data[0] @ np.arange(block.start + 1.0, block.stop + 1) for block in blocks)
    assert found == pytest.approx(total, rel=1e-11)


@pytest.mark.parametrize("name", ["20110901v.min", "BOU20180901vsec.sec", "LLO20200107vmin.min"])
def test_iaga2002(loggers, name):
    source, data = only(path := loggers / "iaga2002" / name)
    rows = [line.split() for line in path.read_text().splitlines() if line[:2] == "20"]
    np.testing.assert_allclose(data.T, np.array([row[3:6] for row in rows], float), rtol=1e-12)
    assert source.start_s == seconds(f"{rows[0][0]}T{rows[0][1]}Z")


@pytest.mark.parametrize("name", ["emtf_synthetic.h5", "phoenix_by_mth5_0.6.9.h5"])
def test_mth5(loggers, name):
    stored = {}

    def note(place, item):
        if "Stations/" in place and getattr(item, "ndim", 0) == 1 and not item.dtype.names:
            stored[NAMES.get(place[-2:], place[-2:])] = item[:], item.attrs["time_period.start"]

    with pytest.importorskip("h5py").File(path := loggers / "mth5" / name) as file:
        file.visititems(note)
    for source in read_sources([str(path)], Hints(warn=lambda _: None)):
        data = np.hstack([block.data for block in source.blocks()])
        for channel, values in zip(source.channels, data, strict=True):
            expected, start = stored.pop(channel.name)
            np.testing.assert_array_equal(values, expected)
            assert source.start_s == seconds(start)
    assert not stored


def test_generated_mtu5a_records(mt_io, tmp_path):
    writers.mtu5a(tmp_path)
    source, data = only(tmp_path)
    theirs = mt_io.phoenix.readers.mtu.MTUTSN(tmp_path / "1690B14A.TS4")
    theirs.read()
    np.testing.assert_array_equal(data, theirs.ts)
    assert source.start_s == seconds(theirs.ts_metadata["start"])


def test_generated_bursts(mt_io, tmp_path):
    writers.phoenix_bursts(tmp_path)
    (tmp_path / "recmeta.json").unlink()
    (path,) = tmp_path.glob("2/*")
    source, _ = only(path, columns=["hx=ch2"])
    theirs = mt_io.phoenix.readers.DecimatedSegmentedReader(path)
    for block in source.blocks():
        burst = theirs.read_segment()
        np.testing.assert_array_equal(block.data[0], burst.data)
        assert source.start_s + block.start / source.rate_hz == seconds(burst.gps_time_stamp)
    theirs.close()


def test_generated_lemi423(mt_io, tmp_path):
    writers.lemi423(tmp_path, rate_hz=1000)
    path = max(tmp_path.iterdir())
    source, data = only(path)
    theirs = mt_io.lemi.lemi423.Read_Lemi_Data(path, {}).read_dataframe()
    np.testing.assert_array_equal(data.T, theirs.to_numpy())
    assert source.start_s + next(source.blocks()).start / 1000 == theirs.index[0].timestamp()


def test_generated_nims(mt_io, tmp_path):
    writers.nims(tmp_path)
    source, data = only(tmp_path)
    theirs = mt_io.nims.NIMS(tmp_path / "DATA.BIN")
    theirs.read_nims()
    np.testing.assert_array_equal(data.T * (1, 1, 1, -1, -1), theirs.ts_data.to_numpy())
    assert source.start_s == seconds(theirs.start_time)
