"""From soundings to a section."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from acqd import write_sounding
from acqd.analysis.profile import Profile
from acqd.analysis.site import SiteAnalysis
from acqd.errors import InputError
from acqd.formats.models.section import read_start, write_section
from acqd.modelling.earth import Block
from acqd.modelling.inversion import Inversion, mesh_for
from acqd.modelling.survey_line import line_of
from acqd.modelling.synthetic import Model
from acqd.survey.modelling import keep_current
from benchmarks import sections

BODY = {"resistivity": 5, "distance_m": (1500, 3500), "depth_m": (500, 1500)}
TABLES = {
    "layers": 100,
    "blocks": [BODY],
    "sites_m": list(range(0, 8000, 1000)),
    "periods_s": [0.01, 0.1, 0.5, 3],
    "strike_deg": 115,
    "latitude_deg": 47,
    "noise_percent": 2,
    "refine": 0.6,
}


@cache
def soundings():
    model = Model(**TABLES)
    return model.soundings(model.transfer(lambda share: None))


def profile(change=lambda k, sounding, site: (sounding, site), count=8):
    return Profile([SiteAnalysis(*change(k, *each)) for k, each in enumerate(soundings()[:count])])


def inverted(line, **options):
    inversion = Inversion(line, mesh_for(line), **options)
    return inversion, inversion.run()


def mean_resistivity(inversion, fit, **place):
    return np.exp(np.log(fit.resistivity[inversion.cells_in(Block(**BODY | place))]).mean())


@cache
def usual():
    return inverted(line_of(profile(), ("te", "tm", "tipper"), 115, 0.02))


def test_the_body_comes_back_and_the_data_need_it():
    inversion, fit = usual()
    assert fit.misfit == pytest.approx(1, abs=0.05)
    assert fit.cautions == []
    assert mean_resistivity(inversion, fit) < 15
    assert 70 < mean_resistivity(inversion, fit, distance_m=(5500, 7000)) < 140
    assert inversion.altered(fit, Block(**BODY | {"resistivity": 100})).is_worse_than(fit)
    deep = Block(resistivity=300, distance_m=(0, 7000), depth_m=(20_000, np.inf))
    assert not inversion.altered(fit, deep).is_worse_than(fit)
    assert fit.sensitivity[inversion.cells_in(deep)].max() < 3
    assert fit.sensitivity[inversion.cells_in(Block(**BODY))].mean() > 3


def test_the_strike_is_the_one_across_the_line_and_distance_grows_to_its_right():
    line = line_of(profile())
    assert line.strike_deg == pytest.approx(-65, abs=2)
    assert line.names[0] == "S08"
    np.testing.assert_allclose(line.distance_m, range(0, 8000, 1000), atol=10)
    assert line_of(profile(), strike_deg=115).names[0] == "S01"


def test_an_earlier_section_is_a_start_even_if_the_line_is_turned_and_shorter(tmp_path):
    write_section(tmp_path, usual()[1], {})
    line = line_of(profile(count=7), strike_deg=-65, error_floor=0.02)
    mesh = mesh_for(line)
    assert Inversion(line, mesh).evaluate(read_start(tmp_path, line, mesh)).misfit < 1.5


def test_static_shift_is_found():
    def shifted(k, sounding, site):
        return replace(sounding, z=sounding.z * (1.5 if k == 6 else 1)), site

    _, fit = inverted(
        line_of(profile(shifted), strike_deg=115, error_floor=0.02), static_shift=True
    )
    assert fit.fits
    assert np.exp(fit.shift[0, 6] - np.median(fit.shift[0])) == pytest.approx(1.5, rel=0.07)


def test_it_says_so_when_it_cannot_fit():
    line = line_of(profile(), strike_deg=115, error_floor=0.02)
    turned = line.values + 0.3j * (-1) ** np.arange(4)[:, None]
    line = replace(line, values=turned)
    assert "do not trust" in Inversion(line, mesh_for(line)).run(most_steps=3).cautions[0]


def test_poor_periods_are_left_out_by_name_and_unlike_periods_count_once():
    def spoilt(k, sounding, site):
        ceiling = np.array(["poor" if k == 2 else "good"] + ["good"] * 3)
        return replace(sounding, ceiling=ceiling, period_s=sounding.period_s * 1.05**k), site

    line = line_of(profile(spoilt), strike_deg=115, keep_3d=True)
    assert line.left_out == ("S03: poor at 1 of 4 periods, 0.011 s",)
    assert line.used.sum(axis=1).max() <= 4


def _twisted(k, sounding, site):
    return replace(sounding, z=sounding.z + 0.6j * sounding.z[:, :1, 1:] * np.eye(2)), site


@pytest.mark.parametrize(
    ("sites", "options", "words"),
    [
        (lambda: profile(count=3), {}, "needs 4 to 200 sites, not 3"),
        (
            lambda: profile(lambda k, s, at: (s, replace(at, latitude_deg=None) if k == 1 else at)),
            {},
            "S02: a section needs",
        ),
        (
            lambda: profile(lambda k, s, at: (s, replace(at, latitude_deg=47, longitude_deg=0))),
            {},
            "the same position",
        ),
        (
            lambda: profile(
                lambda k, s, at: (
                    s,
                    replace(at, latitude_deg=k // 3 / 100, longitude_deg=k % 3 / 100),
                )
            ),
            {},
            "not lie on a line",
        ),
        (profile, {"strike_deg": 25}, "nearly along a strike of 25°"),
        (lambda: profile(_twisted), {}, "a 2-D section would mislead"),
    ],
)
def test_what_is_no_profile_is_refused(sites, options, words):
    with pytest.raises(InputError, match=words):
        line_of(sites(), **options)


def test_a_real_profile_agrees_with_occam2d(reference_data):
    fit, correlation = sections.paralana(reference_data, longest_s=0.9)
    assert fit.misfit < 1.05
    assert correlation > 0.9


def test_a_section_is_kept_current_as_sites_arrive(tmp_path):
    files, out, steps = [tmp_path / f"{k}.edi" for k in range(6)], tmp_path / "section", []
    for file, each in zip(files, soundings(), strict=False):
        write_sounding(file, *each)
    assert len(keep_current(files[:5], out, steps.append).line.names) == 5
    (out / "section.png").touch()
    assert keep_current(files[:5], out, steps.append) is None
    later = keep_current(files, out, steps.append)
    assert later.fits
    assert later.history[0][0] < steps[0].misfit / 2
    with pytest.raises(InputError, match="not 3"):
        keep_current(files[:3], out, steps.append)
    assert list(out.iterdir()) == []
