"""Runs aurora or razorback on pairs of `.npy` files at 1 Hz and prints a line of JSON for each.

    PEER_PYTHON benchmarks/peers.py SETUP LOCAL.npy REMOTE.npy [LOCAL.npy REMOTE.npy]...

It imports nothing of acqd, and runs in the peers' environment (docs/explanation/performance.md).
`processing_s` is CPU time without imports, reading, or aurora's conversion to MTH5.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

NAMES = ("hx", "hy", "hz", "ex", "ey")
PERIODS_S = np.array([p * 2**level for level in range(6) for p in (16 / 3, 8)])
ALL_PERIODS_S = np.array([p * 2**level for level in range(14) for p in (4, 16 / 3)])
"""What acqd gives from two million samples."""
SETUPS = (
    "aurora-stock",  # EMTF's bands, about three an octave
    "aurora-wide",  # half-octave bands that touch: acqd's resolution, and all of the data
    "razorback-m-8",  # M-estimator or bounded influence, and cycles a window
    "razorback-m-16",
    "razorback-bi-8",  # rejecting 1 %: at 10 % it meets singular matrices
)


def ask(python: str, setup: str, paths: list[Path]) -> list[dict]:
    """Run this script in the peers' environment. They log to standard output too."""
    command = [python, __file__, setup, *map(str, paths)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [json.loads(line) for line in printed.splitlines() if line.startswith('{"period_s"')]


def _write_mth5(path: Path, stations: dict[str, np.ndarray]) -> None:
    from mth5.mth5 import MTH5
    from mth5.timeseries import ChannelTS, RunTS

    with MTH5(file_version="0.1.0") as file:
        file.open_mth5(path, "w")
        for station, data in stations.items():
            channels = []
            for name, samples in zip(NAMES, data.T, strict=False):
                electric = name.startswith("e")
                metadata = {
                    "component": name,
                    "sample_rate": 1.0,
                    "time_period.start": "2020-01-01T00:00:00+00:00",
                    "units": "milliVolt per kilometer" if electric else "nanoTesla",
                    "measurement_azimuth": 90.0 if name.endswith("y") else 0.0,
                }
                kind = "electric" if electric else "magnetic"
                channels.append(ChannelTS(kind, data=samples, channel_metadata={kind: metadata}))
            run = RunTS(array_list=channels)
            run.run_metadata.id = "001"
            file.add_station(station).add_run("001").from_runts(run)


def aurora(
    local: np.ndarray, remote: np.ndarray, bands: str
) -> tuple[np.ndarray, np.ndarray, float]:
    from aurora.config.config_creator import ConfigCreator
    from aurora.pipelines.process_mth5 import process_mth5
    from mth5.processing import KernelDataset, RunSummary

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "site.h5")
        _write_mth5(path, {"local": local, "remote": remote})
        summary, dataset = RunSummary(), KernelDataset()
        summary.from_mth5s([path])
        dataset.from_run_summary(summary, "local", "remote")
        band_file = None
        if bands == "wide":
            # Harmonics 7 to 28 of 128 at each level, which decimates by four.
            rows = [f"{k} {b}" for k in (1, 2, 3) for b in ("20 28", "14 19", "10 13", "7 9")]
            band_file = Path(folder, "bands.cfg")
            band_file.write_text("\n".join([str(len(rows)), *rows, ""]))
        config = ConfigCreator().create_from_kernel_dataset(
            dataset, emtf_band_file=band_file, num_samples_window=128
        )
        for level in config.decimations:
            level.stft.window.type = "hamming"
            level.stft.window.overlap = 64 if bands == "wide" else 32
        began = time.process_time()
        result = process_mth5(config, dataset, units="MT")
        return result.period, result.impedance.data, time.process_time() - began


def razorback(
    local: np.ndarray, remote: np.ndarray, weights: str, cycles: str, extent: str = "z"
) -> tuple[np.ndarray, np.ndarray, float]:
    """With the extent `all` it has acqd's whole job: the tipper too, and every period."""
    import razorback as rb

    period_s, outputs = (ALL_PERIODS_S, (0, 1, 2)) if extent == "all" else (PERIODS_S, (0, 1))
    began = time.process_time()
    # It has no pre-whitening of its own; a first difference of every channel leaves Z as it is.
    channels = np.diff(np.hstack([local[:, [3, 4, 2, 0, 1]], remote[:, :2]]), axis=0).T
    signals = rb.SignalSet({"E": outputs, "B": (3, 4), "R": (5, 6)}, rb.SyncSignal(channels, 1.0))
    result = rb.utils.impedance(
        signals,
        1 / period_s,
        weights=rb.weights.mest_weights if weights == "m" else rb.weights.bi_weights(0.01, 1),
        remote="R",
        fourier_opts={"Nper": int(cycles)},
    )
    return period_s, result.impedance[:, :2], time.process_time() - began


def main(setup: str, *paths: str) -> None:
    peer, *options = setup.split("-")
    run = {"aurora": aurora, "razorback": razorback}[peer]
    for local, remote in zip(paths[::2], paths[1::2], strict=True):
        period_s, z, seconds = run(np.load(local), np.load(remote), *options)
        result = {"period_s": period_s, "re": z.real, "im": z.imag, "processing_s": seconds}
        print(json.dumps({k: np.asarray(v).tolist() for k, v in result.items()}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
