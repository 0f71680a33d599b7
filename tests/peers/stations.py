"""A preset run as a reference, and a second station that pairs with it, on one broker."""

import json
import tomllib
from contextlib import ExitStack
from itertools import pairwise

import tomli_w

from acqd.station.config.presets import write_preset
from tests.bus.helpers import Listener, Mosquitto
from tests.station.helpers import Process, events, runs_of, sounding_of


class Pair(ExitStack):
    """`edit` changes the preset's tables. The stations are `remote` and `site1`."""

    def __init__(self, mosquitto, folder, preset, edit):
        super().__init__()
        self.folder, self.daemons = folder, {}
        self._broker, self._preset, self._edit = Mosquitto(mosquitto, folder), preset, edit

    def __enter__(self):
        with ExitStack() as stack:
            broker = stack.enter_context(self._broker)
            self.listener = stack.enter_context(Listener(broker.port, "mt/+/impedance"))
            for name, reference in (("remote", {"send": True}), ("site1", {"station": "remote"})):
                file = write_preset(self._preset, self.folder / name, name)
                tables = tomllib.loads(file.read_text()) | {
                    "broker": {"url": broker.url},
                    "storage": {"warn_free_mb": 0, "reserve_mb": 0},
                    "publish": {"impedance_s": 1},
                    "reference": reference | {"interval_s": 0.5},
                }
                self._edit(tables)
                file.write_text(tomli_w.dumps(tables))
                self.daemons[name] = stack.enter_context(Process(self.folder, "run", file))
            self.push(stack.pop_all())
        return self

    def logged(self, words):
        return all(words in daemon.log.read_text() for daemon in self.daemons.values())

    def sounding(self, name):
        """The newest that was published."""
        payloads = self.listener.payloads(f"mt/{name}/impedance")
        return sounding_of(json.loads(payloads[-1])) if payloads else None

    def windows(self, name):
        sounding = self.sounding(name)
        return 0 if sounding is None else sounding.windows.max(initial=0)

    def end(self):
        """Gives the lengths of each station's gaps, once all are shown to be recorded."""
        gaps = []
        for name, daemon in reversed(self.daemons.items()):  # a station waits for its reference
            daemon.end()
            (run,) = runs_of(self.folder / name, name)
            gaps.append([b.start - a.stop for a, b in pairwise(run.spans())])
            assert [gap["samples"] for gap in events(run, "gap")] == gaps[-1]
        return gaps
