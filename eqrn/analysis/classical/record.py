"""What both forms of ``eqrn tail``, with covariates and without, start from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eqrn.checks import Floats, as_floats, number, one_of, whole_number
from eqrn.classical import PeaksOverThreshold
from eqrn.classical.likelihood import confidence_level
from eqrn.classical.peaks import UNCERTAINTIES
from eqrn.data.dataset import Dataset
from eqrn.data.frames.irregular import is_annual
from eqrn.errors import EqrnError


@dataclass(frozen=True)
class TailSettings:
    """The arguments of `PeaksOverThreshold`, and the tables to make. docs/classical-analysis.md has them."""

    side: str
    threshold: float | str
    candidates: Any
    run_length: Any
    years: float | None
    start_month: int
    periods: Any
    quantiles: Any
    confidence: float
    uncertainty: str | None
    n_resamples: int
    n_bootstrap: int
    seed: int
    covariates: Any
    scale_covariates: Any


@dataclass(frozen=True)
class TailRecord:
    """The values to analyse. Periods count years or, where ``years`` is None, rows."""

    settings: TailSettings
    data: Dataset
    values: pd.Series
    annual: bool  # whether the values are themselves one extreme a year
    years: float | None
    confidence: float

    @property
    def unit(self) -> str:
        return "years" if self.years else "rows"

    @property
    def length(self) -> float:
        """Of the record, in the unit of the periods."""
        return self.years or len(self.values)

    def about(self, doubts: list[str]) -> dict[str, Any]:
        """Return the keys of ``metrics.json`` that every analysis has."""
        return {
            "data": self.data.name,
            "target": self.data.target,
            "side": self.settings.side,
            "simulated": self.data.truth is not None,
            "n_values": len(self.values),
            "years": self.years,
            "confidence": self.confidence,
            "period_unit": self.unit,
            "notes": self.data.notes,
            "warnings": doubts,
        }

    def labelled(self, values: pd.Series, name: str) -> pd.DataFrame:
        """Return some values as a table, each beside its time or its row."""
        return pd.DataFrame({"time" if self.data.is_series else "row": values.index, name: values.to_numpy()})


def checked_confidence(settings: TailSettings) -> float:
    """Refuse wrong settings before the fit, and return the confidence level."""
    if settings.uncertainty is not None:
        one_of("uncertainty", settings.uncertainty, UNCERTAINTIES)
    number("start_month", whole_number("start_month", settings.start_month), 1, 12)
    return confidence_level(settings.confidence)


def are_annual(settings: TailSettings, data: Dataset) -> bool:
    """Say whether the values are one extreme a year."""
    values = data.observed.dropna()
    return data.is_series and settings.years in (None, len(values)) and is_annual(values.index)


def fitted_peaks(
    settings: TailSettings, data: Dataset, values: pd.Series, **covariates: Any
) -> tuple[PeaksOverThreshold, float | None]:
    """Return the model of some of the values, and their share of the record in years if that is known."""
    annual = are_annual(settings, data)
    years = settings.years if settings.years is not None else _years(data, annual)
    if years is not None and len(values) < data.observed.count():
        years = number("years", years) * len(values) / data.observed.count()
    in_years = data.is_series or years is not None
    model = PeaksOverThreshold(
        settings.threshold,
        whole_number("seed", settings.seed, minimum=0),
        # With one row for a year, return periods count rows.
        years=years if in_years else max(len(values), 1),
        run_length=0 if annual and settings.run_length == "auto" else settings.run_length,
        **{key: getattr(settings, key) for key in ("side", "candidates", "n_resamples", "n_bootstrap")},
    )
    model.fit(values, **data.known(values.index), **covariates)
    return model, model.years_ if in_years else None


def listed_numbers(name: str, given: Any, example: str) -> Floats:
    """Return the distinct numbers of a setting, in order."""
    values = np.unique(as_floats(name, given))
    if values.size == 0:
        raise EqrnError(f"{name} is empty; it must be a list such as {name}={example}, or null.")
    return values


def _years(data: Dataset, annual: bool) -> float | None:
    """Return the length of a record of annual peaks or of dated events. A series' model finds its own."""
    if annual:
        return data.observed.count()
    return data.rows_a_year and len(data.frame) / data.rows_a_year
