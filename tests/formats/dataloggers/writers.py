"""Small sites in each logger's format, over the known Earth, with their gains written out."""

import json
import math
import struct
from datetime import UTC, datetime

import numpy as np

from acqd.dsp.response import Response
from tests.formats.helpers import NAMES, START, fields

GPS_START = START + 18
LENGTHS_M = {"ex": 80, "ey": 60}
NORTH, EAST, UP = -31.5, 140.25, 123.0
COIL = Response.high_pass(0.5) * 100
"""In mV/nT."""


def coil_rows(low_hz=1e-3):
    hertz = np.geomspace(low_hz, 2e4, 60)
    return hertz, abs(COIL(hertz)), np.angle(COIL(hertz), deg=True)


def millivolts(samples, rate_hz, peak_mv=100):
    """At a logger's inputs, by name."""
    dipoles = {name: Response(gain=length / 1000) for name, length in LENGTHS_M.items()}
    data = fields(samples, rate_hz, responses=dict.fromkeys(NAMES[:3], COIL) | dipoles)
    return dict(zip(NAMES, data * peak_mv / abs(data).max(), strict=True))


def triples(counts, order):
    whole = np.rint(counts).astype(f"{order}i4")[..., None].view(np.uint8)
    return whole[..., 1:] if order == ">" else whole[..., :3]


PHOENIX_INPUTS = {
    0: ("H2", "hy"),
    1: ("E1", "ex"),
    2: ("H1", "hx"),
    3: ("H3", "hz"),
    4: ("E2", "ey"),
}


def phoenix_file(folder, place, sequence, suffix, rate_hz, body, period_s=10):
    native, head = suffix == "bin", bytearray(128)
    version = (1, 4) if native else (2, 3)
    struct.pack_into("<BBH8s8sI", head, 0, *version, 128, b"MTU-5C", b"10128", GPS_START)
    struct.pack_into("<BIH8s", head, 24, place, sequence, period_s, b"BCM01-I ")
    head[51:53] = (0x10, 0x28) if place in (1, 4) else (0x04, 0x03)  # gains of 2 and 4
    struct.pack_into("<HbBHH", head, 59, rate_hz, 0, 3 if native else 4, 64, 0x400 * native)
    struct.pack_into("<3f", head, 71, EAST, NORTH, UP)
    path = folder / str(place) / f"10128_{GPS_START:08X}_{place}_{sequence:08X}.{suffix}"
    path.parent.mkdir(exist_ok=True, parents=True)
    path.write_bytes(head + body)


def _curve(rows):
    return dict(zip(("freq_Hz", "magnitude", "phs_deg"), (r.tolist() for r in rows), strict=True))


def phoenix_settings(folder):
    chans = [{"tag": tag, "lp": 10000, "serial": 500 + n} for n, (tag, _) in PHOENIX_INPUTS.items()]
    chans[1] |= {"length1": 50, "length2": 30}
    chans[4] |= {"length1": 30, "length2": 30}
    meta = {
        "instid": "10128",
        "start": GPS_START,
        "chconfig": {"chans": chans},
        "channel_map": {"mapping": [{"idx": n, "tag": t} for n, (t, _) in PHOENIX_INPUTS.items()]},
        "layout": {"Station_Name": "L1-07"},
        "timing": {"gps_lat": NORTH, "gps_lon": EAST, "gps_alt": UP},
    }
    (folder / "recmeta.json").write_text(json.dumps(meta))
    for serial in (500, 502, 503):
        content = {"cal_data": [{"tag": "H1", "chan_data": [_curve(coil_rows())]}]}
        (folder / f"{serial}_5FA23A8E.scal.json").write_text(json.dumps(content))
    # Only the curve for the low-pass setting in use has the right level.
    curves = [
        _curve(np.array([[1e-5, top_hz], [level, level], [0, 0]]))
        for top_hz, level in ((15, 3), (10240, 1), (2048, 2))
    ]
    cal_data = [
        {"tag": tag, "chan_data": curves if tag[0] == "E" else curves[1:2]}
        for tag, _ in PHOENIX_INPUTS.values()
    ]
    (folder / "10128_5FA23A8E.rxcal.json").write_text(json.dumps({"cal_data": cal_data}))


def phoenix_continuous(folder):
    data = millivolts(29 * 150, 150)
    for place, (_, name) in PHOENIX_INPUTS.items():
        for sequence, part in enumerate(np.split(data[name], [1350, 2850, 4350]), 1):
            body = (part / 1000).astype("<f4").tobytes()
            phoenix_file(folder, place, sequence, "td_150", 150, body)
    phoenix_settings(folder)
    return START + 1


def phoenix_bursts(folder):
    data = millivolts(4 * 2400, 2400)
    for place, (_, name) in PHOENIX_INPUTS.items():
        body = b"".join(
            struct.pack("<II24x", GPS_START + 4 + 30 * n, 2400) + part.astype("<f4").tobytes()
            for n, part in enumerate(np.split(data[name] / 1000, 4))
        )
        phoenix_file(folder, place, 1, "td_2400", 2400, body)
    phoenix_settings(folder)
    return START + 4


def phoenix_native(folder):
    data = millivolts(6000, 24000)
    for place, (_, name) in PHOENIX_INPUTS.items():
        counts = data[name] * (2 if name[0] == "e" else 4) / 5000 * 2**23
        footers = (np.arange(300, dtype="<u4") + 12000 | 1 << 31)[:, None].view(np.uint8)
        body = np.hstack([triples(counts, ">").reshape(-1, 60), footers]).tobytes()
        phoenix_file(folder, place, 1, "bin", 24000, body)
    phoenix_settings(folder)
    return START + 10


def mtu5a(folder):
    settings = {"EGN": 40, "HGN": 12, "FSCV": 6.4, "HATT": 0.233, "HNOM": 1000.0, "SITE": "L1-07"}
    settings |= {"EXLN": 80.0, "EYLN": 60.0, "EAZM": 0.0, "HAZM": 0.0, "ELEV": 123}
    settings |= {"LATG": "3130.000,S", "LNGG": "14015.000,E"}
    order = ("ex", "ey", "hx", "hy", "hz")
    settings |= {f"CH{name.upper()}": place for place, name in enumerate(order, 1)}
    with (folder / "1690B14A.TBL").open("wb") as file:
        for key, value in settings.items():
            kind = [int, float, str].index(type(value))
            packed = value.encode() if kind == 2 else struct.pack("<d" if kind else "<i", value)
            file.write(struct.pack("<5s6xB13s", key.encode(), kind, packed))
    data = millivolts(30 * 150, 150)
    counts = [data[n] * (40 if n[0] == "e" else 12 * 0.233) / 6400 * 2**23 for n in order]
    with (folder / "1690B14A.TS4").open("wb") as file:
        for second, scans in enumerate(np.split(np.transpose(counts), 30)):
            t = datetime.fromtimestamp(START + second, UTC)
            file.write(bytes([t.second, t.minute, t.hour, t.day, t.month, t.year % 100, 2, 20]))
            file.write(struct.pack("<HHBBBBxBHB11x", 1690, 150, 5, 32, 0, 0, 3, 150, 0))
            file.write(triples(scans, "<").tobytes())
    return START


def z3d(folder, start=START, coil_phase=lambda phase: phase):
    data, (week, second) = millivolts(20 * 256, 256), divmod(start + 18 - 2 - 315_964_800, 604_800)
    planned = datetime.fromtimestamp(start + 18 - 1, UTC)
    hertz, amplitude, phase = coil_rows()
    rows = zip(hertz, amplitude, np.radians(coil_phase(phase)) * 1000, strict=True)
    table = [f"{f:g}:{a:g}:{p:g}, " for f, a, p in rows]
    for name, values in data.items():
        metadata = [
            "LINE.NAME,L1-|RX.XYZ0=07:1|Unit.Length=m|",
            f"CH.CMP={name.title()}|CH.NUMBER=2314|CH.LENGTH={LENGTHS_M.get(name, 0)}|"
            f"CH.AZIMUTH={90 * (name[1] == 'y')}|",
        ]
        if name[0] == "h":
            lines = ["".join(table[at : at + 6]) for at in range(0, 60, 6)]
            metadata += [
                f"CAL.VER,025|CAL.ANT=2314, {lines[0]}",
                *lines[1:-1],
                lines[-1][:-2] + "|",
            ]
        records = [
            f"GPS Brd339 Logfile\nBox number = 25\nA/D Rate = 256\nA/D Gain = 1\nGpsWeek = {week}\n"
            f"Lat = {math.radians(NORTH):.12f}\nLong = {math.radians(EAST):.12f}\nAlt = {UP}\n",
            f"GPS Brd339/Brd357 Schedule Details\nSchedule.Date = {planned:%Y-%m-%d}\n"
            f"Schedule.Time = {planned:%H:%M:%S}\n",
            *(f"GPS Brd339/Brd357 Metadata Record\n {text}" for text in metadata),
        ]
        counts = np.rint(values / 1000 / 9.536743164062e-10).astype("<i4")
        with (folder / f"l107_256_{name.upper()}.Z3D").open("wb") as file:
            file.writelines(f"\n\n\n{text}".ljust(511).encode() + b"\0" for text in records)
            # As on a real card, the second stamp is a tick late and followed by too few samples.
            for n, part in enumerate([counts[:256], counts[:255], *np.split(counts, 20)]):
                ticks = (second + n) % 604_800 * 1024 + (n == 1)
                file.write(struct.pack("<iiI52x", 2**31 - 1, -(2**31), ticks) + part.tobytes())
    return start


def atss(folder):
    (run := folder / "run_001").mkdir()
    for place, (name, values) in enumerate(millivolts(4096, 128).items()):
        rows = coil_rows(0.1) if name[0] == "h" else np.empty((3, 0))
        sensor = {"chopper": 1, "serial": 26, "units_amplitude": "mV/nT", "units_phase": "degrees"}
        header = {
            "datetime": f"{datetime.fromtimestamp(START, UTC):%Y-%m-%dT%H:%M:%S}",
            "latitude": NORTH,
            "longitude": EAST,
            "elevation": UP,
            "angle": 90.0 * (name[1] == "y"),
            "tilt": 0.0,
            "units": "mV" if name[0] == "h" else "mV/km",
            "sensor_calibration": sensor
            | dict(zip("fap", (r.tolist() for r in rows), strict=True)),
        }
        path = run / f"084_ADU-07e_C{place:03}_T{name.title()}_128Hz.atss"
        (values * 1000 / LENGTHS_M.get(name, 1000)).astype("<f8").tofile(path)
        path.with_suffix(".json").write_text(json.dumps(header, indent=1))
    return START


def lemi423(folder, rate_hz=250):
    factors = {"Kmx": 2.9e-6, "Kmy": 2.8e-6, "Kmz": 2.7e-6, "Ke1": 2.9e-4, "Ke2": 2.6e-4}
    lines = ["%LEMI423 #0036", "%FIRMWARE Ver.2.1", "%MADE in UKRAINE", "", "%Date 2023/11/14"]
    lines += ["%Time 22:14:00", "%Ubat 13.16V", "%Current 101.7mA", "%Free 30424MB"]
    lines += ["%Lat 3130.00000,S", "%Lon 14015.00000,E", "%Alt 123.0,m 12 2", ""]
    lines += [f"%{key} = {value:e}" for key, value in factors.items()]
    data = np.array(list(millivolts(5000, rate_hz).values())).T * (1, 1, 1, 1000, 1000)
    counts = np.rint(data / list(factors.values())).astype(int).tolist()
    records = [
        struct.pack("<IH5i4x", START + n // rate_hz, n % rate_hz, *row)
        for n, row in enumerate(counts)
    ]
    for first in (0, 2500):
        body = b"".join(records[first : first + 2500])
        path = folder / f"{START + first // rate_hz}.B423"
        path.write_bytes("\r\n".join([*lines, ""]).ljust(1024).encode() + body)
    return START


def nims(folder, responses=None):
    """`responses` lead from the fields to counts. A GPS stamp comes every 200 seconds."""
    header = (
        '>>>user field>>>\rSITE NAME: Spring\r"L107b"  <-- 2CHAR EXPERIMENT CODE + RUN LETTER\r'
        "1105-3; 1305-3  <-- SYSTEM BOX I.D.; MAG HEAD ID (if different)\r"
        "80  0 <-- N-S Ex WIRE LENGTH (m); HEADING (deg E mag N)\r"
        "60  90 <-- E-W Ey WIRE LENGTH (m); HEADING (deg E mag N)\rCOMMENTS: none\r"
    )
    counts = fields(8000, 8, responses=responses)
    counts = triples(counts.T * 2**22 / abs(counts).max(), ">").reshape(1000, 8, 5, 3)
    blocks = np.zeros((1000, 131), np.uint8)
    blocks[:, :4], blocks[:, 4] = (1, 131, 1, 0xD9), np.arange(1000) % 256
    blocks[:, 9:81] = counts[:, :, :3].reshape(1000, -1)
    blocks[:, 82:130] = counts[:, :, 3:].reshape(1000, -1)
    for lock in range(10, 1000, 200):
        t, place = datetime.fromtimestamp(START + lock, UTC), "3130.0000,S,14015.0000,E"
        text = f"$GPRMC,{t:%H%M%S},A,{place},000.0,000.0,{t:%d%m%y},007.5,E*"
        text += f"$GPGGA,{t:%H%M%S},{place},1,04,2.6,123.0,M,-28.1,M,,*"
        blocks[lock, 2], blocks[lock + 2 : lock + 2 + len(text), 3] = 0, list(text.encode())
    (folder / "DATA.BIN").write_bytes(header.encode() + blocks.tobytes() + b"\x01\x83")
    return START


def pr624(folder):
    (day := folder / "318").mkdir()
    for name, values in millivolts(4500, 25).items():
        for minute, part in enumerate(np.split(values * 1000, 3)):
            stamp = datetime.fromtimestamp(START + 60 * minute, UTC)
            path = day / f"L1-07_{stamp:%y%m%d%H%M%S}.{name.replace('h', 'b').upper()}"
            np.savetxt(path, part, "%.2f")
    return START


def coil_file(folder):
    path = folder / "coil.csv"
    header = "frequency_hz,amplitude (mV/nT),phase_deg"
    np.savetxt(path, np.transpose(coil_rows()), delimiter=",", header=header, comments="")
    return path
