"""Choosing among settings on validation rows, which are part of the training rows and never the test rows."""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd
from sklearn.base import clone

from eqrn.analysis.holdout import held_out_rows, tested_fit
from eqrn.analysis.inputs import side_of
from eqrn.analysis.settings import Settings
from eqrn.data.dataset import Dataset
from eqrn.errors import EqrnError, EqrnWarning

_VALIDATION_SHARE = 0.25


def validation_forecasts(model: Any, data: Dataset, arguments: Mapping[str, Any]) -> pd.DataFrame:
    """Fit a copy of ``model`` on three quarters of the training rows, and forecast the other quarter.

    ``arguments`` are those of `evaluate`. The rows that it would test on are dropped first. The table has
    the columns of ``predictions.csv``, at the shortest lead.
    """
    seed = arguments["random_state"]
    training = data.rows(~held_out_rows(data, arguments["holdout"], seed))
    settings = Settings.of(side_of(model), arguments["quantiles"], False, None, None, None)
    try:
        # The fit on all training rows gives the warnings that matter.
        with warnings.catch_warnings(action="ignore", category=EqrnWarning):
            fit = tested_fit(
                clone(model), training, held_out_rows(training, _VALIDATION_SHARE, seed), settings
            )
    except EqrnError as error:
        raise EqrnError(f"The fit that leaves out the validation rows failed. {error}") from error
    scored = fit.forecasts.scored()
    return pd.DataFrame(scored.columns()).set_index(scored.label)
