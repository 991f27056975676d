"""Plots of a peaks-over-threshold analysis."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eqrn.report.plots.style import (
    BAND,
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    date_axis,
    plain_log_labels,
    styled,
    subplots,
)

_MARGIN = 0.06
_INNER_BAND = "#b3cfe9"


@styled
def return_level_plot(
    curve: pd.DataFrame, observed: pd.Series, name: str, unit: str, confidence: float
) -> Figure:
    """Return a figure of `draw_return_levels`."""
    figure, axes = subplots(wide=True, height=4.2)
    draw_return_levels(axes, curve, observed, name, unit, confidence)
    return figure


@styled
def draw_return_levels(
    axes: Axes, curve: pd.DataFrame, observed: pd.Series, name: str, unit: str, confidence: float
) -> Axes:
    """Draw ``return_level`` and its limits against ``period``, with the peaks labelled by their periods."""
    period = curve["period"]
    axes.fill_between(
        period, curve["lower"], curve["upper"], color=BAND, label=f"{100 * confidence:g}% interval"
    )
    if "parameters_lower" in curve:
        limits = curve["parameters_lower"], curve["parameters_upper"]
        axes.fill_between(period, *limits, color=_INNER_BAND, lw=0, label="From scale and shape alone")
    axes.plot(period, curve["return_level"], color=BLUE, label="Return level")
    if "gev" in curve:
        yearly = curve[period >= 1]
        axes.plot(yearly["period"], yearly["gev"], "--", color=ORANGE, label="GEV of annual extremes")
    axes.plot(observed.index, observed.to_numpy(), "o", color=INK, ms=3, label="Peaks")
    axes.set(xscale="log", xlabel=f"Return period, {unit}", ylabel=name)
    axes.margins(x=0.01)
    shown = np.r_[curve["return_level"], curve["upper"], observed]
    if shown.max() > 100 * shown.min() > 0:
        axes.set_yscale("log")
        axes.set_ylim(bottom=0.7 * shown.min())
    rising = curve["return_level"].iloc[-1] >= curve["return_level"].iloc[0]
    axes.legend(loc="upper left" if rising else "upper right")
    plain_log_labels(axes)
    return axes


@styled
def qq_plot(table: pd.DataFrame, name: str) -> Figure:
    """Return a figure of `draw_qq` for peaks."""
    figure, axes = subplots(height=3.8)
    draw_qq(axes, table, "Peaks").set(xlabel="Model", ylabel=f"Observed {name}")
    return figure


@styled
def draw_qq(axes: Axes, table: pd.DataFrame, label: str) -> Axes:
    """Draw the columns ``observed``, ``lower`` and ``upper`` against ``model``."""
    model = table["model"]
    axes.fill_between(model, table["lower"], table["upper"], color=BAND, label="Tolerance bounds")
    axes.plot(model, model, color=BLUE, label="Perfect fit")
    axes.plot(model, table["observed"], "o", color=INK, ms=3, label=label)
    # The bounds of the last rank of a heavy tail would squash everything else.
    shown = np.r_[model, table["observed"]]
    reach = np.ptp(shown) / 3
    bounds = table[["lower", "upper"]].to_numpy().clip(shown.min() - reach, shown.max() + reach)
    low, high = min(shown.min(), bounds.min()), max(shown.max(), bounds.max())
    axes.set_ylim(low - _MARGIN * (high - low), high + _MARGIN * (high - low))
    axes.legend(loc="upper left")
    return axes


@styled
def selection_plot(table: pd.DataFrame, threshold: float, label: str, name: str) -> Figure:
    """Return a figure of `draw_selection`."""
    figure, axes = subplots(height=3)
    draw_selection(axes, table, threshold, label, name)
    return figure


@styled
def draw_selection(axes: Axes, table: pd.DataFrame, threshold: float, label: str, name: str = "") -> Axes:
    """Draw each candidate's ``score``."""
    scored = table.dropna(subset="score")
    axes.plot(scored["threshold"], scored["score"], marker="o", ms=3 if len(scored) < 50 else 0)
    if scored["score"].max() > 5 * scored["score"].min() > 0:
        axes.set_yscale("log")
    _finish(axes, threshold, label, name)
    plain_log_labels(axes)
    return axes


@styled
def stability_plot(table: pd.DataFrame, threshold: float, column: str, label: str, name: str) -> Figure:
    """Draw one estimate of `threshold_diagnostics` with its intervals."""
    figure, axes = subplots(height=3)
    rows = table.dropna(subset=column)
    at = rows["threshold"]
    axes.fill_between(at, rows[f"{column}_lower"], rows[f"{column}_upper"], color=BAND, label="Delta method")
    if f"{column}_bootstrap_lower" in rows:
        axes.plot(at, rows[f"{column}_bootstrap_lower"], ":", color=GREY, label="Bootstrap")
        axes.plot(at, rows[f"{column}_bootstrap_upper"], ":", color=GREY)
    axes.plot(at, rows[column], color=BLUE, marker="o", ms=3)
    _finish(axes, threshold, label, name)
    return figure


@styled
def p_value_plot(table: pd.DataFrame, threshold: float, name: str) -> Figure:
    """Draw each candidate's ``p_value``."""
    figure, axes = subplots(height=3)
    rows = table.dropna(subset="p_value")
    axes.axhline(0.05, color=GREY, lw=1, label="0.05")
    axes.plot(rows["threshold"], rows["p_value"], color=BLUE, marker="o", ms=3)
    axes.set_ylim(-0.03, 1.03)
    _finish(axes, threshold, "p-value", name)
    return figure


@styled
def record_plot(values: pd.Series, peaks: pd.Series, threshold: float, name: str) -> Figure:
    """Draw the whole record, as a line if it has times."""
    figure, axes = subplots(wide=True, height=3.2)
    if isinstance(values.index, pd.DatetimeIndex):
        values, peaks = values.tz_localize(None), peaks.tz_localize(None)
        # A line must not bridge the gaps of a record, nor join the events of a file of peaks.
        steps = values.index.to_series().diff()
        joined = np.where(steps > 5 * steps.median(), np.nan, values)
        axes.plot(values.index, joined, "." if 2 * len(peaks) > len(values) else "-", color=GREY, lw=0.5)
        date_axis(axes)
    else:
        axes.plot(values.index, values.to_numpy(), ".", color=GREY, ms=3)
        axes.set_xlabel("Row")
    axes.plot(peaks.index, peaks.to_numpy(), "o", color=INK, ms=2.5, label="Peaks")
    axes.axhline(threshold, color=RED, lw=1, ls="--", label="Threshold")
    axes.set_ylabel(name)
    axes.margins(x=0.005)
    figure.legend(loc="outside upper right", ncols=2)
    return figure


def _finish(axes: Axes, threshold: float, label: str, name: str) -> None:
    axes.axvline(threshold, color=RED, lw=1, ls="--", label="Threshold")
    axes.set(xlabel=f"Candidate threshold, {name}".rstrip(", "), ylabel=label)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.1, columnspacing=1.2)
