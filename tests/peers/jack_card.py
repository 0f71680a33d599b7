"""A client of JACK that plays the rows of a .npy file in a loop, and so looks like a sound card."""

import ctypes
import importlib
import os
import sys

import numpy as np

NAME = b"card"
ctypes.CDLL("libportaudio.so.2").PaJack_SetClientName(NAME)
sounddevice = importlib.import_module("sounddevice")  # which starts PortAudio under that name

frames, played = np.ascontiguousarray(np.load(sys.argv[1]).T, np.float32), 0


def play(out, count, time, status):
    global played
    out[:] = frames.take(range(played, played + count), axis=0, mode="wrap")
    played += count


with sounddevice.OutputStream(device="system", channels=frames.shape[1], callback=play):
    print("playing", flush=True)
    sys.stdin.read()
    os._exit(0)
