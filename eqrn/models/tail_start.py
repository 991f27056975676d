"""The simple tail that step 2's network starts from. It follows step 1's quantiles."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize

from eqrn.checks import Booleans, Floats
from eqrn.models.rows import Quantiles, Sample
from eqrn.models.scaling import Warp
from eqrn.nn.heads import bounded_shape
from eqrn.nn.losses import orthogonal_deviance

# With this many of step 1's levels, their distances tell how wide and how skewed a forecast is.
MANY_LEVELS = 5
_MOST_EXCESSES = 20_000
_SMALLEST_CONSTANT = 1e-3
_SIGNIFICANT = 3.0
_TELLING_HEADROOM = 0.3
# Few excesses come from rows with no headroom, so their shape has a normal prior, near that of annual floods.
_TOP_SHAPE, _TOP_SHAPE_SPREAD = 0.1, 0.15
# Keeps the starting shape off its bounds, where the network could not move it.
_LARGEST_RAW_SHAPE = 2.0


@dataclass(frozen=True)
class Guide:
    """Standardised features of step 1's quantiles: how high, how wide and how skewed a forecast is."""

    warp: Warp  # of the response
    tiny: float  # keeps the logarithm of a tie finite
    centre: Floats
    spread: Floats
    limits: Floats  # an effect is not carried beyond the range in which it was seen

    @classmethod
    def learn(cls, quantiles: Quantiles, y: Floats) -> "Guide":
        tiny = 0.01 * np.median(np.ptp(quantiles.values, axis=1)) or 0.01 * np.ptp(quantiles.values) or 1.0
        everything = np.array([-np.inf, np.inf])
        unscaled = cls(Warp.learn(y), float(tiny), np.zeros(1), np.ones(1), everything)
        features = unscaled.features(quantiles)
        spread = np.where(np.ptp(features, axis=0) > 0, features.std(axis=0), np.inf)
        limits = np.array([features.min(axis=0), features.max(axis=0)])
        return replace(unscaled, centre=features.mean(axis=0), spread=spread, limits=limits)

    def features(self, quantiles: Quantiles) -> Floats:
        values, columns = quantiles.values, [self.warp.logarithmic(quantiles.threshold)]
        if values.shape[1] >= MANY_LEVELS:
            upper = values[:, -1] - values[:, -3] + self.tiny
            middle = values[:, -3] - values[:, (values.shape[1] - 3) // 2] + self.tiny
            # At the usual levels 0.5, 0.9 and 0.98, the second is Pickands' estimate of the row's shape.
            columns += [np.log(upper / self.tiny), np.log(upper / middle)]
        return (np.column_stack(columns).clip(*self.limits) - self.centre) / self.spread

    def headroom(self, quantiles: Quantiles) -> Floats:
        """Return 1 for a low forecast of a skewed response, falling to 0 among its largest values.

        A low river can rise a hundredfold overnight, which takes a large shape; one in flood cannot.
        """
        if not self.warp.knee:
            return np.zeros(len(quantiles.values))
        return 1 / (1 + np.maximum(quantiles.values[:, -1] - self.warp.origin, 0) / (self.warp.top))


@dataclass(frozen=True)
class TailStart:
    """``nu = weights @ (1, threshold - floor, distances between step 1's quantiles)``, and one shape.

    No weight is negative, so ``nu`` is positive for any row and grows no faster than step 1's forecast.
    Features of the `Guide` bend ``log nu`` and the shape, but only those whose effect is beyond doubt.
    """

    floor: float
    weights: Floats
    raw_shape: float
    bounds: tuple[float, float]
    guide: Guide
    effects: Floats  # (features, 2): on log nu and on the raw shape

    @classmethod
    def fit(cls, sample: Sample, bounds: tuple[float, float], follows: bool, varying: bool) -> "TailStart":
        """Maximise the likelihood of the excesses. Unless it ``follows`` step 1, the tail is constant."""
        above = np.flatnonzero(sample.excess > 0)
        floor, guide = float(sample.threshold[above].min()), Guide.learn(sample.quantiles[above], sample.y)
        some = sample[above[:: len(above) // _MOST_EXCESSES + 1]]
        terms, features = (
            _terms(some.quantiles, floor)[:, : None if follows else 1],
            _features(guide, some.quantiles),
        )
        unit, sizes = np.median(some.excess), np.median(terms, axis=0)
        sizes = np.where(sizes > 0, sizes, np.where(terms.any(axis=0), terms.mean(axis=0), np.inf))
        allowed = np.tile([follows, follows and varying], (features.shape[1], 1))
        chosen = np.zeros_like(allowed)
        chosen[0] = allowed[0] & (np.ptp(features[:, 0]) > _TELLING_HEADROOM)
        likelihood = _Likelihood(terms / sizes, features, some.excess / unit, bounds)
        likelihood.maximise(chosen)
        while (scores := likelihood.scores(chosen) * (allowed & ~chosen)).max() > _SIGNIFICANT:
            chosen.flat[scores.argmax()] = True
            likelihood.maximise(chosen)
        raw_shape, weights, effects = likelihood.parts(likelihood.best)
        return cls(floor, unit * weights / sizes, float(raw_shape), bounds, guide, effects)

    def parameters(self, quantiles: Quantiles) -> tuple[Floats, Floats]:
        """Return ``nu`` and the raw shape of each row."""
        linear = (_terms(quantiles, self.floor)[:, : len(self.weights)] * self.weights).sum(axis=1)
        bend = (_features(self.guide, quantiles)[:, :, None] * self.effects).sum(axis=1)
        return linear * np.exp(bend[:, 0]), self.raw_shape + bend[:, 1]

    def predict(self, quantiles: Quantiles) -> tuple[Floats, Floats]:
        """Return the scale and the shape of each row."""
        nu, raw_shape = self.parameters(quantiles)
        shape = bounded_shape(torch.from_numpy(raw_shape), self.bounds).numpy()
        return nu / (1 + shape), shape


class _Likelihood:
    """The deviance as a function of one vector: the raw shape, the weights, and the effects."""

    def __init__(self, terms: Floats, features: Floats, excess: Floats, bounds: tuple[float, float]) -> None:
        # Rounded, so that data in other units take the very same path to the optimum.
        self.terms, self.features, self.excess = (
            torch.from_numpy(values).float().double() for values in (terms, features, excess)
        )
        self.bounds, self.count = bounds, terms.shape[1]
        self.best = np.concatenate(
            [[0], np.full(self.count, 1.5 / self.count), np.zeros(2 * features.shape[1])]
        )

    def parts(self, vector: Any) -> tuple[Any, Any, Any]:
        return vector[0], vector[1 : self.count + 1], vector[self.count + 1 :].reshape(-1, 2)

    def maximise(self, chosen: Booleans) -> None:
        limits = [(-_LARGEST_RAW_SHAPE, _LARGEST_RAW_SHAPE), (_SMALLEST_CONSTANT, np.inf)]
        limits += [(0, np.inf)] * (self.count - 1) + [(-4, 4) if free else (0, 0) for free in chosen.flat]
        self.prior = float(chosen[0, 1]) * _TOP_SHAPE_SPREAD**-2 / 2
        self.best = minimize(
            lambda vector: self._deviance(vector)[:2], self.best, jac=True, bounds=limits, tol=1e-7
        ).x

    def scores(self, chosen: Booleans) -> Floats:
        """Return the score test's statistic for each effect, given those chosen."""
        slopes, features = self._deviance(self.best)[2], self.features.numpy()
        statistics = np.zeros(chosen.shape)
        for parameter, slope in enumerate(slopes.T):
            basis = np.linalg.qr(np.column_stack([np.ones(len(slope)), features[:, chosen[:, parameter]]]))[0]
            fresh = features - basis @ (basis.T @ features)
            statistics[:, parameter] = np.abs(slope @ fresh) / np.sqrt(slope**2 @ fresh**2 + 1e-18)
        return statistics

    def _deviance(self, vector: Floats) -> tuple[float, Floats, Floats]:
        """Return the mean deviance, its gradient, and each row's gradient in log nu and the raw shape."""
        with torch.enable_grad():
            point = torch.tensor(vector, requires_grad=True)
            raw_shape, weights, effects = self.parts(point)
            bend = self.features @ effects
            log_nu = torch.log(self.terms @ weights) + bend[:, 0]
            loss = orthogonal_deviance(
                self.excess, log_nu, bounded_shape(raw_shape + bend[:, 1], self.bounds)
            )
            surprise = (bounded_shape(raw_shape, self.bounds) - _TOP_SHAPE).square()
            loss = (loss.sum() + self.prior * surprise + effects.square().sum() / 2) / len(loss)
            gradient, by_row = torch.autograd.grad(loss, (point, bend))
        return loss.item(), gradient.numpy(), by_row.numpy()


def _features(guide: Guide, quantiles: Quantiles) -> Floats:
    """Other effects fade with the headroom, so that they cannot undo its own."""
    room = guide.headroom(quantiles)[:, None]
    return np.column_stack([room, guide.features(quantiles) * (room if guide.warp.knee else 1)])


def _terms(quantiles: Quantiles, floor: float) -> Floats:
    threshold, values = quantiles.threshold, quantiles.values
    terms = [np.ones(len(threshold)), np.maximum(threshold - floor, 0)]
    if values.shape[1] > 1:
        top = values[:, -1] - values[:, max(values.shape[1] - 3, 0)]
        terms += [top, threshold - values[:, max(quantiles.column - 2, 0)]]
    return np.column_stack(terms)
