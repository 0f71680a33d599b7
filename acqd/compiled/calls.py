"""The compiled twins. What each does is told at the NumPy function of the same name."""

import math
from functools import cache
from typing import Any

import numpy as np

from acqd.compiled.passing import Array, by_rows, call, in_place, require, whole

_REACH, _LOCAL, _CHANNELS = 15, 128, 5
_ROWS, _BINS = (7, 9), 10
_LAGS, _CROWDED = 14, 128
_MAINS_CHANNELS, _MOST_UNKNOWNS = 7, 600
_PAGE_ARRAYS, _MARGIN = 35, 48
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
    frames, stride, step = _frames(frames)
    require(span == 2 * step + 1)
    out, padded = np.empty((lines, rows, windows), dtype=np.complex64), kernel.shape[2]
    call("correlate", frames, stride, step, channels, windows, kernel, rows, padded, lines, out)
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


def search(
    taps: Array,
    rows: Array,
    held: Any,
    span: tuple[int, int],
    scale: Array,
    until: int,
    lone: tuple[Array, int, int],
) -> tuple[int, int, int, list[int]]:
    (at, stop), (allowed, *earliest), channels = span, lone, len(rows)
    require(channels <= _CHANNELS and 0 <= min(rows.tolist()) <= max(rows) < len(held.samples))
    require(held.start + _LOCAL + _LAGS <= at + 1 <= stop + 1 <= held.stop + 1)
    places = np.array([at, until, *earliest]) - held.start
    spikes = np.empty(2 * (stop - at) // _CROWDED + 2, dtype=np.int64)
    call(
        "search",
        *(whole(taps, float, _LAGS, channels, channels), whole(rows, np.int64, channels), channels),
        *(*_changing(held), len(held), stop - held.start),
        *(in_place(scale, float, channels), whole(allowed, bool, channels), places, spikes),
    )
    at, until, lead, taken = places.tolist()
    return held.start + at, lead, held.start + until, (held.start + spikes[:taken]).tolist()


def _changing(segment: Any) -> tuple[Array | int, ...]:
    """Its samples and flags themselves, each with its stride."""
    samples, flags = by_rows(segment.samples, float), by_rows(segment.flags, np.uint8)
    require(samples[0] is segment.samples and flags[0] is segment.flags)
    require(segment.samples.shape == segment.flags.shape)
    return *samples, *flags


def inverse(matrices: Array) -> Array:
    require(matrices.shape[-2:] == (2, 2))
    out = np.array(matrices, complex, order="C")
    call("inverses", out, out.size // 4)
    return out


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
    work = np.empty((_PAGE_ARRAYS, windows * lines + _MARGIN), dtype=np.float32)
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


@cache
def _fourier_tables(size: int) -> Array:
    circle = np.exp(-2j * np.pi * np.arange(size) / size)
    turns = circle[np.outer([2, 4, 6], np.arange(size // 8))]
    rows = circle.real, circle.imag, np.resize(np.hstack([turns.real, turns.imag]), size)
    return np.array(rows, dtype=np.float32)


def fit_frames(frames: Any, finder: Any, shape: Any, lines: Array, notched: Array) -> int:
    channels, size, count = len(frames.samples), finder.size, finder.size // 2 + 1
    if size % 128 or not frames.samples[:1].flags.c_contiguous:
        return 0
    require(channels <= _MAINS_CHANNELS and 0 < finder.lowest_bin <= finder.natural_bins < count)
    counts = np.array([finder.review_in, finder.standing, 0], dtype=np.int64)
    call(
        "fit_frames",
        *(*_changing(frames), channels, size, (len(frames) - size) // (size // 4) + 1),
        *(whole(shape.analysis, float, size), whole(shape.synthesis, np.float32, size)),
        *(whole(shape.summing, np.complex64, count), _fourier_tables(size)),
        in_place(finder.by_bin, np.float32, 4, channels, count),
        *(in_place(finder.frames, float, channels), in_place(finder.whole, bool, channels)),
        *(in_place(finder.bins, bool, count), finder.natural_bins, finder.lowest_bin),
        *(each for blocks in finder.blocks for each in _blocks(count, *blocks)),
        *(in_place(lines, np.float32, channels, size), in_place(notched, np.int64, count)),
        np.empty((4 * channels + 14, size + 2 * _MARGIN), dtype=np.float32),
        *(np.empty((_MOST_UNKNOWNS, _MOST_UNKNOWNS)), counts),
    )
    finder.review_in, finder.standing, done = counts.tolist()
    return int(done)


def _blocks(count: int, edges: Array, below: Array, way: Array) -> tuple[Array | int, ...]:
    require(edges[-1] <= count and below[-1] + 2 < len(edges))
    places = whole(edges, np.int64, len(edges)), whole(below, np.int64, count)
    return len(edges) - 1, *places, whole(way, np.float32, count)


def with_extremes(recorded: Array, samples: Array) -> tuple[Array, Array]:
    out, ends = by_rows(samples, float), np.empty((2, len(samples)))
    require(out[0] is samples and samples.size and recorded.shape == samples.shape)
    if recorded.dtype != float or not recorded[:1].flags.c_contiguous:
        for row, own in zip(samples, recorded, strict=True):  # far quicker for a file's columns
            row[:] = own
        recorded = samples
    call("with_extremes", *by_rows(recorded, float), *samples.shape, *out, ends)
    return ends[0], ends[1]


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
