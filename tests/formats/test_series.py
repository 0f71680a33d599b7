"""Each kind of time series, and how files are joined."""

import struct
import tracemalloc
from datetime import UTC, datetime
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymseed import DataEncoding, MS3Record

from acqd.errors import InputError
from acqd.formats.series.playback import Playback
from acqd.formats.series.setup import Setup
from tests.formats.helpers import (
    NAMES,
    START,
    Read,
    assert_true_earth,
    coil,
    fields,
    metronix_text,
    replayed,
    stamps,
    write_stamped,
)

DATA = np.round(fields(3000), 4)
ALL = ",".join(NAMES)


def saved(tmp_path, array):
    np.save(tmp_path / "record.npy", array)
    return tmp_path / "record.npy"


@pytest.mark.parametrize("kind", ["<f8", ">f4", "<i2", ">i4"])
@pytest.mark.parametrize("arrange", [np.ascontiguousarray, np.asfortranarray, np.transpose])
def test_npy_of_any_type_and_order(tmp_path, kind, arrange):
    array = (100 * DATA.T).astype(kind)
    assert_array_equal(Read(saved(tmp_path, arrange(array)), rate_hz=1).data, array.T)


def test_a_cut_off_npy_gives_its_whole_rows(tmp_path):
    path = saved(tmp_path, DATA.T.copy())
    path.write_bytes(path.read_bytes()[:-50])
    found = Read(path, rate_hz=1)
    assert_array_equal(found.data, DATA[:, :-2])
    assert "cut off after 2998 of 3000 samples" in found.warnings[0]


@pytest.mark.parametrize(
    "array", [np.zeros(9), np.zeros((9, 5), complex), np.zeros((9, 5), object)]
)
def test_npy_of_another_kind_is_refused(tmp_path, array):
    with pytest.raises(InputError, match="needs an array of real numbers"):
        Read(saved(tmp_path, array), rate_hz=1)


def test_memory_does_not_grow_with_the_file(tmp_path):
    path = saved(tmp_path, np.tile(DATA.T.astype(np.float32), (700, 1)))
    tracemalloc.start()
    count = sum(1 for _ in Playback([str(path)], Setup(rate_hz=Fraction(1)), print))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count > 16
    assert peak < path.stat().st_size / 2


def test_a_flat_top_sets_the_rails(tmp_path):
    data = np.rint(100 * DATA)
    data[3] = data[3].clip(-2000, 2100)
    data[0] = data[0].clip(max=150)
    rails = {n: c.rails for n, c in Read(saved(tmp_path, data.T), rate_hz=1).channels.items()}
    assert rails == dict.fromkeys(NAMES) | {"ex": (-2000, 2100), "hx": (-np.inf, 150)}


def test_sound_signals_are_neither_clipped_nor_filled(tmp_path):
    n = np.arange(20_000)
    noise = np.random.default_rng(0).normal(size=len(n))
    signals = [
        np.rint(0.6 * noise),  # a few levels
        np.rint(50 * np.sin(n / 300)),  # lingers at its peaks
        np.rint(999 + 3 * np.sin(n / 500)),  # stands still on a fill value
        np.rint(noise * np.where(n > 15_000, 2000, 10)),  # a storm passes through several
        np.repeat(noise[:1000], 20),  # held samples
    ]
    found = Read(saved(tmp_path, np.transpose(signals)), rate_hz=1)
    assert_array_equal(found.data, signals)
    assert not any(channel.rails for channel in found.channels.values())


@pytest.mark.parametrize("name", ["doliani/d05_counts.asc", "halfspace/test1.asc"])
def test_outside_recordings_raise_no_alarm(reference_data, name):
    found = Read(reference_data / name, rate_hz=1)
    assert_array_equal(found.data, np.loadtxt(reference_data / name).T)
    assert not any(channel.rails for channel in found.channels.values())


@pytest.mark.parametrize("rate_hz", [Fraction(128), Fraction(1, 60), Fraction(5, 2)])
def test_the_rate_is_found_from_rounded_stamps(tmp_path, rate_hz):
    found = Read(write_stamped(tmp_path / "a.csv", ALL, DATA, float(1 / rate_hz)))
    assert found.layouts[0].rate_hz == rate_hz
    assert_array_equal(found.numbers, int(START * rate_hz) + np.arange(3000))


def test_times_may_be_seconds_or_carry_a_zone(tmp_path):
    np.savetxt(
        tmp_path / "a",
        np.c_[START + np.arange(3000) / 10, DATA.T],
        header="time " + " ".join(NAMES),
    )
    assert Read(tmp_path / "a").numbers[0] == 10 * START
    # The night on which summer time begins.
    times = ("01:59:58+01:00", "01:59:59+01:00", "03:00:00+02:00")
    (tmp_path / "b").write_text("".join(f"2024-03-31 {time};1;2;3;4;5\n" for time in times))
    assert_array_equal(Read(tmp_path / "b").numbers - 1711846800, [-2, -1, 0])


def test_files_are_joined_by_time_across_gaps_and_overlaps(tmp_path):
    parts = {"c": (0, 1000), "a": (900, 1500), "b": (1700, 3000)}
    for name, (i, j) in parts.items():
        write_stamped(tmp_path / f"{name}.txt", ALL, DATA[:, i:j], start=START + i)
    found, kept = Read(tmp_path), np.r_[:1500, 1700:3000]
    assert_array_equal(found.numbers - START, kept)
    assert_array_equal(found.data, DATA[:, kept])
    assert (len(found.layouts), found.warnings) == (
        1,
        ["the record at 1 Hz has 1 gap, 200 s in all"],
    )
    assert found.site.start == datetime(2023, 11, 14, 22, 14, tzinfo=UTC)


def test_rows_out_of_order_are_left_out_and_named(tmp_path):
    lines = write_stamped(tmp_path / "a", ALL, DATA[:, :50]).read_text().splitlines()
    lines[30] = lines[30].replace("2023", "2043")
    (tmp_path / "a").write_text("\n".join([*lines[:11], *lines[8:], ""]))
    found = Read(tmp_path / "a")
    assert_array_equal(found.data, DATA[:, np.r_[:29, 30:50]])
    assert "from line 12: 4 rows are out of time order" in found.warnings[0]


def test_two_stations_are_not_joined_as_one(tmp_path):
    files = [write_stamped(tmp_path / name, ALL, DATA * k) for k, name in enumerate("ab", 1)]
    with pytest.raises(InputError, match="different hx samples for the same time"):
        Read(*files)


def test_channels_sampled_at_other_moments_keep_their_phase(tmp_path):
    magnetic = write_stamped(tmp_path / "h", "hx,hy,hz", DATA[:3])
    electric = write_stamped(tmp_path / "e", "ex,ey", fields(3000, late_s=0.25)[3:])
    electric.write_text(electric.read_text().replace(".000Z", ".250Z"))
    assert_true_earth(replayed(magnetic, electric))


def test_channels_at_other_rates_are_resampled(tmp_path):
    magnetic = write_stamped(tmp_path / "h", "hx,hy,hz", fields(15_000, 5, below_hz=0.45)[:3], 0.2)
    electric = write_stamped(tmp_path / "e", "ex,ey", fields(3000, below_hz=0.45)[3:])
    assert_true_earth(replayed(magnetic, electric))


def test_bands_at_other_rates_make_one_sounding(tmp_path):
    slow = write_stamped(tmp_path / "slow", ALL, DATA)
    fast = write_stamped(tmp_path / "fast", ALL, fields(3000, 100), 0.01, START + 500)
    sounding = replayed(slow, fast)
    assert_true_earth(sounding)
    assert_true_earth(sounding.take(sounding.period_s >= 4))


def write_iaga(path, elements, data, step_s):
    title = [
        " Format                 IAGA-2002",
        " Geodetic Latitude      40.137",
        " Geodetic Longitude     254.764",
        " # DECBAS               5400",
        "DATE       TIME         DOY     " + "      ".join(f"BOU{e}" for e in elements),
    ]
    rows = [
        f"{time.replace('T', ' ')} 318  " + "".join(f" {x:9.2f}" for x in (*row, 88888))
        for time, row in zip(stamps(data.shape[1], step_s), data.T, strict=True)
    ]
    path.write_text("\n".join([*(f"{line:69}|" for line in title), *rows, ""]))
    return path


def test_iaga_angles_become_components_and_fills_become_gaps(tmp_path):
    data = np.array([[20_000, 99_999, 20_000], [1800, 0, 0], [47_000] * 3])
    found = Read(write_iaga(tmp_path / "bou.min", "HDZF", data, 60))
    assert_allclose(found.data[:, :2], [[17320.508, np.nan], [10_000, np.nan], [47_000] * 2])
    assert found.layouts[0].rate_hz == Fraction(1, 60)
    site = found.site
    assert (site.name, site.longitude_deg, site.declination_deg) == (
        "BOU",
        pytest.approx(-105.236),
        9,
    )


def test_an_observatory_at_another_rate_is_paired_by_time_and_removes_the_bias(tmp_path):
    local = 10 * fields(30_000, 1, below_hz=1 / 7)
    local[:2] += 7 * np.random.default_rng(5).normal(size=(2, 30_000))
    late = write_stamped(tmp_path / "site", ALL, local[:, 701:], start=START + 701)
    observatory = 10 * fields(10_000, 1 / 3, below_hz=1 / 7)[:3] + [[20_000], [500], [47_000]]
    sounding = replayed(late, remote=[write_iaga(tmp_path / "bou.sec", "XYZF", observatory, 3)])
    assert (sounding.reference, sounding.period_s[sounding.referenced][0]) == ("BOU", 16)
    assert_true_earth(sounding.take(sounding.referenced), periods=2, tolerance=0.05)
    with pytest.raises(AssertionError):
        assert_true_earth(replayed(late).take(sounding.referenced), periods=2, tolerance=0.05)


def test_a_reference_must_share_time_with_the_site(tmp_path):
    site = write_stamped(tmp_path / "site", ALL, DATA)
    earlier = write_stamped(tmp_path / "earlier", ALL, DATA, start=START - 86_400)
    with pytest.raises(InputError, match=r"reference \(2023-11-13 .*\) shares no time"):
        replayed(site, remote=[earlier])
    with pytest.raises(InputError, match=r"tells no date.*--start"):
        replayed(saved(tmp_path, DATA.T), remote=[site], rate_hz=1)
    start = datetime.fromtimestamp(START, UTC)
    assert replayed(saved(tmp_path, DATA.T), remote=[site], rate_hz=1, start=start).referenced[0]


@pytest.mark.parametrize(
    "tail", ["", " 12.8 2199.0 0030.00000 S 10712.00000 W 12 2 0 "], ids=["417", "424"]
)
def test_lemi_text(tmp_path, tail):
    times = [
        " ".join(f"{t[:19]}".translate(str.maketrans("-T:", "   ")).split()) for t in stamps(3000)
    ]
    rows = [
        f"{t} {x} {y} {z} 33.8 25.8 7 8 {e3} {e4}{tail}"
        for t, (x, y, z, e3, e4) in zip(times, DATA.T.tolist(), strict=True)
    ]
    rows[500] = " ".join(rows[500].split()[:16])  # no GPS fix
    (tmp_path / "a.txt").write_text("\r\n".join(rows))
    found = Read(
        tmp_path / "a.txt", columns=["bx", "by", "bz", "-", "-", "ex", "ey"], dipoles_m={"ex": 50}
    )
    assert_array_equal(found.data, DATA)
    assert (found.numbers[0], found.channels["ex"].response(0)) == (START, pytest.approx(50))
    assert (found.site.latitude_deg, found.site.longitude_deg) == (
        (-0.5, -107.2) if tail else (None, None)
    )


def test_a_real_lemi_424_file(reference_data):
    found = Read(reference_data / "instruments" / "lemi424_example.txt")
    assert_array_equal(found.data[:, 0], [23772.512, 238.148, 41845.187, 142.134, -45.060])
    assert_array_equal(found.numbers, 1601769600 + np.arange(60))
    assert found.site.latitude_deg == pytest.approx(34.08066)


def write_ats(folder, name, millivolts, ends=(0, 0, 0, 0), version=80):
    header = bytearray(1024)
    step = float(np.abs(millivolts).max() / 2**23)
    struct.pack_into("<HhIfId", header, 0, 1024, version, len(millivolts), 128, START, step)
    struct.pack_into("<B2s", header, 0x25, 0, name.title().encode())
    struct.pack_into("<6f", header, 0x30, *ends[:2], 0, *ends[2:], 0)
    struct.pack_into("<3i", header, 0x60, 180_000_000, -1_800_000, 12_345)
    (folder / f"{name}.ats").write_bytes(
        header + np.rint(millivolts / step).astype("<i4").tobytes()
    )


def test_ats_with_coil_tables_and_a_skewed_dipole(tmp_path):
    *magnetic, ex, ey = fields(8000, 128, responses=dict.fromkeys(NAMES[:3], coil("off")))
    for name, values in zip(NAMES, magnetic, strict=False):
        write_ats(tmp_path, name, values)
    write_ats(tmp_path, "ex", 0.08 * ex, (-40, 0, 40, 0))
    write_ats(tmp_path, "ey", 0.03 * ex + 0.04 * ey, (0, 0, 30, 40))
    (tmp_path / "coil.txt").write_text(metronix_text())
    responses = {name: [f"{tmp_path / 'coil.txt'}#extended"] for name in NAMES[:3]}
    assert_true_earth(replayed(tmp_path, responses=responses))
    site = Read(tmp_path, responses=responses).site
    assert (site.latitude_deg, site.longitude_deg, site.elevation_m) == (50, -0.5, 123.45)
    with pytest.raises(InputError, match="holds hx in mV; give --response hx=FILE"):
        Read(tmp_path)
    write_ats(tmp_path, "ex", ex, version=1080)
    with pytest.raises(InputError, match="sliced"):
        Read(tmp_path)


def miniseed_2(station, code, start, counts):
    record = MS3Record(reclen=512)
    record.formatversion, record.encoding = 2, DataEncoding.STEIM2
    record.sourceid, record.samprate, record.starttime = (
        f"FDSN:EM_{station}__{code}",
        1,
        start * 10**9,
    )
    return b"".join(record.generate(np.ascontiguousarray(counts, dtype=np.int32), "i"))


def test_miniseed_2_out_of_order_with_two_stations_and_a_torn_end(tmp_path):
    counts = np.rint(1000 * DATA)
    codes = ("L_F_N", "L_F_E", "L_F_Z", "L_Q_1", "L_Q_2", "L_K_H")
    content = b"".join(
        miniseed_2("CAS04", code, START + i, values[i:j])
        for code, values in zip(codes, [*counts, counts[0]], strict=True)
        for i, j in ((2000, 3000), (0, 1900))
    )
    (path := tmp_path / "a.mseed").write_bytes(
        content + miniseed_2("FAR", "L_F_N", START, counts[1])[:-99]
    )
    with pytest.raises(InputError, match="choose one of the stations CAS04, FAR"):
        Read(path)
    found, kept = Read(f"{path}#cas04"), np.r_[:1900, 2000:3000]
    assert_array_equal(found.data, counts[:, kept])
    assert_array_equal(found.numbers - START, kept)
    for warning in ("cut off at byte", "not used: LKH", "hx is in counts"):
        assert warning in "\n".join(found.warnings)
