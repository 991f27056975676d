"""Plots of forecasts against what happened, and of how the networks trained."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eqrn.checks import Booleans, Floats
from eqrn.report.plots.style import (
    BAND,
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    date_axis,
    styled,
    subplots,
)
from eqrn.text import level_text, number_text, time_text

_SHORT = 150


@dataclass(frozen=True)
class Track:
    """Observations with their forecasts: one column of ``quantiles`` a level, the most extreme last."""

    name: str
    index: pd.Index
    observed: Floats
    quantiles: Floats
    levels: Sequence[float]
    exceeded: Booleans  # whether the most extreme forecast was exceeded

    def __getitem__(self, rows: slice | np.ndarray) -> "Track":
        arrays = (self.index[rows], self.observed[rows], self.quantiles[rows])
        return Track(self.name, *arrays, self.levels, self.exceeded[rows])


@styled
def track_plot(track: Track, series: bool) -> Figure:
    """Draw all held-out rows with their forecasts."""
    figure, axes = subplots(wide=True, height=3.7)
    (draw_series if series else draw_rows)(axes, track)
    return figure


@styled
def draw_series(axes: Axes, track: Track) -> None:
    """Draw the whole held-out period, with the most extreme forecast only, which keeps it legible."""
    times = _clock(track.index)
    axes.plot(times, track.quantiles[:, -1], color=BLUE, lw=0.6, alpha=0.6, label=_label(track.levels[-1]))
    axes.plot(times, track.observed, color=INK, lw=0.6, label="Observed")
    _mark_exceedances(axes, times, track)
    axes.margins(x=0.005)
    date_axis(axes)
    _finish(axes, track, columns=3)


@styled
def event_plot(track: Track, peak: int) -> Figure:
    """Draw the steps around one event, with every level."""
    figure, axes = subplots(height=2.9)
    draw_event(axes, track)
    axes.set_title(f"{time_text(track.index[peak])}: {number_text(track.observed[peak])}")
    return figure


@styled
def draw_event(axes: Axes, track: Track) -> None:
    """Draw a stretch of a series with every level. Each observation of a short one has a dot."""
    times, short = _clock(track.index), len(track.index) <= _SHORT
    for level, values, color in _by_level(track):
        # A forecast between two gaps has no line to either side, so it gets a marker.
        known = np.pad(~np.isnan(values), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        marks: dict[str, Any] = {"marker": "_", "mew": 1.4, "markevery": alone} if alone.any() else {}
        axes.plot(times, values, color=color, lw=1.4 if short else 0.6, label=_label(level), **marks)
    if not np.isnan(track.observed).all():
        style: dict[str, Any] = {"marker": "o", "ms": 2.8, "lw": 1.1} if short else {"lw": 0.6}
        axes.plot(times, track.observed, color=INK, label="Observed", **style)
    _mark_exceedances(axes, times, track, label=False)
    axes.set_ylabel(track.name)
    axes.legend(loc="best" if short else "upper left")
    date_axis(axes)


@styled
def draw_rows(axes: Axes, track: Track) -> None:
    """Draw independent rows in the order of their most extreme forecast."""
    track = track[np.argsort(track.quantiles[:, -1], kind="stable")]
    places = np.arange(1, len(track.index) + 1)
    axes.plot(places, track.observed, ".", color=INK, ms=2.5, alpha=0.4, label="Observed")
    for level, values, color in _by_level(track):
        axes.plot(
            places, values, color=color, lw=1.4 if level == track.levels[-1] else 0.6, label=_label(level)
        )
    _mark_exceedances(axes, places, track)
    axes.set_xlabel("Rows, from the lowest forecast to the highest")
    axes.margins(x=0.005)
    _finish(axes, track, columns=2)


@styled
def largest_rows_plot(track: Track) -> Figure:
    """Draw a few rows one under the other, each with its forecasts."""
    figure, axes = subplots(wide=True, height=1.2 + 0.24 * len(track.index))
    places = np.arange(len(track.index))
    for level, values, color in _by_level(track):
        axes.plot(values, places, "|", color=color, ms=11, mew=2.4, label=_label(level))
    axes.plot(track.observed, places, "o", color=INK, ms=5, label="Observed")
    axes.set_yticks(places, [f"Row {label}" for label in track.index])
    axes.invert_yaxis()
    axes.set_xlabel(track.name)
    figure.legend(loc="outside upper center", ncols=3, columnspacing=1.0, handlelength=1.2)
    return figure


@styled
def exceedance_plot(counts: pd.DataFrame) -> Figure:
    """Draw the columns ``seen``, ``low`` and ``high`` against ``expected``, one point a ``level``."""
    figure, axes = subplots()
    expected = counts["expected"]
    axes.fill_between(expected, counts["low"], counts["high"], color=BAND, label="95% range by chance")
    axes.plot(expected, expected, color=GREY, lw=1)
    axes.plot(expected, counts["seen"], "o", color=BLUE, ms=5, label="One quantile level", clip_on=False)
    axes.set_xscale("log")
    # A count of zero has no place on a logarithmic axis, so the scale is linear below 1.
    axes.set_yscale("symlog", linthresh=1, linscale=0.4)
    axes.set_ylim(bottom=0)
    axes.set(title="Exceedances by quantile level", xlabel="Expected", ylabel="Seen")
    axes.legend(loc="upper left")
    return figure


@styled
def qq_plot(points: pd.DataFrame) -> Figure:
    """Draw the columns ``observed``, ``low`` and ``high`` against ``expected``."""
    figure, axes = subplots()
    expected, observed = points["expected"], points["observed"]
    axes.fill_between(expected, points["low"], points["high"], color=BAND, label="95% range by chance")
    axes.plot(expected, expected, color=GREY, lw=1)
    axes.plot(expected, observed, "o", color=BLUE, ms=3)
    impossible = np.isinf(observed)
    if impossible.any():
        top = 1.05 * max(points["high"].max(), observed.where(~impossible, 0).max())
        axes.plot(expected[impossible], [top] * impossible.sum(), "^", color=RED, label="Past the end point")
    axes.set(title="QQ plot of the excesses", xlabel="Expected, standard exponential", ylabel="Observed")
    axes.legend(loc="upper left")
    return figure


@styled
def training_plot(history: pd.DataFrame, title: str, loss: str) -> Figure:
    """Draw the losses by epoch, and the constant tail's where the history has it."""
    figure, axes = subplots(height=3.0)
    lines: Mapping[str, tuple[str, str, str]] = {
        "training": ("Training rows", GREY, "-"),
        "validation": ("Validation rows", BLUE, "-"),
        "constant": ("Constant tail, validation rows", ORANGE, "--"),
    }
    for column, (label, color, style) in lines.items():
        if column in history:
            marker = "o" if len(history) < 4 else ""
            axes.plot(history["epoch"], history[column], color=color, ls=style, marker=marker, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title=title, xlabel="Epoch", ylabel=loss)
    axes.legend()
    return figure


def _clock(index: pd.Index) -> np.ndarray:
    """Matplotlib would show zoned times in UTC, and the tables show them by the local clock."""
    return index.tz_localize(None).to_numpy()


def _label(level: float) -> str:
    return f"{level_text(level)} forecast"


def _by_level(track: Track) -> list[tuple[float, Floats, str]]:
    """Return the four most extreme levels at most, with the same colours in every plot."""
    return list(zip(track.levels[::-1], track.quantiles.T[::-1], (BLUE, ORANGE, GREEN, PURPLE), strict=False))


def _mark_exceedances(axes: Axes, places: np.ndarray, track: Track, label: bool = True) -> None:
    if track.exceeded.any():
        name = "Exceeded" if label else None
        axes.plot(places[track.exceeded], track.observed[track.exceeded], "o", color=RED, ms=5, label=name)


def _finish(axes: Axes, track: Track, columns: int) -> None:
    axes.set_ylabel(track.name)
    legend = axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2)
    for line in legend.get_lines():
        line.set(linewidth=1.6, alpha=1)
