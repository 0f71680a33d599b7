"""Damages one file of a station's folder, starts the real daemon on it, and checks the outcome.

The folder is that of a daemon in mid-run, as a power cut would leave it.
"""

import contextlib
import itertools
import random
import shutil
import socket
import time
from dataclasses import dataclass
from unittest.mock import patch

from acqd.dsp.recording import SampleBlock
from acqd.station.checkout.calibration import Calibration
from acqd.station.recording import processor
from acqd.store import files, index, journal, samples, writer
from acqd.store.edits import file as edits
from acqd.store.edits.edit import Edit
from acqd.store.reader import Run
from acqd.store.verify import verify
from tests.bus.helpers import until
from tests.station.checkout.test_calibration import VERSION_1
from tests.station.helpers import site, station

BANDS = {"mid": {"rate_hz": 64, "scheme": {"kind": "harmonics", "levels": 2}}}
PAGE = 4096
HARMS = ("cut", "zeroed page", "flipped bit", "missing", "older copy")


@contextlib.asynccontextmanager
async def daemon_in(folder, earth, head_start_s, finish):
    """Without a broker: its port is held, and refuses. The boards run 30 times as fast."""
    epoch_s = time.time() - head_start_s
    with socket.socket() as unanswered, patch.object(writer, "SYNC_TAKES_S", 1.95):
        unanswered.bind(("127.0.0.1", 0))
        url = f"mqtt://127.0.0.1:{unanswered.getsockname()[1]}"
        roles = {"send": True, "station": "far"}
        options = {"serve": {"speed": 30, "epoch_s": epoch_s}, "reference": roles}
        async with station(folder, "hill", earth, url, BANDS, finish=finish, **options) as daemon:
            yield daemon


def codes(run):
    """The codes of all channels, by sample number."""
    blocks = [item for item in run.recording() if isinstance(item, SampleBlock)]
    found = {b.start + n: tuple(row) for b in blocks for n, row in enumerate(b.data.T.tolist())}
    assert len(found) == sum(block.stop - block.start for block in blocks), "samples are repeated"
    return found


def descriptions(run):
    marks = [item for item in run.history() if not isinstance(item, SampleBlock)]
    return run.settings, run.station, run.name, [index.encode_mark(mark) for mark in marks]


@dataclass
class Scene:
    earth: object
    older: object
    image: object
    name: str

    @classmethod
    async def record(cls, folder):
        earth = site(folder)
        with (
            patch.object(files, "COMMIT_LINES", 20),
            patch.object(samples, "FILE_BYTES", 30_000),
            patch.object(processor, "FIRST_SAVE_S", 0.5),
            patch.object(processor, "SAVE_S", 0.5),
            patch.object(processor, "ENGINE_CREDIT_BYTES", 1e9),
        ):
            async with daemon_in(folder / "live", earth, 0, finish=False) as daemon:
                session = daemon.recorder.session
                await daemon.saved.stopped("another station file")
                calibration = Calibration.model_validate_json(VERSION_1)
                calibration.write(session.writer.path.with_name("calibration.json"))
                await until((session.writer.path / "sounding.edi").exists)
                edits.save(session.writer.path, [Edit(dipoles_m={"ex": 87.5})])
                for name, seconds in (("older", 60), ("image", 150)):
                    await until(lambda name=name, s=seconds: _copied(session, s, folder / name))
        scene = cls(earth, folder / "older", folder / "image", session.writer.name)
        run = Run(scene.image / scene.name)
        assert verify(run.path).faults == []
        scene.codes, scene.descriptions = codes(run), descriptions(run)
        return scene

    def cases(self, seed):
        """Every file with every harm, over and over, each time in other places."""
        names = sorted(str(p.relative_to(self.image)) for p in self.image.rglob("*") if p.is_file())
        for turn in itertools.count():
            pairs = list(itertools.product(names, HARMS))
            random.Random(f"{seed} {turn}").shuffle(pairs)
            yield from ((name, harm, f"{seed} {turn}") for name, harm in pairs)

    def harmed(self, name, harm, seed):
        """The file's new content, or None if it is to be missing."""
        content = bytearray((self.image / name).read_bytes())
        chance = random.Random(f"{seed} {name} {harm}")
        if harm == "missing":
            return None
        if harm == "older copy":
            return (self.older / name).read_bytes() if (self.older / name).exists() else b""
        # Much of a database is unused, so aim at the bytes that hold something.
        at = chance.choice([n for n, byte in enumerate(content) if byte] or [0])
        if harm == "cut":
            del content[at:]
        elif harm == "zeroed page":
            page = slice(at // PAGE * PAGE, at // PAGE * PAGE + PAGE)
            content[page] = bytes(len(content[page]))
        elif content:
            content[at] ^= 1 << chance.randrange(8)
        return bytes(content)

    def destroyed(self, name, content):
        """The numbers of the samples whose only copy was hit."""
        path, hit = self.image / name, []
        before, after = path.read_bytes(), content or b""
        with index.reading(self.image / self.name / index.INDEX) as db:
            chunks = [index.Chunk(*row) for row in db.execute("SELECT * FROM chunks")]
        if path.suffix == ".mseed":
            places = {c: slice(c.offset, c.offset + c.length) for c in chunks if c.file}
            own = (c for c in places if c.file == int(path.stem))
            hit = [c for c in own if before[places[c]] != after[places[c]]]
        elif path.name == journal.PENDING:
            lines = [line for line in before.split(b"\n") if b"\n%s\n" % line not in after]
            waiting = (c for c in chunks if c.samples)
            hit = [c for c in waiting if any(b",%d,%d," % (c.start, c.size) in x for x in lines)]
        return {number for c in hit for number in range(c.start, c.start + c.size)}

    async def try_out(self, folder, name, harm, seed):
        """Raises AssertionError at a broken promise. Returns whether `verify` saw a fault."""
        data = shutil.copytree(self.image, folder / "data" / "hill")
        path, content = data / self.name, self.harmed(name, harm, seed)
        (data / name).unlink()
        if content is not None:
            (data / name).write_bytes(content)
        destroyed = self.destroyed(name, content)
        sound = {number: row for number, row in self.codes.items() if number not in destroyed}

        before = verify(path)
        if name.endswith(".mseed"):
            assert bool(before.faults) == bool(destroyed), f"verify says {before.faults}"
        elif not before.faults and name.endswith(journal.PENDING):
            # Lines that are gone from its end look like a power cut that came earlier.
            found = codes(Run(path))
            assert found.items() <= self.codes.items()
            assert sound.items() <= found.items() or "not yet in the index" in str(before.facts)
        elif not before.faults:
            assert codes(Run(path)) == self.codes, "verify overlooks changed samples"
            assert descriptions(Run(path)) == self.descriptions, "verify overlooks a change"
            assert edits.load(path) == edits.load(self.image / self.name), "an edit has changed"

        later_s = max(self.codes) / 64 + 1000
        async with daemon_in(folder, self.earth, 1000, finish=True) as daemon:
            session = daemon.recorder.session
            assert session.writer.path == path, "the run is not resumed"
            await until(lambda: (session.writer.status.stored_until_s or 0) > later_s)
            assert daemon.recorder.faults == []
        run = Run(path)
        found = codes(run)
        assert max(found) >= later_s * 64, "nothing new is stored"
        old = {number: row for number, row in found.items() if number < later_s * 64}
        assert sound.items() <= old.items(), f"{len(sound.keys() - old)} sound samples are lost"
        assert old.items() <= self.codes.items(), "there are samples that were never taken"
        *identity, marks = descriptions(run)
        assert (*identity, marks[: len(self.descriptions[-1])]) == self.descriptions
        after = verify(path)
        # Only people write the edits, so only they can put them back.
        lasting = edits.FILE if name.endswith(edits.FILE) else "mseed" if destroyed else None
        assert all(lasting and lasting in fault for fault in after.faults), after.faults
        if old != self.codes and not name.endswith(journal.PENDING):
            assert after.faults or "lost" in str(after.facts), "verify is silent about a loss"
        assert len(run.sounding()), "there is no sounding"
        return bool(before.faults)


def _copied(session, seconds, to):
    """At a moment when samples are in all the places where they can be."""
    store = session.writer
    with store._disk_lock:
        pending = store._files
        ready = pending.waiting.get("mid") and any(row.table == "chunks" for row in pending.rows)
        saved = all((store.path / name).exists() for name in (".checkpoint", "sounding.edi"))
        if not (ready and saved and session.recorded_s >= seconds):
            return False
        shutil.copytree(store.path.parent, to, ignore=shutil.ignore_patterns(".draft-*"))
    return True
