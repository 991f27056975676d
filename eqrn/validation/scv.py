"""SCV: cross-validation at equally extreme levels (Gandy, Jana and Veraart)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqrn.checks import finite_vector, generator
from eqrn.errors import EqrnError
from eqrn.validation.folds import FOLDS, combined_score, plan
from eqrn.validation.inputs import one_probability
from eqrn.validation.predictors import Predictor, predictions, sample_score


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen predictor's ``name`` and ``quantile``, and a ``table`` of all scores and quantiles."""

    name: Any
    quantile: float
    table: pd.DataFrame = field(repr=False)


def scv_score(
    predictor: Any,
    y: Any,
    level: float,
    method: int | str = 1,
    folds: int | Sequence[int] = FOLDS,
    shuffle: bool = True,
    random_state: Any = 0,
    *,
    alpha: float | Sequence[float] | None = None,
    X: Any = None,
    refit: str = "all",
) -> float:
    """Score a predictor of a quantile that is too extreme to be seen in ``y``. Lower is better.

    With ``k`` folds, the predictor is fitted to part of the data and asked for a level that is as extreme
    for that part as ``level`` is for the whole. The quantile score on the other part is averaged over the
    folds, then over ``k``. Source: Gandy, Jana and Veraart.

    Parameters
    ----------
    predictor
        A function ``predictor(sample, level)`` that returns a quantile. With ``X``, a model instead: a
        `Forecaster`, or anything with ``fit(X, y)`` and ``predict(X, quantiles)``. Copies of it are fitted.
    y
        The values. For a `Forecaster`, the target's name, or that column of ``X``.
    level
        Under 0.5 for the lower tail.
    method
        1 fits to one fold at the level ``1 - k (1 - level)``; 2 fits to all but one at
        ``1 - k (1 - level) / (k - 1)``. ``"plain"`` fits to and scores all of ``y`` at ``level``.
    folds
        The values of ``k``. One whose level falls short of a model's threshold is left out, with a warning.
    shuffle
        If false, folds are contiguous, as a series needs. A `Forecaster`'s always are.
    alpha
        In place of ``folds``: the exceedances expected among the scored values, at ``level - alpha / n``.
    refit
        ``"all"`` fits the whole model to each training part. ``"tail"``, for an `EQRN` or its `Forecaster`,
        fits step 1 once, keeps its out-of-fold thresholds and refits only the tail: far cheaper, and a
        comparison of tail models alone. Of a `Forecaster` it judges the local model, without
        pretrained network or tracking.

    >>> y = np.random.default_rng(0).exponential(size=5000)
    >>> right = scv_score(lambda sample, level: -np.log(1 - level), y, 0.9999)
    >>> right < scv_score(lambda sample, level: -2 * np.log(1 - level), y, 0.9999)
    True
    """
    if X is not None:
        from eqrn.validation.refitting import model_score

        score, n, ordered = model_score(predictor, X, y, refit)
        shuffle = shuffle and not ordered
    elif refit != "all":
        raise EqrnError(f"refit is {refit!r}, but there is no X. It applies to a model with covariates.")
    else:
        values = finite_vector("y", y)
        score, n = sample_score({"predictor": predictor}, values), values.size
    return combined_score(score, n, plan(n, level, method, folds, alpha), shuffle, random_state).item()


def select_predictor(
    predictors: Mapping[Any, Predictor] | Sequence[Predictor],
    y: ArrayLike,
    level: float,
    method: int | str = 1,
    folds: int | Sequence[int] = FOLDS,
    shuffle: bool = True,
    random_state: Any = 0,
    *,
    alpha: float | Sequence[float] | None = None,
) -> Selection:
    """Choose the predictor with the lowest `scv_score`, on the same folds for all, and apply it to ``y``.

    ``predictors`` is a dict or list of functions, such as `paper_predictors`. Two more methods score nothing:
    ``"median"`` takes the middle prediction (between two, their mean and the lower one's name), and
    ``"random"`` any one.

    >>> y = np.random.default_rng(0).exponential(size=5000)
    >>> rivals = {"right": lambda _, level: -np.log(1 - level), "low": lambda _, level: 3.0}
    >>> select_predictor(rivals, y, 0.9999).name
    'right'
    """
    if not isinstance(predictors, Mapping | Sequence) or not len(predictors):
        raise EqrnError(f"predictors is {predictors!r}; it must be a dict or list of at least one function.")
    named = dict(predictors if isinstance(predictors, Mapping) else enumerate(predictors))
    values, level = finite_vector("y", y), one_probability("level", level)
    score, scores = sample_score(named, values), np.full(len(named), np.nan)
    if method not in ("median", "random"):
        trials = plan(values.size, level, method, folds, alpha)
        scores = combined_score(score, values.size, trials, shuffle, random_state)
    quantiles = predictions(named, values, level)
    if method == "median":
        best = np.argsort(quantiles, kind="stable")[(len(named) - 1) // 2]
    else:
        best = generator(random_state).integers(len(named)) if method == "random" else scores.argmin()
    table = pd.DataFrame({"score": scores, "quantile": quantiles}, index=pd.Index(named, name="predictor"))
    quantile = np.median(quantiles) if method == "median" else quantiles[best]
    return Selection(list(named)[best], float(quantile), table)
