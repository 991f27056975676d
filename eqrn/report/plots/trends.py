"""Plots of a trend in extremes, and of its residuals."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eqrn.report.plots.classical import draw_qq
from eqrn.report.plots.style import BAND, BLUE, GREY, INK, date_axis, styled, subplots

_GROUPS = 6  # of residuals, whose means show a bend that a linear effect misses


@styled
def level_plot(
    curve: pd.DataFrame, covariate: pd.Series, extremes: pd.Series, label: str, band: str
) -> Figure:
    """Draw ``return_level`` and its limits against one covariate, over the extremes that were fitted."""
    figure, axes = subplots(wide=True, height=3.8)
    at = curve[covariate.name]
    axes.fill_between(at, curve["lower"], curve["upper"], color=BAND, label=band)
    axes.plot(at, curve["return_level"], color=BLUE, label=label)
    axes.plot(covariate.to_numpy(), extremes.to_numpy(), "o", color=INK, ms=3, label="Extremes")
    axes.set_ylabel(str(extremes.name))
    _covariate_axis(axes, covariate)
    figure.legend(loc="outside upper right", ncols=3)
    return figure


@styled
def residual_qq_plot(table: pd.DataFrame, scale: str) -> Figure:
    """Return a figure of `draw_residual_qq`."""
    figure, axes = subplots(height=3.4)
    draw_residual_qq(axes, table, scale)
    return figure


@styled
def draw_residual_qq(axes: Axes, table: pd.DataFrame, scale: str) -> Axes:
    """Draw sorted residuals against the quantiles of their standard distribution."""
    draw_qq(axes, table, "Residuals").set(xlabel=f"Standard {scale} quantile", ylabel="Residual")
    return axes


@styled
def residual_plot(covariate: pd.Series, residuals: pd.Series, mean: float, deviation: float) -> Figure:
    """Draw residuals against a covariate, with the means of groups and two standard errors of each."""
    figure, axes = subplots(height=3.4)
    x, y = covariate.to_numpy(), residuals.to_numpy()
    axes.plot(x, y, "o", color=GREY, ms=2.5, label="Residuals")
    axes.axhline(mean, color=INK, lw=1, label="Expected mean")
    groups = pd.DataFrame({"x": x, "y": y}).groupby((covariate.rank().to_numpy() - 0.5) * _GROUPS // x.size)
    means, errors = groups.mean(), 2 * deviation / np.sqrt(groups.size())
    axes.errorbar(means["x"], means["y"], errors, fmt="s", color=BLUE, ms=4, label="Group means")
    axes.set_ylabel("Residual")
    _covariate_axis(axes, covariate)
    figure.legend(loc="outside upper right", ncols=3, columnspacing=1)
    return figure


@styled
def count_plot(counts: pd.DataFrame) -> Figure:
    """Draw the running numbers of peaks ``seen`` and ``expected`` against the index."""
    figure, axes = subplots(height=3.4)
    timed = isinstance(counts.index, pd.DatetimeIndex)
    at = counts.index.tz_localize(None) if timed else counts.index
    axes.plot(at, counts["expected"], color=BLUE, label="Expected")
    axes.plot(at, counts["seen"], color=INK, lw=1, label="Seen")
    axes.set(xlabel="" if timed else "Row", ylabel="Peaks so far")
    if timed:
        date_axis(axes)
    axes.legend(loc="upper left")
    return figure


def _covariate_axis(axes: Axes, covariate: pd.Series) -> None:
    axes.set_xlabel(str(covariate.name))
    whole = bool((covariate % 1 == 0).all())
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))
