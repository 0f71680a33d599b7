import pytest

from acqd.errors import InputError
from firmware_sim.scenario import load_scenario

DEEP = 5000


@pytest.mark.parametrize(
    "value",
    ["[" * DEEP + "]" * DEEP, "{a=" * DEEP + "1" + "}" * DEEP, "9" * DEEP],
    ids=["lists", "tables", "digits"],
)
def test_what_is_beyond_the_parser_is_wrong_input(tmp_path, value):
    (tmp_path / "odd.toml").write_text(f"seed = {value}")
    with pytest.raises(InputError, match=r"odd\.toml"):
        load_scenario(tmp_path / "odd.toml")
