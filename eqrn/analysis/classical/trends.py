"""``eqrn tail`` with covariates: whether the return levels move, and by how much."""

from dataclasses import dataclass
from functools import cached_property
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
from eqrn.classical.gev import fit_trend
from eqrn.classical.trends.fit import TrendFit
from eqrn.data.cells import names
from eqrn.data.dataset import Dataset
from eqrn.errors import EqrnError
from eqrn.text import quoted

_PERIODS = np.array([10.0, 100.0])  # in years
_SHARES_OF_THE_ROWS = np.array([0.1, 1.0])  # the periods where the years are unknown
_POINTS_OF_A_CURVE = 7
_RESULTS = ("varied", "period", "return_level", "lower", "upper")


@dataclass(frozen=True)
class TrendAnalysis(TailRecord):
    """A fitted trend with its tables. In a row, one covariate is ``varied`` and the rest are average."""

    trend: TrendFit
    model: PeaksOverThreshold | None  # None for annual extremes, which need no threshold
    tests: pd.DataFrame
    levels: pd.DataFrame  # at both ends of each covariate's range
    curves: pd.DataFrame  # along those ranges, for the one period that is nearest to 100 years

    @property
    def extremes(self) -> pd.Series:
        """The values that were fitted."""
        return self.values if self.model is None else self.model.peaks_

    @property
    def covariates(self) -> pd.DataFrame:
        """The covariates of the extremes."""
        return self.trend.covariates.set_axis(self.values.index).loc[self.extremes.index]

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """The estimates with their limits, which take a profile of the likelihood for each effect."""
        return self.trend.summary(self.confidence).reset_index()

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the run's CSV files, by name."""
        peaks = self.labelled(self.extremes, "value").assign(residual=self.trend.residuals.to_numpy())
        return {"return_levels": self.levels, "peaks": peaks}

    def metrics(self, doubts: list[str]) -> dict[str, Any]:
        """Return the contents of ``metrics.json``."""
        return self.about(doubts) | {
            "covariates": list(self.trend.covariates),
            "threshold": self.model and self.model.threshold_,
            "n_peaks": len(self.extremes),
            "log_likelihood": -self.trend.negative_log_likelihood,
            "parameters": self.parameters,
            "tests": self.tests.reset_index(),
            "return_levels": self.levels,
        }


def analyse_trend(settings: TailSettings, data: Dataset) -> TrendAnalysis:
    """Fit a GEV to annual extremes, or a point process to the peaks of any other record."""
    confidence, annual = checked_confidence(settings), are_annual(settings, data)
    unused = {"quantiles": None, "uncertainty": None} | ({"threshold": "eqd"} if annual else {})
    for key, default in unused.items():
        if getattr(settings, key) != default:
            raise EqrnError(
                f"{key} does not apply to {'annual extremes' if annual else 'a fit'} with covariates. Leave "
                "out one of the two settings."
            )
    in_scale = list(_columns(settings.scale_covariates, data, "scale_covariates"))
    table = _columns(settings.covariates, data, "covariates")
    if table.columns.empty:
        raise EqrnError("scale_covariates is set, but covariates is not. List its columns there too.")
    complete = data.observed.notna() & table.notna().all(axis=1)
    values, table = data.observed[complete], table[complete]
    model, years = None, float(len(values)) if annual else None
    if annual and data.marks is None:
        trend = fit_trend(values, table, in_scale, side_sign(settings.side))
    else:
        model, years = fitted_peaks(settings, data, values, covariates=table, scale_covariates=in_scale)
        assert model.trend_ is not None
        trend = model.trend_
    periods = _PERIODS if years else _SHARES_OF_THE_ROWS * 10 ** np.ceil(np.log10(len(values)))
    if settings.periods is not None:
        periods = listed_numbers("periods", settings.periods, "[10,100]")
    main = periods[[np.abs(np.log(periods.clip(min=1e-9) / (100 if years else len(values)))).argmin()]]
    levels, curves = (
        _levels(trend, periods, 2, confidence),
        _levels(trend, main, _POINTS_OF_A_CURVE, confidence),
    )
    record = settings, data, values, annual, years, confidence
    return TrendAnalysis(*record, trend, model, trend.likelihood_ratio_tests(), levels, curves)


def _columns(given: Any, data: Dataset, setting: str) -> pd.DataFrame:
    """Return the named columns. Unless a column is called so, ``year`` is the calendar year of each time."""
    known, columns = list(data.covariates), {}
    for name in [] if given is None else map(str, np.ravel(given)):
        if name.casefold() == "year" and not names.matches(name, known):
            if not data.is_series:
                raise EqrnError(
                    f"{setting} has {quoted(name)}, but the rows are no series and have no such column. Name "
                    "the time column with data.time, or add a column of years."
                )
            columns["year"] = data.frame.index.year
        elif (found := names.find(name, list(data.frame), setting)) in (data.target, *_RESULTS):
            raise EqrnError(
                f"{setting} has {quoted(found)}, the name of the target or of a result. Rename it."
            )
        else:
            columns[found] = data.frame[found]
    return pd.DataFrame(columns, data.frame.index)


def _levels(trend: TrendFit, periods: Floats, points: int, confidence: float) -> pd.DataFrame:
    """The return levels at so many points of each covariate's range."""
    tables, means = [], trend.covariates.mean().to_dict()
    for name, values in trend.covariates.items():
        rows = pd.DataFrame(means | {name: np.linspace(values.min(), values.max(), points)})
        for period in periods:
            lower, upper = trend.return_level_interval(period, confidence, rows)
            results = period, trend.return_level(period, rows), lower, upper
            tables.append(
                pd.DataFrame({"varied": name, **rows, **dict(zip(_RESULTS[1:], results, strict=True))})
            )
    return pd.concat(tables, ignore_index=True)
