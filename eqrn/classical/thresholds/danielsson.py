"""Two choices of the number of order statistics for Hill's estimator. Both assume a heavy tail."""

import numpy as np

from eqrn.checks import Floats
from eqrn.classical.gpd import MIN_EXCESSES
from eqrn.classical.thresholds.candidates import counts_above, excesses_over
from eqrn.classical.thresholds.rule import Choice, Tuning
from eqrn.errors import EqrnError

TAIL_SHARE = 0.15  # The part of the sample whose quantiles the 2019 method compares.


def least_bootstrap_error(x: Floats, candidates: Floats, tuning: Tuning, rng: np.random.Generator) -> Choice:
    """Take the candidate nearest the count of excesses of Danielsson, de Haan, Peng and de Vries (2001)."""
    positive = _positive(x, candidates)
    k = bootstrap_count(x[x > 0], tuning.n_resamples, rng)
    scores = np.where(positive, np.abs(np.log(counts_above(x, candidates) / k)), np.nan)
    return Choice(int(np.nanargmin(scores)), {"score": scores})


def bootstrap_count(x: Floats, n_resamples: int, rng: np.random.Generator) -> float:
    """The number of positive order statistics that minimises the Hill estimator's mean squared error."""
    n1 = int(0.9 * x.size)
    k1, k2 = (_best_count(np.log(x / x[-1]), size, n_resamples, rng) for size in (n1, n1**2 // x.size))
    ratio = np.log(k1) / (2 * np.log(n1) - np.log(k1))
    return max(1.0, k1**2 / k2 * ratio ** (2 * (1 - np.log(k1) / np.log(n1))))


def _best_count(logs: Floats, size: int, n_resamples: int, rng: np.random.Generator) -> int:
    """The k that minimises the bootstrap mean of (M2 - 2 M1^2)^2."""
    k = np.arange(1, size)
    error = np.zeros(size - 1)
    for _ in range(n_resamples):
        drawn = np.sort(rng.choice(logs, size))[::-1]
        mean = np.cumsum(drawn[:-1]) / k
        first = mean - drawn[1:]
        second = np.cumsum(drawn[:-1] ** 2) / k - mean**2 + first**2
        error += (second - 2 * first**2) ** 2
    return int(k[error.argmin()])


def least_quantile_distance(
    x: Floats, candidates: Floats, tuning: Tuning, rng: np.random.Generator
) -> Choice:
    """Minimise the largest distance from Hill's Pareto quantiles to the top order statistics.

    Source: Danielsson, Ergun, de Haan and de Vries (2019).
    """
    eligible, counts = _positive(x, candidates), counts_above(x, candidates)
    depth = max(int(TAIL_SHARE * x.size), counts[-1])
    eligible &= counts <= depth
    observed = x[::-1][1 : depth + 1]
    ranks = np.arange(1, observed.size + 1)
    scores = np.full(candidates.size, np.nan)
    for i in np.flatnonzero(eligible):
        hill = np.log1p(excesses_over(x, candidates[i]) / candidates[i]).mean()
        scores[i] = np.abs(observed - candidates[i] * (counts[i] / ranks) ** hill).max()
    return Choice(int(np.nanargmin(scores)), {"score": scores})


def _positive(x: Floats, candidates: Floats) -> np.ndarray:
    if candidates[-1] <= 0:
        raise EqrnError(
            f"The Danielsson methods take logarithms, so they need a candidate past 0 with more than "
            f"{MIN_EXCESSES} values beyond it; {np.sum(x > 0)} of {x.size} values lie past 0 on this side. "
            "Use method='eqd'."
        )
    return candidates > 0
