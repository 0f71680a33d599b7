"""The compiled twins. What each does is told at the NumPy function of the same name."""

import numpy as np

from acqd.compiled.passing import Array, by_rows, call, in_place, require, whole

_REACH, _LOCAL, _CHANNELS = 15, 128, 5
"""As the C has them."""


def _frames(frames: Array) -> tuple[Array, int, int]:
    """Overlapping frames, and the elements from channel to channel and from frame to frame."""
    require(frames.dtype == float and frames.strides[2] == frames.itemsize)
    return frames, frames.strides[0] // frames.itemsize, frames.strides[1] // frames.itemsize


def decimate(frames: Array, taps: Array, out: Array) -> None:
    frames, stride, step = _frames(frames)
    rows, out_stride = by_rows(out, float)
    require(step == 2 and rows is out and frames.shape == (*out.shape, 2 * _REACH + 1))
    call("decimate", frames, stride, out, out_stride, *out.shape, whole(taps, float, 2 * _REACH + 1))


def correlate(frames: Array, kernel: Array) -> Array:
    (channels, windows, span), (rows, _, lines) = frames.shape, kernel.shape
    kernel = whole(kernel, complex, rows, span, lines)
    if lines % 2:
        kernel = np.concatenate([kernel, kernel[:, :, :1]], axis=2)
    out = np.empty((lines, rows, windows), dtype=np.complex64)
    call("correlate", *_frames(frames), channels, windows, kernel, *kernel.shape, lines, out)
    return out.transpose(1, 2, 0)


def filtered(taps: Array, samples: Array, rows: Array) -> Array:
    lags, channels, places = len(taps), len(rows), rows.tolist()
    require(channels <= _CHANNELS and 0 <= min(places) <= max(places) < len(samples))
    out = np.empty((channels, samples.shape[1] + 1 - lags))
    taps, rows = whole(taps, float, lags, channels, channels), whole(rows, np.int64, channels)
    call("filtered", taps, lags, *by_rows(samples, float), rows, *out.shape, out)
    return out


def robust_scale(values: Array) -> Array:
    out, work = np.empty(len(values)), np.empty(values.shape[1], dtype=np.float32)
    call("robust_scale", *by_rows(values, float), *values.shape, work, out)
    return out


def lagged_products(values: Array, lags: int, usable: Array) -> Array:
    count, size = values.shape[1] + 1 - lags, lags * len(values)
    usable, work, out = whole(usable, bool, count), np.empty(count + size), np.empty((size, size))
    call("lagged_products", *by_rows(values, float), len(values), lags, usable, count, work, out)
    return out


def first_outstanding(innovations: Array, scale: Array, until: int) -> tuple[int, int]:
    require(innovations.shape[1] >= _LOCAL)
    scale, places = in_place(scale, float, len(innovations)), np.array([0, until], dtype=np.int64)
    call("first_outstanding", *by_rows(innovations, float), *innovations.shape, scale, places)
    return int(places[0]), int(places[1])
