"""A 3-D magma chamber against its 2-D section: ρyx follows TM, but ρxy departs from TE.

python -m benchmarks.magma
"""

from pathlib import Path

import numpy as np

from acqd.dsp.arrays import Reals
from acqd.formats.models.model_file import read_model
from acqd.modelling.forward_3d import Model3d
from acqd.modelling.synthetic import Model

CHAMBER = Path(__file__).parents[1] / "config/models/magma-chamber.toml"


def over_2d(model: Model3d) -> Reals:
    """Periods × sites × (xy, yx): the boxes' apparent resistivity over that of endless ones."""
    blocks = [box.model_dump(exclude={"along_strike_m"}) for box in model.boxes]
    endless = Model.model_validate(model.model_dump(exclude={"boxes"}) | {"blocks": blocks})
    z = [each.transfer(lambda share: None)[..., [0, 1], [1, 0]] for each in (model, endless)]
    return np.asarray(np.abs(z[0] / z[1]) ** 2)


def main() -> None:
    model = read_model(CHAMBER, Model3d)
    print("| period s | distance m | ρxy / TE | ρyx / TM |")
    for period_s, ratios in zip(model.period_s, over_2d(model), strict=True):
        for distance_m, (xy, yx) in zip(model.sites_m, ratios, strict=True):
            print(f"| {period_s:g} | {distance_m:g} | {xy:.2f} | {yx:.2f} |")


if __name__ == "__main__":
    main()
