"""Predictors of a quantile from one sample, ``predictor(sample, level)``, and how folds score them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqrn.checks import Floats, Integers
from eqrn.classical.gpd import maximum_likelihood
from eqrn.errors import EqrnError, TooFewRows
from eqrn.validation.folds import FoldScore

Predictor = Callable[[Floats, float], float]

_COUNTS = (150, 125, 100, 75, 50, 40, 30, 20, 10, 3)
_LEVELS = (0.98, 0.9833, 0.9867, 0.99, 0.993, 0.995, 0.996, 0.9973, 0.9987, 0.9996)


def paper_predictors() -> dict[str, Predictor]:
    """Return the 21 predictors of Gandy, Jana and Veraart, by name and in their order.

    ``"empirical"`` is the sample quantile, which is the most extreme value for a level beyond the sample.
    The others fit a GPD by maximum likelihood: ``"top 150"`` to ``"top 3"`` to that many values (their set
    A), and ``"above 0.98"`` to ``"above 0.9996"`` to those beyond that sample quantile (set B). For a level
    under 0.5 they work on the lower tail.

    >>> predictors = paper_predictors()
    >>> len(predictors), float(predictors["empirical"](np.arange(1.0, 101.0), 0.9999))
    (21, 100.0)
    """
    return {
        "empirical": _empirical,
        **{f"top {count}": _Extrapolation(count=count) for count in _COUNTS},
        **{f"above {level}": _Extrapolation(start=level) for level in _LEVELS},
    }


def _empirical(sample: Floats, level: float) -> float:
    return float(np.quantile(sample, level, method="inverted_cdf"))


@dataclass(frozen=True)
class _Extrapolation:
    """A GPD on the ``count`` largest values, or on those above the sample quantile at ``start``."""

    count: int = 0
    start: float = 0.0

    def __call__(self, sample: Floats, level: float) -> float:
        sample = np.asarray(sample, dtype=float)
        if level < 0.5:
            return -self(-sample, 1 - level)
        n = sample.size
        if n <= max(self.count, 1):
            raise TooFewRows(
                f"The sample has {n} values; more than {max(self.count, 1)} are needed. Use fewer folds."
            )
        place = n - 1 - self.count if self.count else self.start * (n - 1)
        below = int(place)
        top = np.sort(np.partition(sample, below)[below:])
        threshold = float(top[0] + (place - below) * (top[1] - top[0]))
        excess = top[top > threshold] - threshold
        if not excess.size:
            return threshold
        scale, shape = maximum_likelihood(excess)
        hazard = math.log(excess.size / n / (1 - level))
        return threshold + scale * (math.expm1(min(shape * hazard, 700)) / shape if shape else hazard)


def predictions(predictors: Mapping[Any, Predictor], sample: Floats, level: float) -> Floats:
    """Return each predictor's quantile. Each gets its own copy, which it may sort in place."""
    quantiles = []
    for name, predictor in predictors.items():
        result = predictor(sample.copy(), level)
        try:
            quantiles.append(np.asarray(result, dtype=float).item())
        except (TypeError, ValueError):
            quantiles.append(math.nan)
        if math.isnan(quantiles[-1]):
            raise EqrnError(
                f"{name} returned {result!r} for {sample.size} values; it must return one number."
            )
    return np.array(quantiles)


def sample_score(predictors: Mapping[Any, Predictor], y: Floats) -> FoldScore:
    """Return the function that scores all the predictors on one split of ``y``."""
    for name, predictor in predictors.items():
        if not callable(predictor):
            raise EqrnError(
                f"{name} is a {type(predictor).__name__}; it must be a function of a sample and a quantile "
                "level. A model with covariates needs X."
            )

    def score(training: Integers, scored: Integers, level: float) -> Floats:
        quantiles, values = predictions(predictors, y[training], level), y[scored]
        if level < 0.5:
            quantiles, values, level = -quantiles, -values, 1 - level
        # The check loss is (1 - level) (q - y) + max(y - q, 0), and few values enter the second term.
        beyond = np.maximum(values[values > quantiles.min(), None] - quantiles, 0).sum(axis=0)
        with np.errstate(invalid="ignore"):
            scores = (1 - level) * (quantiles - values.mean()) + beyond / values.size
        return np.where(np.isinf(quantiles), np.inf, scores)

    return score
