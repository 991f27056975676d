"""Fitting a model with covariates again on part of its rows, for SCV and the bootstrap.

This is the one module of the folder that loads torch, so the others import it only when they need it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from eqrn.checks import Floats, Integers, finite_vector, one_of
from eqrn.distributions import Tail
from eqrn.errors import EqrnError
from eqrn.forecast.forecaster import Forecaster, with_model, with_pipeline
from eqrn.forecast.inputs.times import in_time_order
from eqrn.models import EQRN
from eqrn.models.preprocessing.frames import as_pandas
from eqrn.models.refit import refit_tail, sample_tail, training_sample
from eqrn.saving.saveable import require_fit
from eqrn.validation.folds import FoldScore, OutsideTail
from eqrn.validation.scores import quantile_score


def inner_model(estimator: Any) -> Any:
    """Return a fitted forecaster's model, or the model itself."""
    if isinstance(estimator, Forecaster):
        require_fit(estimator)
        return estimator.model_
    return estimator


def two_step_model(estimator: Any, purpose: str) -> EQRN:
    """Return the `EQRN` of a fitted estimator that has one."""
    model = inner_model(estimator)
    if model is None:
        raise EqrnError(f"{purpose} refits the local model, and with pretrained_weight=1 there is none.")
    if not isinstance(model, EQRN):
        raise EqrnError(f"{purpose} needs an EQRN or a Forecaster of one, not {type(model).__name__}.")
    return model


def rewrapped(estimator: Any, model: Any) -> Any:
    """Return ``model`` in the form of ``estimator``: inside the same forecaster, if that is one."""
    return with_model(estimator, model) if isinstance(estimator, Forecaster) else model


def pretrained_alone(estimator: Any) -> Forecaster | None:
    """Return a forecaster of the first expert alone, if ``estimator`` has one beside its local model."""
    if not isinstance(estimator, Forecaster) or len(experts := estimator.pipeline().experts) < 2:
        return None
    return with_pipeline(estimator, estimator.pipeline().with_expert(experts[0]))


def model_score(estimator: Any, X: Any, y: Any, refit: str) -> tuple[FoldScore, int, bool]:
    """Return the function that scores a split, the number of rows, and whether they are a series."""
    one_of("refit", refit, ("all", "tail"))
    if not all(hasattr(estimator, name) for name in ("fit", "predict", "get_params")):
        raise EqrnError(f"predictor is {estimator!r}; with X it must be a model, such as EQRN().")
    series, X = isinstance(estimator, Forecaster), as_pandas(X)
    if refit == "tail":
        model = two_step_model(clone(estimator).fit(X, y), "refit='tail'")
        return tail_score(model, [model.tail]), len(training_sample(model)), series
    if series:
        frame = in_time_order(X)
        return _series_score(estimator, frame, y), len(frame), True
    table, values = X if isinstance(X, pd.DataFrame) else np.asarray(X), finite_vector("y", y)
    if table.shape[:1] != values.shape:
        raise EqrnError(f"X has shape {table.shape} and y has {values.size} values; their rows must match.")

    def score(training: Integers, scored: Integers, level: float) -> Floats:
        fitted = clone(estimator).fit(table.take(training, axis=0), values[training])
        return np.array(
            [quantile_score(values[scored], _quantiles(fitted, table.take(scored, axis=0), level), level)]
        )

    return score, values.size, False


def tail_score(model: EQRN, tails: Sequence[Any]) -> FoldScore:
    """Return the function that scores each tail model over the out-of-fold thresholds of ``model``."""
    sample = training_sample(model)

    def score(training: Integers, scored: Integers, level: float) -> Floats:
        _require_beyond(sample_tail(model, scored[:1]), level)
        part, refitted = sample[scored], (refit_tail(model, tail, np.sort(training)) for tail in tails)
        y, known = model.sign_ * part.observed, {"sample_weight": part.rows.weight, "censored": part.censored}
        return np.array(
            [quantile_score(y, sample_tail(m, scored).quantile(level), level, **known) for m in refitted]
        )

    return score


def _series_score(forecaster: Forecaster, frame: pd.DataFrame, target: Any) -> FoldScore:
    def score(training: Integers, scored: Integers, level: float) -> Floats:
        fitted = clone(forecaster).fit(frame.iloc[training], target)
        # The whole frame is given, since the first rows to score have their windows before them.
        quantiles = pd.Series(_quantiles(fitted, frame, level), fitted.observed(frame).index)
        observed = frame[fitted.target_].iloc[scored]
        return np.array([quantile_score(observed, quantiles[observed.index], level)])

    return score


def _quantiles(fitted: Any, X: Any, level: float) -> Floats:
    if not hasattr(inner_model(fitted), "predict_tail"):
        return np.ravel(fitted.predict(X, level))
    tail = fitted.predict_tail(X)
    _require_beyond(tail, level)
    return tail.quantile(level)


def _require_beyond(tail: Tail, level: float) -> None:
    upper, chance = tail.side == "upper", np.min(tail.probability, initial=1.0, where=tail.probability > 0)
    if (1 - level if upper else level) > chance * (1 + 1e-9):
        raise OutsideTail(f"is short of the model's threshold at {1 - chance if upper else chance:.4g}")
