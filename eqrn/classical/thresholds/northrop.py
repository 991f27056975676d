"""Bayesian leave-one-out cross-validation of the threshold (Northrop, Attalides and Jonathan 2017).

The posterior has two dimensions, so it is integrated on a grid, which is faster than sampling and has no
Monte Carlo error. The priors are ``exp(-0.6 (1 + shape)) / scale`` on ``shape >= -1`` and Jeffreys' for the
probability of an exceedance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from eqrn.checks import Floats
from eqrn.classical import kernel
from eqrn.classical.thresholds.candidates import excesses_over
from eqrn.classical.thresholds.rule import Choice, Tuning
from eqrn.distributions.gpd import log1p_over

PRIOR_DECAY = 0.6
_BENDS, _SCALES = 40, 16
_NEGLIGIBLE = 16.0  # in log posterior density
_NODES = 12


class Posterior(NamedTuple):
    """A grid with one ``theta = shape / scale`` a row and scales across; the weights sum to 1."""

    theta: Floats
    scale: Floats
    log_weight: Floats

    def hazard(self, z: Floats) -> Floats:
        """``-log P(Z > z)``, with the excesses along a new first axis."""
        return log1p_over(self.theta, z[:, None, None]) / self.scale

    def log_density(self, z: Floats) -> Floats:
        """The GPD's log density, with the excesses along a new first axis."""
        return -np.log(self.scale) - (1 + self.theta * self.scale) * self.hazard(z)

    def log_mean(self, log_values: Floats) -> Floats:
        """The logarithm of the posterior mean."""
        return _log_sum(self.log_weight + log_values, axis=(1, 2))


def best_prediction(x: Floats, candidates: Floats, tuning: Tuning, rng: np.random.Generator) -> Choice:
    """Maximise the leave-one-out log predictive density of the data, censored below the highest candidate."""
    scores = np.array([predictive_score(excesses_over(x, u), x.size, candidates[-1] - u) for u in candidates])
    return Choice(int(scores.argmax()), {"score": scores})


def predictive_score(z: Floats, n: int, validation: float) -> float:
    """The score of sorted excesses from ``n`` values, with the validation threshold given as an excess."""
    top = z[-1]
    z, validation = z / top, validation / top
    posterior = _posterior(z)
    survival = np.exp(-posterior.hazard(np.array([validation])))
    # The posterior mean of the probability of an exceedance, after leaving out an excess or another value.
    without_excess, without_other = (z.size - 0.5) / n, (z.size + 0.5) / n
    score = 0.0
    if n > z.size:
        score += (n - z.size) * posterior.log_mean(np.log1p(-without_other * survival))[0]

    # Leaving a value out reweights the posterior by one over its density.
    def censored_term(values: Floats) -> Floats:
        weight = -posterior.log_density(values)
        return posterior.log_mean(weight + np.log1p(-without_excess * survival)) - posterior.log_mean(weight)

    beyond = z[z > validation]
    score += _smooth_sum(censored_term, z[z <= validation])
    score -= _smooth_sum(lambda values: posterior.log_mean(-posterior.log_density(values)), beyond[:-1])

    # Without the largest value the support widens, which no reweighting can show.
    reduced = _posterior(z[:-1])
    score += reduced.log_mean(reduced.log_density(z[-1:]))[0]
    return float(score + beyond.size * np.log(without_excess / top))


def _smooth_sum(term: Callable[[Floats], Floats], z: Floats) -> float:
    """Sum a smooth function over sorted excesses: exactly for the largest, by interpolation for the rest."""
    bulk, largest = z[:-_NODES], z[-_NODES:]
    if bulk.size <= _NODES:
        return term(z).sum()
    unit = np.median(bulk)
    logs = np.log1p(bulk / unit)
    curve = Chebyshev.interpolate(lambda nodes: term(unit * np.expm1(nodes)), _NODES, domain=[0, logs[-1]])
    return curve(logs).sum() + term(largest).sum()


def _log_sum(log_values: Floats, axis: int | tuple[int, ...]) -> Floats:
    """Several times faster on these small arrays than SciPy's ``logsumexp``."""
    largest = np.maximum(log_values.max(axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(log_values - largest).sum(axis)) + largest.squeeze(axis)


def _posterior(z: Floats) -> Posterior:
    top = z[-1]
    low, high = kernel.bend_range(z, top)
    low, high = max(low - 6, -33), high + 2
    for _ in range(6):
        bends = np.linspace(low, high, _BENDS)
        grid = _grid(z, top, bends)
        mass = _log_sum(grid.log_weight, axis=1)
        first, last = np.flatnonzero(mass > mass.max() - _NEGLIGIBLE)[[0, -1]]
        if last - first > _BENDS // 2:
            break
        low, high = bends[max(first - 1, 0)], bends[min(last + 1, _BENDS - 1)]
    return grid._replace(log_weight=grid.log_weight - _log_sum(mass, axis=0))


def _grid(z: Floats, top: float, bends: Floats) -> Posterior:
    """Unnormalised weights at the midpoints of cells that are even in the bend and in the log scale."""
    best = top * np.array([kernel.profile(z, top, bend)[0] for bend in bends])[:, None]
    theta = np.expm1(bends)[:, None] / top
    # Given theta, the log scale is within a few 1 / sqrt(n) of its best value, or held down by shape >= -1.
    with np.errstate(divide="ignore"):
        ceiling = -np.log(np.maximum(-theta, 0))
    reach = 5.5 / np.sqrt(z.size)
    high = np.minimum(np.log(best) + reach, ceiling)
    width = high - (np.minimum(np.log(best), ceiling) - reach)
    scale = np.exp(high - width * (np.arange(_SCALES) + 0.5) / _SCALES)
    likelihood = -z.size * (np.log(scale) + best / scale + theta * best)
    prior_mass = -PRIOR_DECAY * theta * scale + np.log(scale * width) + bends[:, None]
    return Posterior(theta, scale, likelihood + prior_mass)
