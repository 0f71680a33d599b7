"""Starts a writer for each line of input, for the test to kill. Forking saves the imports."""

import itertools
import os
import sys
import traceback
from pathlib import Path

import numpy as np
import pymseed  # noqa: F401

from acqd.dsp.recording import SampleBlock
from acqd.estimate.engine import Engine
from acqd.store import files, samples
from acqd.store.folder import StationFolder
from tests.store.helpers import layout, new_run

SIZES = {"fast": 700, "slow": 90}


def signal(start, stop):
    return (np.arange(start, stop) * np.array([[7919], [104729]]) % 65521).astype(np.int32)


def say(*words):
    os.write(1, f"{' '.join(map(str, words))}\n".encode())


def write(data, life):
    samples.FILE_BYTES, files.COMMIT_LINES = 20_000, 4
    folder = StationFolder(data, "base")
    starts = dict.fromkeys(SIZES, life * 10**7)
    while True:
        writer = folder.resume_run() or new_run(folder)
        for stream in SIZES:
            writer.append(layout("hx hy", stream=stream))
        for step in range(12):
            for stream, size in SIZES.items():
                start, starts[stream] = starts[stream], starts[stream] + size
                position = writer.append(SampleBlock(start, signal(start, start + size), stream))
            number = writer.last_message("spectra") + 1
            writer.keep_messages("spectra", {number: str(life).encode()})
            stored = writer.flush().stored_until
            say("stored", writer.name, number, stored["fast"], stored["slow"])
            if step == 5:
                writer.checkpoint(Engine(), position)
                writer.save_results(Engine().sounding(), [])
        writer.close(finished=life % 10 == 0)


if __name__ == "__main__":
    for life, _ in zip(itertools.count(1), sys.stdin):
        if (pid := os.fork()) == 0:
            say("born", os.getpid())
            try:
                write(Path(sys.argv[1]), life)
            except BaseException:
                traceback.print_exc()
            os._exit(1)
        say("dead", os.waitpid(pid, 0)[1])
