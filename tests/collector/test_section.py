"""Which of the collected soundings go into the section."""

from acqd.collector.section import Wanted, current
from acqd.formats.soundings.files import write_sounding
from tests.modelling.test_inversion import soundings


def test_a_site_with_two_runs_counts_once_and_a_damaged_file_is_named(tmp_path):
    (runs := tmp_path / "runs/rover").mkdir(parents=True)
    sounding, site = soundings()[0]
    write_sounding(runs / "first.edi", sounding, site)
    write_sounding(runs / "second.edi", sounding.take(sounding.period_s < 1), site)
    (runs / "third.edi").write_text("nothing")
    made = current(tmp_path, Wanted("*", print))
    assert "not 1" in made.problem
    assert "third.edi" in made.cautions[0]
    assert made.cautions[1:] == ["S01 has 2 runs, of which only first is used"]
