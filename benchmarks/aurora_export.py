"""Has aurora process a run's MTH5 export, and compares its sounding with acqd's.

    python benchmarks/aurora_export.py PEER_PYTHON RUN

PEER_PYTHON is the interpreter of an environment with aurora. Both estimates are single-site, from
the first stream's rate. aurora gets the counts and the filters from the file and nothing else.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np


def run_aurora(path: str) -> None:
    from aurora.config.config_creator import ConfigCreator
    from aurora.pipelines.process_mth5 import process_mth5
    from mth5.processing import KernelDataset, RunSummary

    summary, dataset = RunSummary(), KernelDataset()
    summary.from_mth5s([path])
    summary.df = summary.df[summary.df.sample_rate == summary.df.sample_rate.iloc[0]]
    dataset.from_run_summary(summary, summary.df.station.iloc[0])
    config = ConfigCreator().create_from_kernel_dataset(dataset)
    for decimation in config.decimations:
        decimation.stft.window.type = "hamming"
    tf = process_mth5(config, dataset, units="MT", show_plot=False)
    z = tf.impedance.values
    print(
        json.dumps({"period_s": tf.period.tolist(), "re": z.real.tolist(), "im": z.imag.tolist()})
    )


def compare(python: str, folder: str) -> None:
    from acqd.estimate.engine import process
    from acqd.store.reader import Run
    from acqd.survey.export import export

    ours = process(Run(folder).recording()).sounding(single_site=True)
    ours = ours.take(ours.windows >= 100)
    with tempfile.TemporaryDirectory() as scratch:
        export(Path(folder), path := Path(scratch, "run.h5"))
        command = [python, Path(__file__).resolve(), path]
        printed = subprocess.check_output(command, text=True, cwd=scratch)
    theirs = json.loads(next(x for x in printed.splitlines() if x.startswith('{"period_s"')))
    period_s, z = np.array(theirs["period_s"]), np.array(theirs["re"]) + 1j * np.array(theirs["im"])
    shared = (period_s >= ours.period_s[0]) & (period_s <= ours.period_s[-1])
    period_s, z = period_s[shared], z[shared]
    print(f"{len(period_s)} periods, {period_s.min():.3g} to {period_s.max():.3g} s")
    for name, (row, column) in {"xy": (0, 1), "yx": (1, 0)}.items():
        curve = np.interp(np.log(period_s), np.log(ours.period_s), np.log(ours.z[:, row, column]))
        ratio = z[:, row, column] / np.exp(curve)
        rho = 100 * np.sqrt(np.mean((np.abs(ratio) ** 2 - 1) ** 2))
        phase = np.sqrt(np.mean(np.angle(ratio, deg=True) ** 2))
        print(f"{name}: RMS difference {rho:.1f} % in resistivity, {phase:.2f}° in phase")


if __name__ == "__main__":
    (run_aurora if len(sys.argv) == 2 else compare)(*sys.argv[1:])
