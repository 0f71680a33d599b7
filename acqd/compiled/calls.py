"""The compiled twins. What each does is told at the NumPy function of the same name."""

import math

import numpy as np

from acqd.compiled.passing import Array, by_rows, call, in_place, require, whole

_REACH, _LOCAL, _CHANNELS = 15, 128, 5
_ROWS, _BINS = (7, 9), 10
_PAGE_ARRAYS, _PAGE_MARGIN = 34, 48
"""As the C has them."""


def _frames(frames: Array) -> tuple[Array, int, int]:
    """Overlapping frames, and the elements from channel to channel and from frame to frame."""
    require(frames.dtype == float and frames.strides[2] == frames.itemsize)
    return frames, frames.strides[0] // frames.itemsize, frames.strides[1] // frames.itemsize


def decimate(frames: Array, taps: Array, out: Array) -> None:
    frames, stride, step = _frames(frames)
    rows, out_stride = by_rows(out, float)
    require(step == 2 and rows is out and frames.shape == (*out.shape, 2 * _REACH + 1))
    call(
        "decimate", frames, stride, out, out_stride, *out.shape, whole(taps, float, 2 * _REACH + 1)
    )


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


def _kept(values: Array) -> tuple[Array | int, ...]:
    """Rows × windows × lines, their stride and their shape."""
    require(len(values) in _ROWS)
    return *by_rows(values, np.complex64), *values.shape


def weighted_sums(values: Array, usable: Array, at: Array) -> tuple[Array, ...]:
    rows, windows, lines = values.shape
    edges = [*at.tolist(), windows]
    require(windows > (8 if lines == 1 else 1) and edges[0] == 0 and edges == sorted(edges))
    out = (
        np.zeros((len(at), 3, rows, rows), dtype=complex),
        np.empty((len(at), 3)),
        np.empty((3, 2, 2), dtype=complex),
        *np.empty((2, 3)),
    )
    work = np.empty((_PAGE_ARRAYS, windows * lines + _PAGE_MARGIN), dtype=np.float32)
    usable = whole(usable, bool, 3, windows)
    call("weighted_sums", *_kept(values), usable, np.array(edges, np.int64), len(at), work, *out)
    return out


def file_sets(
    values: Array,
    usable: Array,
    first_windows: Array,
    filed: tuple[Array, ...],
    places: Array,
    in_time: tuple[Array, Array],
    power: Array,
) -> Array:
    (rows, windows, _), sets, stretches = values.shape, len(places), len(in_time[0])
    require(windows % sets == 0 and 0 <= places.min() <= places.max() < stretches)
    kinds = np.int64, np.int64, complex, float, np.int64, np.int64, complex
    out = np.empty((sets, 3))
    call(
        "file_sets",
        *_kept(values),
        whole(usable, bool, 3, windows),
        whole(first_windows, np.int64, sets),
        whole(places, np.int64, sets),
        sets,
        *(
            in_place(array, kind, 3, _BINS, *((rows, rows) if kind is complex else ()))
            for array, kind in zip(filed, kinds, strict=True)
        ),
        in_place(in_time[0], complex, stretches, 3, rows, rows),
        in_place(in_time[1], float, stretches, 3),
        in_place(power, complex, rows, rows),
        out,
    )
    return out


def steady_sums(values: Array, numbers: Array) -> tuple[Array, Array]:
    rows, windows, lines = values.shape
    out = np.empty((lines, rows, 3), dtype=complex), np.empty((lines, rows, 2))
    call("steady_sums", *_kept(values), whole(numbers, np.int64, windows), *out)
    return out


def tapered_steps(samples: Array, unknown: Array, window: Array) -> tuple[Array, Array]:
    shape = samples.shape
    given = whole(unknown, bool, *shape), whole(window, float, shape[1])
    require(shape[1])
    out = np.empty(shape), np.empty(shape, dtype=bool)
    call("tapered_steps", *by_rows(samples, float), *shape, *given, *out)
    return out


def wild_samples(rest: Array, unknown: Array, window: Array, ringing: float) -> Array:
    shape = rest.shape
    given = whole(unknown, bool, *shape), whole(window, float, shape[1]), np.array(ringing, float)
    out = np.zeros(shape[1], dtype=bool)
    call("wild_samples", *by_rows(rest, float), *shape, *given, out)
    return out


def with_extremes(recorded: Array) -> tuple[Array, Array, Array]:
    require(recorded.shape[1])
    given, stride = by_rows(recorded, float)
    copy, ends = np.empty(given.shape) if given is recorded else given, np.empty((2, len(given)))
    call("with_extremes", given, stride, *given.shape, copy, ends)
    return copy, ends[0], ends[1]


def best_fit(
    innovations: Array, taps: Array, lengths: Array, decays: Array
) -> tuple[Array, Array, float, float]:
    (channels, count), (lags, _, width), tried = innovations.shape, taps.shape, lengths.tolist()
    require(width <= _CHANNELS and tried == sorted(tried) and 0 <= tried[0] <= tried[-1] <= count)
    size = tried[-1] * width
    work = np.empty((1 + len(decays) * width) * (innovations.size + size) + size**2)
    found = np.zeros(3 + width + size)
    call(
        "best_fit",
        *(whole(innovations.T, float, count, channels), count, channels),
        *(whole(taps.transpose(2, 0, 1), float, width, lags, channels), width, lags),
        *(whole(lengths, np.int64, len(tried)), len(tried)),
        *(whole(decays, float, len(decays)), len(decays)),
        *(work, found),
    )
    cost, length, decay = found[:3].tolist()
    if not math.isfinite(cost):
        raise np.linalg.LinAlgError("the free samples cannot be told apart")
    free = found[3 + width :][: int(length) * width].reshape(-1, width).T
    return free, found[3 : 3 + width], decay, cost
