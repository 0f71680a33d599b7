"""A sample of the harness in `damage`; `benchmarks.faults` runs all of it."""

from tests.station.damage import Scene

FAULTS = [
    ("run.db", "missing"),
    ("run.json", "flipped bit"),
    ("run.pending", "missing"),
    ("raw/000001.journal", "cut"),
    ("raw/000001.mseed", "cut"),
]
PERHAPS_HARMLESS = [("run.db", "zeroed page"), ("run.db-wal", "flipped bit")]
"""SQLite may have a newer copy of the page. Where `verify` is silent, the harness reads it all."""


async def test_the_daemon_records_again_and_keeps_every_sound_sample(tmp_path):
    scene = await Scene.record(tmp_path)
    for number, (name, harm) in enumerate(FAULTS + PERHAPS_HARMLESS):
        named = await scene.try_out(tmp_path / str(number), f"{scene.name}/{name}", harm, 0)
        assert named or (name, harm) in PERHAPS_HARMLESS, name
