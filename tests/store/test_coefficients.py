from contextlib import closing
from fractions import Fraction

import numpy as np

from acqd.dsp.coefficients import Band, Coefficients
from acqd.store import index
from acqd.store.coefficients import SCHEMA, CoefficientTable


def test_discarded_windows_are_not_written_to_the_disk_once_more(tmp_path):
    band, values = Band(Fraction(1), 32, (6.0,)), np.ones((2, 100_000, 1), np.complex64)
    with closing(index.open_for_writing(tmp_path / "a.db", SCHEMA)) as db:
        table = CoefficientTable(db)
        with db:
            table.add(Coefficients("all", 0, band, np.arange(100_000), ("hx", "hy"), values))
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with db:
            table.discard("all", band.key, 100_000)
        assert table.read("all", band.key, 0) is None
        assert (tmp_path / "a.db-wal").stat().st_size < 0.05 * values.nbytes
