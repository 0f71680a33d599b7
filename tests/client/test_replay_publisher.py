import json

import numpy as np

from acqd.formats.soundings.files import read_sounding
from tests.bus.helpers import Listener
from tests.formats.helpers import (
    assert_true_earth,
    fields,
)


def test_a_replay_publishes_like_a_station(acqd, mosquitto, tmp_path):
    np.save(file := tmp_path / "record.npy", fields(3000).T)
    with Listener(mosquitto.port) as listener:
        acqd(
            *("replay", file, "--rate", 1, "--name", "mill", "--out", tmp_path),
            *("--broker", mosquitto.url, "--speed", 4000),
        )
        listener.wait("mt/mill/status", lambda status: status["state"] == "offline")
        numbers = [
            json.loads(payload)["number"] for payload in listener.payloads("mt/mill/spectra/#")
        ]
    assert numbers == list(range(1, max(3, len(numbers)) + 1))
    with Listener(mosquitto.port) as late:
        periods = late.wait("mt/mill/impedance")["periods"]
    stored, _ = read_sounding(tmp_path / "sounding.csv")
    assert [period["zxy_re"] for period in periods[:4]] == stored.z[:4, 0, 1].real.tolist()
    assert_true_earth(stored)
