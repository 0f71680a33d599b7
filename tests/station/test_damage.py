"""A sample of the harness in `damage`; `benchmarks.faults` runs all of it."""

from tests.station.damage import Scene

CASES = [
    ("run.db", "zeroed page"),
    ("run.db-wal", "flipped bit"),
    ("run.json", "flipped bit"),
    ("run.pending", "missing"),
    ("raw/000001.journal", "older copy"),
    ("raw/000001.mseed", "cut"),
]


async def test_the_daemon_records_again_and_keeps_every_sound_sample(tmp_path):
    scene = await Scene.record(tmp_path)
    for number, (name, harm) in enumerate(CASES):
        assert await scene.try_out(tmp_path / str(number), f"{scene.name}/{name}", harm, 0), name
    await scene.try_out(tmp_path / "current", ".current", "flipped bit", 0)
