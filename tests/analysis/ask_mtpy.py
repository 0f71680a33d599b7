"""Makes mtpy.csv: what mtpy-v2 2.1.4 finds in the reference EDI files, with its own reader.

    python tests/analysis/ask_mtpy.py $ACQD_REFERENCE_DATA/edi tests/analysis/mtpy.csv

Run it in an environment of its own, with `pip install mtpy-v2`. It uses nothing of acqd.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from mtpy import MT
from mtpy.core.transfer_function.z_analysis import niblettbostick

WAL = {
    "wal_i1": "normalizing_real",
    "wal_i2": "normalizing_imag",
    "wal_i3": "anisotropic_real",
    "wal_i4": "anisotropic_imag",
    "wal_i5": "electric_twist",
    "wal_i6": "phase_distortion",
    "wal_i7": "structure_3d",
    "wal_q": "dimensionality",
}


def findings(path):
    station = MT(path)
    station.read()
    z, tipper = station.Z, station.Tipper
    tensor, turned = z.phase_tensor, z.rotate(35)
    found = {
        "period_s": z.period,
        "pt_max_deg": tensor.phimax,
        "pt_min_deg": tensor.phimin,
        "pt_beta_deg": tensor.beta,
        "pt_azimuth_deg": tensor.azimuth,
        **{name: getattr(z.invariants, theirs) for name, theirs in WAL.items()},
        "rho_det": z.res_det,
        "phase_det": z.phase_det,
        "bostick_depth_m": niblettbostick.calculate_niblett_bostick_depth(z.res_det, z.period),
        "arrow_re_length": tipper.mag_real,
        "arrow_re_azimuth_deg": tipper.angle_real,
        "arrow_im_length": tipper.mag_imag,
        "arrow_im_azimuth_deg": tipper.angle_imag,
        "turned_rho_xy": turned.res_xy,
        "turned_phase_yx": turned.phase_yx,
        "turned_tzx_re": tipper.rotate(35).tipper[:, 0, 0].real,
    }
    for k in np.argsort(z.period):
        yield {"file": path.name} | {name: f"{values[k]:.6g}" for name, values in found.items()}


if __name__ == "__main__":
    folder, table = map(Path, sys.argv[1:])
    rows = [row for path in sorted(folder.glob("*.edi")) for row in findings(path)]
    with table.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
