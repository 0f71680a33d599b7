"""What files leave unsaid about their samples: fill values, and the converter's range."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from acqd.dsp.recording import Channel, Item, Layout, Recording, SampleBlock

_RAILS = (-(2**15), -(2**31), 2**31 - 1)
_FILLS = np.array(
    [sign * x for sign in (-1, 1) for x in (999, 9999, 99999, 999999, 9999999, 99999999, 88888)]
    + [sign * x for sign in (-1, 1) for x in (999.9, 999.99, 9999.9, 9999.99, 99999.9, 99999.99)]
    + [-999.25, *_RAILS]
)
_ABSURD = 1e15
_CONTEXT = 16
_LEAST_CLIPPED = 7


def without_fills(data: NDArray[Any]) -> NDArray[Any]:
    """Channels × samples, with NaN for values such as −9999 where the signal jumps to them."""
    lows, highs = np.fmin.reduce(data, axis=1), np.fmax.reduce(data, axis=1)
    fills = _FILLS.astype(data.dtype) if data.dtype == np.float32 else _FILLS
    for row, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        values = data[row]
        found = [_filled(values, fill) for fill in fills[(fills >= low) & (fills <= high)]]
        if max(-low, high) > _ABSURD:
            found.append(np.flatnonzero(np.abs(values) > _ABSURD))
        for places in filter(len, found):
            data = data.astype(float, copy=False)
            data[row, places] = np.nan
    return data


def _filled(values: NDArray[Any], fill: float) -> NDArray[np.intp]:
    """Where `fill` stands for a missing value. A signal may also just pass through it."""
    places = np.flatnonzero(values == fill)
    if len(places) in (0, len(values)):
        return places if len(places) > _CONTEXT else places[:0]
    firsts = np.flatnonzero(np.diff(places, prepend=-2) > 1)
    lengths = np.diff(firsts, append=len(places))
    padded = np.pad(values.astype(float), _CONTEXT, constant_values=np.nan)
    padded[places + _CONTEXT] = np.nan
    spans = sliding_window_view(padded, _CONTEXT)
    before, after = spans[places[firsts]], spans[places[firsts] + lengths + _CONTEXT]
    jump = np.fmin(np.abs(before[:, -1] - fill), np.abs(after[:, 0] - fill))
    steps = np.abs(np.hstack([np.diff(before), np.diff(after)]))
    step = np.nansum(steps, axis=1) / np.maximum(np.isfinite(steps).sum(axis=1), 1)
    # A signal that moves at all is unlikely to stand still, unless it lies on a converter's rail.
    stillness = 1 if fill in _RAILS else lengths**2
    return np.compress(np.repeat((jump > 10) & (jump * stillness > 10 * step), lengths), places)


def with_rails(recording: Recording) -> Iterator[Item]:
    """One stream, with `Channel.rails` set from the block in which a flat top first shows."""
    layout = sent = None
    rails: dict[Channel, tuple[float, float]] = {}
    for item in recording:
        if isinstance(item, Layout):
            layout, sent = item, None
            continue
        assert layout
        assert isinstance(item, SampleBlock)
        for channel, values in zip(layout.channels, item.data, strict=True):
            low, high = rails.get(channel, (-np.inf, np.inf))
            least, most = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
            # A value beyond a rail shows that it was none.
            if least < low or low == -np.inf:
                low = least if _is_flat(values, least) else -np.inf
            if most > high or high == np.inf:
                high = most if _is_flat(values, most) else np.inf
            rails[channel] = low, high
        channels = tuple(
            c if c.rails or np.isinf(rails[c]).all() else replace(c, rails=rails[c])
            for c in layout.channels
        )
        if channels != sent:
            yield replace(layout, channels=(sent := channels))
        yield item


def _is_flat(values: NDArray[Any], extreme: float) -> bool:
    """Whether far more samples lie at an extreme than at the next three levels together."""
    count = np.count_nonzero(values == extreme)
    if count < _LEAST_CLIPPED:
        return False
    depths, counts = np.unique(np.abs(values - np.float64(extreme)), return_counts=True)
    # A signal of only a few levels piles up at its extremes without any clipping.
    return bool(len(depths) > 16 and count > 2 * counts[1:4].sum() + 4)
