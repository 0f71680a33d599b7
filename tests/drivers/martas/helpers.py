"""Messages in MARTAS's forms. tests/peers/martas_peer.py has the program itself."""

from datetime import UTC, datetime, timedelta

import numpy as np

from tests.drivers.helpers import NOW

SENSOR = "wic/LEMI025_1_0001"
LEMI_META = (
    "# MagPyBin LEMI025_1_0001 [x,y,z,t1,t2,var2] [X,Y,Z,T_sensor,T_elec,VDD] "
    "[nT,nT,nT,deg_C,deg_C,V] [0.001,0.001,0.001,100,100,10] 6hLffflll 40"
)
LEVELS = np.array([21_000.0, -1_300.0, 44_000.0])
BIAS_NT = (20_900, -1_250, 44_100)


def stamp(time_s):
    time = datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=round(1000 * time_s))
    return ",".join(map(str, [*time.timetuple()[:6], time.microsecond]))


def ramp(time_s):
    return LEVELS + 2 * (time_s - NOW)


def lemi(second, signal=ramp, bias_nt=BIAS_NT, wrong_s=0):
    """One second's messages, with the description in every tenth."""
    rows = (
        f"{stamp(t + wrong_s)},{','.join(map(str, (signal(t) - bias_nt) / 1000))},2111,2250,121"
        for t in second + np.arange(-3, 7) / 10
    )
    bias = ",".join(f"DataCompensation{k}:{b / 1000}" for k, b in zip("XYZ", bias_nt, strict=True))
    notes = f"SensorID:LEMI025_1_0001,SensorModule:Lemi,SensorDescription:north, old,{bias}"
    return [("data", ";".join(rows)), ("dict", notes), ("meta", LEMI_META)][
        : 1 if second % 10 else 3
    ]
