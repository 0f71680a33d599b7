"""The real PortAudio, on ALSA's file plug-in and on JACK's dummy backend."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from acqd import hal
from acqd.hal.conformance import Bench, check_driver
from tests.bus.helpers import DEADLINE_S, wait_until
from tests.drivers import earth
from tests.drivers.helpers import assert_gaps_are_recorded, said
from tests.drivers.mt_boards.helpers import blocks
from tests.peers.stations import Pair

RATE_HZ, PERIOD = 8000, 512
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
CARD = "jack://card"


@pytest.fixture(autouse=True)
def _private_sound_systems(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("JACK_DEFAULT_SERVER", f"acqd-test-{os.getpid()}")
    monkeypatch.setenv("JACK_NO_START_SERVER", "1")
    monkeypatch.setenv("JACK_NO_AUDIO_RESERVATION", "1")


@pytest.fixture
def codes(tool, tmp_path):
    """Six channels of 24-bit codes, which `alsa://recorded` gives."""
    tool("jackd")  # it is installed together with PortAudio
    codes = np.random.default_rng(1).integers(-(1 << 23), 1 << 23, (6, 96_000), np.int32)
    codes[:, :4] = [-(1 << 23), (1 << 23) - 1, -1, 0]
    (codes.T << 8).astype("=i4").tofile(tmp_path / "codes.raw")
    (tmp_path / ".asoundrc").write_text(
        f'pcm.recorded {{ type file; slave.pcm null; file "/dev/null"; '
        f'infile "{tmp_path}/codes.raw"; format raw }}\n'
    )
    return codes


class Jack:
    """A server without hardware, and a player that stands for the card."""

    def __init__(self, tool, folder):
        self._server, self._ports = tool("jackd"), tool("jack_lsp")
        self._file, self.name = folder / "played.npy", os.environ["JACK_DEFAULT_SERVER"]

    @contextmanager
    def playing(self, rows):
        """Leaving it ends both at once, as a loss of power would."""
        np.save(self._file, rows)
        command = [sys.executable, Path(__file__).with_name("jack_card.py"), self._file]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with self.serving(len(rows)), subprocess.Popen(command, **QUIET | pipes) as player:
            try:
                assert player.stdout.readline() == b"playing\n"
                yield CARD
            finally:
                self.server.kill()
                player.kill()

    @contextmanager
    def serving(self, channels):
        # Synchronous, so that a busy computer slows every client alike.
        command = [self._server, "-n", self.name, "--no-realtime", "--sync", "-t", "2000"]
        command += map(str, ["-d", "dummy", "-r", RATE_HZ, "-p", PERIOD, "-C", 1, "-P", channels])
        with subprocess.Popen(command, **QUIET) as self.server:
            try:
                wait_until(lambda: not subprocess.call([self._ports], **QUIET))
                yield
            finally:
                self.server.kill()


@pytest.fixture
def jack(tool, tmp_path):
    yield (jack := Jack(tool, tmp_path))
    # JACK has room for eight servers, and one that was killed keeps its place and its memory.
    with jack.serving(1):
        jack.server.terminate()
        jack.server.wait(DEADLINE_S)
    for semaphore in Path("/dev/shm").glob(f"jack_sem.*_{jack.name}_*"):
        semaphore.unlink()


def connect(address, inputs, rate_hz=RATE_HZ, **options):
    device = hal.DeviceSettings(driver="soundcard", address=address, **options)
    channels = {f"in{n + 1}": hal.ChannelSettings(input=n) for n in inputs}
    instrument = hal.Instrument({"card": device}, channels)
    instrument.start({"main": hal.BandSetup(rate_hz=rate_hz)})
    return instrument


def gather(instrument, samples):
    found = []

    def enough():
        found.extend(instrument.read(0.05))
        return sum(block.data.shape[1] for block in blocks(found)) >= samples

    wait_until(enough)
    return found


def test_samples_arrive_bit_for_bit(codes):
    order = [5, 0, 3, 1, 4, 2]
    with connect("alsa://recorded", order, 96_000) as instrument:
        found = gather(instrument, 96_000)
        response = instrument.chains["main"]["in1"].channel.response
    data = np.hstack([block.data for block in blocks(found)])
    np.testing.assert_array_equal(data[:, :96_000], codes[order])
    assert "measure full_scale_mv" in said(found)[0]
    assert sum(each.doubt(20_000) for each in response.nominal) > 0.15


def test_each_input_has_its_own_scale_and_corner(codes):
    options = {"full_scale_mv": [500, 1, 2000], "high_pass_hz": [0, 1, 4]}
    with connect("alsa://RECORD", [2, 0], **options) as instrument:
        responses = [chain.channel.response for chain in instrument.chains["main"].values()]
    expected = [2**23 / 2000 * 1j / (1 + 1j), 2**23 / 500]
    np.testing.assert_allclose([response(4) for response in responses], expected)
    assert not any(response.nominal for response in responses)


def test_mistakes_are_named(codes, acqd):
    def refusal(*arguments, status=2):
        return " ".join(acqd("read", "soundcard", *arguments, status=status).stderr.split())

    assert "'alsa://recorded'" in refusal("alsa://", status=1)
    assert "is a mixer" in refusal("alsa://default")
    assert "alsa://NAME" in refusal("hw:1,0")
    assert "whole rate_hz from 8000" in refusal("alsa://recorded", "--rate", 512)


def test_it_conforms(jack):
    levels = np.array([900.0, -700, 500, -300])
    serve = partial(jack.playing, levels[:, None] / 2000)
    options = {"full_scale_mv": 2000}
    bench = Bench(serve=serve, options=options, levels=levels, tolerance=1e-7)
    assert len(check_driver("soundcard", bench)) == 8


def test_an_overflow_is_a_gap_of_recorded_length(jack):
    with jack.playing([np.arange(1 << 20) / (1 << 23)]) as address:
        with pytest.raises(hal.InputError, match="does not run at 48000 Hz; try 8000"):
            connect(address, [0], 48_000)
        with pytest.raises(hal.InputError, match="has 1 inputs, but the options list 2"):
            connect(address, [0], full_scale_mv=[1, 2])
        with connect(address, [0]) as instrument:
            found = gather(instrument, RATE_HZ // 2)
            jack.server.send_signal(signal.SIGSTOP)
            paused_s = time.monotonic()
            found += instrument.read(1.5)
            paused_s = time.monotonic() - paused_s
            jack.server.send_signal(signal.SIGCONT)
            found += gather(instrument, RATE_HZ)
    assert "overflowed" in said(found, "fault")[0]
    gaps = assert_gaps_are_recorded(found)
    runs = blocks(found)
    # The player counts on while acqd reopens, and stands still while the server does.
    unheard = runs[-1].data[0, -1] - runs[0].data[0, 0] + 1 - sum(b.data.shape[1] for b in runs)
    assert sum(gaps) == pytest.approx(paused_s * RATE_HZ + unheard, abs=0.4 * RATE_HZ)


def test_the_earth_is_published_and_referenced_across_a_restart(jack, tool, tmp_path):
    full_scale_mv, corners_hz = np.array([[2000, 1500, 900, 700], [2, 3, 20, 25]])
    hertz, (hx, hy, _, ex, ey) = earth.spectra(RATE_HZ, 0.002)
    s = 1j * hertz
    coil = 640 * s / (32 + s) / (1 + s / 40_000) / (1 + s / 50_000)  # Metronix's, in mV/nT
    spectra = np.array([coil * hx, coil * hy, 0.05 * ex, 0.05 * ey]) * s
    spectra /= (corners_hz[:, None] + s) * full_scale_mv[:, None]
    played = 100 * np.fft.irfft(spectra)

    def edit(tables):
        card = {"full_scale_mv": full_scale_mv.tolist(), "high_pass_hz": corners_hz.tolist()}
        tables["devices"]["card"] |= card | {"address": CARD}
        tables["bands"]["audio"]["rate_hz"] = RATE_HZ

    with ExitStack() as stack:
        with jack.playing(played):
            pair = stack.enter_context(Pair(tool("mosquitto"), tmp_path, "soundcard", edit))
            wait_until(lambda: min(map(pair.windows, pair.daemons)) > 200)
        wait_until(lambda: pair.logged("kind=fault"))
        before = pair.windows("remote")
        with jack.playing(played):
            wait_until(lambda: min(map(pair.windows, pair.daemons)) > 1.5 * before + 200)
            soundings = [pair.sounding(name) for name in pair.daemons]
            gaps = pair.end()
    assert all(gaps)
    soundings = [sounding.take(np.arange(8)) for sounding in soundings]
    assert soundings[1].referenced.all()
    for sounding in soundings:
        z = np.sqrt(5j * earth.RESISTIVITY / sounding.period_s)
        # 1 % in Z is 2 % in resistivity.
        np.testing.assert_allclose(sounding.z[:, [0, 1], [1, 0]].T, [z, -z], rtol=0.01)
