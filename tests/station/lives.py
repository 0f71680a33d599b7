"""Runs `acqd run FILE` anew for each line of input, and prints its process id and exit status.

Each daemon is forked after the imports, which would otherwise be most of its short life. It
saves and flushes many times as often as usual, so that kills land in the midst of that too.
"""

import os
import sys
from pathlib import Path

import pymseed  # noqa: F401

from acqd.cli.commands.run import run
from acqd.station import service  # noqa: F401
from acqd.station.recording import processor
from acqd.store import files, writer

processor.FIRST_SAVE_S = processor.SAVE_S = 0.1
processor.SOUNDING_CREDIT_BYTES = processor.ENGINE_CREDIT_BYTES = float("inf")
writer.SYNC_TAKES_S, files.COMMIT_LINES = 1.9, 5

for line in sys.stdin:
    if not (pid := os.fork()):
        print(os.getpid(), flush=True)
        run(Path(line.strip()))
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
