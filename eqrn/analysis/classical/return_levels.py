"""``eqrn tail`` without covariates: one column's threshold, return levels and intervals."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eqrn.analysis.classical.record import (
    TailRecord,
    TailSettings,
    are_annual,
    checked_confidence,
    fitted_peaks,
    listed_numbers,
)
from eqrn.checks import Floats, side_sign
from eqrn.classical import PeaksOverThreshold
from eqrn.classical.gev import MIN_MAXIMA, GEVFit, fit_gev
from eqrn.classical.series import block_maxima
from eqrn.data.dataset import Dataset
from eqrn.errors import EqrnError, EqrnWarning

_ROUND_PERIODS = np.outer(10.0 ** np.arange(12), [1, 2, 5]).ravel()[1:]
_LONGEST_YEARS = 1000
_MOST_PERIODS = 9
_ENOUGH_FOR_LIKELIHOOD = 30  # years; on fewer, its shape is often absurd


@dataclass(frozen=True)
class Analysis(TailRecord):
    """A fitted model with its tables."""

    model: PeaksOverThreshold
    uncertainty: str
    levels: pd.DataFrame  # period, return_level, lower, upper and, given enough whole years, gev
    curve: pd.DataFrame  # the same on a fine grid, with the narrower interval of the parameters alone
    quantiles: pd.DataFrame | None
    parameters: pd.DataFrame
    candidates: pd.DataFrame | None  # diagnostics, and the score where the threshold was chosen among them
    maxima: pd.Series | None  # of whole years, turned into an upper tail

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the run's CSV files, by name."""
        tables = {"return_levels": self.levels, "peaks": self.labelled(self.model.peaks_, "value")}
        return tables if self.candidates is None else tables | {"thresholds": self.candidates}

    def metrics(self, doubts: list[str]) -> dict[str, Any]:
        """Return the contents of ``metrics.json``."""
        model = self.model
        return self.about(doubts) | {
            "method": model.selection_.method if model.selection_ else None,
            "threshold": model.threshold_,
            "scale": model.scale_,
            "shape": model.shape_,
            "boundary": model.fit_.boundary,
            "n_peaks": len(model.peaks_),
            "run_length": model.run_length_,
            "extremal_index": model.extremal_index_,
            "uncertainty": self.uncertainty,
            "parameters": self.parameters,
            "return_levels": self.levels,
            "quantiles": self.quantiles,
        }


def analyse(settings: TailSettings, data: Dataset) -> Analysis:
    """Fit the target column, and work out everything that is printed, stored or drawn."""
    confidence, annual, values = (
        checked_confidence(settings),
        are_annual(settings, data),
        data.observed.dropna(),
    )
    model, years = fitted_peaks(settings, data, values)
    uncertainty = settings.uncertainty or ("threshold" if model.selection_ else "rate")
    periods = _periods(settings.periods, model, data.is_series or years is not None)
    # The GEV knows of neither weights nor limits.
    maxima = _annual_maxima(values, settings, annual) if data.marks is None else None
    gev = None if maxima is None else _gev(maxima, annual)

    def table(periods: Floats) -> pd.DataFrame:
        estimate = model.return_level(periods)
        lower, upper = model.return_level_interval(periods, confidence, uncertainty)
        columns = {"period": periods, "return_level": estimate, "lower": lower, "upper": upper}
        if gev is not None:
            chances = yearly_chance(periods, len(values) / _length(model))
            columns["gev"] = side_sign(model.side) * gev.return_level(np.maximum(1 / chances, 1 + 1e-12))
            columns["gev"] += 0.0  # A dry river's would print as -0.
        return pd.DataFrame(columns)

    quantiles = _quantiles(settings.quantiles, model, confidence, uncertainty)
    levels = table(periods)
    curve = table(np.geomspace(_shortest_period(model), max(periods.max(), 2 * _length(model)), 50))
    if uncertainty == "threshold" and not model.selection_:
        uncertainty = "rate"  # The model has warned of this.
    if uncertainty != "parameters":
        inner = model.return_level_interval(curve["period"], confidence, "parameters")
        curve["parameters_lower"], curve["parameters_upper"] = inner
    record = settings, data, values, annual, years, confidence
    fitted = _parameters(model, confidence, uncertainty), _candidates(model, confidence)
    return Analysis(*record, model, uncertainty, levels, curve, quantiles, *fitted, maxima)


def _length(model: PeaksOverThreshold) -> float:
    if model.years_ is None:
        raise EqrnError("All values have the same time. Set years, or data.time=false for independent rows.")
    return model.years_


def _shortest_period(model: PeaksOverThreshold) -> float:
    return _length(model) / len(model.peaks_)


def _periods(given: Any, model: PeaksOverThreshold, in_years: bool) -> Floats:
    if given is not None:
        return listed_numbers("periods", given, "[10,100]")
    longest = max(10 * _length(model), _LONGEST_YEARS if in_years else 0)
    periods = _ROUND_PERIODS[(_shortest_period(model) <= _ROUND_PERIODS) & (longest >= _ROUND_PERIODS)]
    return periods[-_MOST_PERIODS:]


def _quantiles(
    given: Any, model: PeaksOverThreshold, confidence: float, uncertainty: str
) -> pd.DataFrame | None:
    if given is None:
        return None
    levels = listed_numbers("quantiles", given, "[0.99,0.999]")
    lower, upper = model.interval(levels, confidence, uncertainty)
    return pd.DataFrame({"level": levels, "quantile": model.quantile(levels), "lower": lower, "upper": upper})


def _parameters(model: PeaksOverThreshold, confidence: float, uncertainty: str) -> pd.DataFrame:
    estimates = {"threshold": model.threshold_, "scale": model.scale_, "shape": model.shape_}
    table = model.parameter_interval(confidence, uncertainty).loc[list(estimates)]
    table.insert(0, "estimate", list(estimates.values()))
    return table.rename_axis("parameter").reset_index()


def _candidates(model: PeaksOverThreshold, confidence: float) -> pd.DataFrame | None:
    try:
        table = model.diagnostics(confidence)
    except EqrnError:
        return None  # A given threshold can do with fewer peaks than a grid of candidates needs.
    if model.selection_ is None:
        return table
    scores = model.selection_.table[["threshold", "n_excesses", "score"]]
    return scores.merge(table, "outer", on=["threshold", "n_excesses"])


def _annual_maxima(values: pd.Series, settings: TailSettings, annual: bool) -> pd.Series | None:
    if annual:
        return side_sign(settings.side) * values.set_axis(values.index.year)
    try:
        maxima = block_maxima(side_sign(settings.side) * values, settings.start_month)
    except EqrnError:
        return None  # The rows have no regular times.
    return maxima if len(maxima) >= MIN_MAXIMA else None


def _gev(maxima: pd.Series, annual: bool) -> GEVFit | None:
    """A second opinion that needs no threshold, by L-moments, which are steady on a few decades.

    Annual peaks get the likelihood's fit, as is the custom, unless they are few or it warns of itself.
    """
    try:
        if annual and len(maxima) >= _ENOUGH_FOR_LIKELIHOOD:
            with suppress(EqrnWarning), warnings.catch_warnings(action="error", category=EqrnWarning):
                return fit_gev(maxima.to_numpy())
        return fit_gev(maxima.to_numpy(), "lmoments")
    except EqrnError:
        return None  # Nearly all years share one extreme, such as a dry river bed.


def yearly_chance(period: Floats, rows_a_year: float) -> Floats:
    """The probability that a given year passes the level that is passed once in ``period`` years on average.

    It is ``1 - exp(-1 / period)`` for daily rows, and ``1 / period`` for yearly ones.
    """
    return 1 - np.maximum(1 - 1 / (period * rows_a_year), 0) ** rows_a_year
