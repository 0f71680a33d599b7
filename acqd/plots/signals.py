"""A run's samples: the time series and the spectrogram of each channel."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colors, dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from acqd.dsp.arrays import Reals
from acqd.dsp.recording import unit_of
from acqd.plots.page import BLUE, GREEN, GREY, INK, RED, Page, caption, place, short, stack
from acqd.store.edits import EditedRun
from acqd.survey.browse import overviews
from acqd.survey.overview import Overview

TITLES = {"series": "Time series", "spectrogram": "Spectrogram"}
_COLORS = {"ex": BLUE, "hx": BLUE, "ey": RED, "hy": RED, "hz": GREEN}
_RAMP = colors.LinearSegmentedColormap.from_list(
    "excess", ["#ffffeb", "#fce196", "#f0783c", "#961e6e", "#140a32"]
)
"""As on the page."""
_dates: Any = dates  # its classes have no annotations

Masks = Sequence[tuple[datetime, datetime]]


def pages(
    run: EditedRun,
    kinds: Sequence[str] = tuple(TITLES),
    between_s: tuple[float, float] | None = None,
) -> list[Page]:
    """A page of each kind for each stream, from one pass over the samples."""
    draws, name = {"series": _series, "spectrogram": _spectrogram}, run.site.name
    return [
        Page(name, TITLES[kind], partial(draws[kind], one=one, masks=run.masks))
        for one in overviews(run, between_s)
        for kind in kinds
    ]


def _series(figure: SubFigure, one: Overview, masks: Masks) -> None:
    panels, days = _panels(figure, one, masks, right=6.65), _days(one.times_s)
    for axes, name, low, high in zip(panels, one.names, one.low, one.high, strict=True):
        axes.fill_between(days, low, high, color=_COLORS.get(name, INK), linewidth=0.6)
        axes.set_title(short(name, 40) + (f" ({unit})" if (unit := unit_of(name)) else ""), pad=3)
        axes.yaxis.set_major_locator(ticker.MaxNLocator(4, min_n_ticks=2))
        axes.yaxis.set_major_formatter("{x:z.8g}")
        axes.grid()
    step_s = (one.end_s - one.start_s) / len(days)
    what = f"The least and greatest value in each {step_s:.3g} s, scaled by the mid-band gain."
    caption(figure, _about(one, what, masks))


def _spectrogram(figure: SubFigure, one: Overview, masks: Masks) -> None:
    panels = _panels(figure, one, masks, right=5.9)
    for axes, name, excess in zip(panels, one.names, one.excess_db, strict=True):
        days = _days(np.linspace(one.start_s, one.end_s, len(excess) + 1))
        mesh = axes.pcolormesh(
            days, one.edges_hz, excess.T, cmap=_RAMP, vmin=-10, vmax=30, rasterized=True
        )
        axes.set(yscale="log", ylabel="Hz")
        axes.set_title(short(name, 40), pad=3)
        narrow = one.edges_hz[-1] < 100 * one.edges_hz[0]
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 3) if narrow else (1,), numticks=9))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    figure.colorbar(mesh, place(figure, 6.05, 2.8, 0.13, 3), label="dB above the usual level")
    what = "The usual level is the median over time and over five neighbouring bands."
    caption(figure, _about(one, what, masks))


def _panels(figure: SubFigure, one: Overview, masks: Masks, right: float) -> list[Axes]:
    panels = stack(figure, [1] * len(one.names), right=right, gap=0.26)
    for axes in panels:
        for mask in masks:
            start, end = _days(np.array([time.timestamp() for time in mask]))
            axes.axvspan(start, end, fill=False, hatch="///", color=GREY, linewidth=0.6, zorder=3)
        axes.set_xlim(*_days(np.array([one.start_s, one.end_s])))
        locator = _dates.AutoDateLocator(UTC, minticks=3, maxticks=8)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(_dates.ConciseDateFormatter(locator, UTC, show_offset=False))
        axes.tick_params(labelbottom=axes is panels[-1])
    panels[-1].set_xlabel(f"UTC, from {datetime.fromtimestamp(one.start_s, UTC):%Y-%m-%d %H:%M:%S}")
    return panels


def _days(times_s: Reals) -> Reals:
    """Matplotlib counts days since the Unix epoch."""
    return times_s / 86400


def _about(one: Overview, what: str, masks: Masks) -> str:
    masked = " Hatched: masked." if masks else ""
    return f"Stream {short(one.stream, 40)} at {one.rate_hz:g} Hz. {what}{masked}"
