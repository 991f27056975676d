"""Fitting the numbers of step 2's starting tail, under a sparse prior on its effects.

A thousand excesses show a real effect on the shape at about three standard errors. A test would drop it in
one sample and take it at face value in the next, and both are far off at an extreme level. The posterior
mean moves smoothly between the two.
"""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import expit, logit, logsumexp, softmax

from eqrn.checks import Floats, Integers
from eqrn.models.preprocessing.rows import Sample
from eqrn.nn.heads import bounded_shape
from eqrn.nn.losses import orthogonal_deviance

# The prior's numbers were tuned on fresh simulations.
# The variances of a nil, a small, a large and a free effect, for one standard deviation of its feature.
_SIZES = np.array([0, 0.08, 0.2, 1]) ** 2
# How many inputs are expected to move the tail, and the share of that belief which all of them get alike.
_INPUTS_THAT_MATTER, _EVEN_SHARE = 1.5, 0.2
# No input is surer than this to matter, so that the excesses can still overrule step 1.
_SUREST = 0.8
# Enough to show a bump or a wave in an input's effect.
_BINS = 8

# In median excesses. It keeps nu positive where the other terms vanish.
_SMALLEST_CONSTANT = 1e-3
# Few excesses come from rows with no headroom, so their shape has a normal prior, near that of annual floods.
_TOP_SHAPE, _TOP_SHAPE_SPREAD = 0.1, 0.15
# Keeps the starting shape off its bounds, where the network could not move it.
_LARGEST_RAW_SHAPE = 2.0
# Four standard deviations of a free effect. It only keeps the search from overflowing.
_LARGEST_EFFECT = 4.0


@dataclass(frozen=True)
class SparsePrior:
    """Each feature matters with some chance. If it does, each of its effects is a mixture of normals."""

    chances: Floats  # (features,)
    sizes: Floats  # (features, effects, 4): the chances of a nil, a small, a large and a free effect

    def first_variances(self) -> Floats:
        """Return the variances before any evidence: 0, but for effects that are sure to be free."""
        return self.sizes[..., -1] * _SIZES[-1]

    def variances(self, estimates: Floats, squared_errors: Floats) -> Floats:
        """Return the variances of the normal priors that shrink each estimate to its posterior mean."""
        error = squared_errors[..., None]
        kept = _SIZES / (_SIZES + error)
        with np.errstate(divide="ignore"):
            evidence = np.log(self.sizes) + (np.log1p(-kept) + kept * estimates[..., None] ** 2 / error) / 2
        matters = expit(logit(self.chances) + logsumexp(evidence, axis=2).sum(axis=1))
        share = matters[:, None] * (softmax(evidence, axis=2) * kept).sum(axis=2)
        return squared_errors * share / (1 - share)


def input_chances(guide: Floats, inputs: Iterable[Floats]) -> Floats:
    """Return each input's prior chance of moving the tail. It rises with its part in step 1's forecasts.

    That part is the variance, in each column of ``guide``, of the means over bins of the input.
    """
    centred, parts = guide - guide.mean(axis=0), []
    for values in inputs:
        edges = np.quantile(values, np.arange(1, _BINS) / _BINS, method="lower")
        bins = np.searchsorted(edges, values)
        counts = np.maximum(np.bincount(bins), 1)
        parts.append([np.sum(np.bincount(bins, column) ** 2 / counts) + 1e-9 for column in centred.T])
    if not parts:
        return np.empty(0)
    shares = _EVEN_SHARE / len(parts) + (1 - _EVEN_SHARE) * (parts / np.sum(parts, axis=0)).mean(axis=1)
    # Rounded, so that data in other units get the very same prior.
    return np.minimum(_INPUTS_THAT_MATTER * shares, _SUREST).astype(np.float32).astype(float)


class Posterior:
    """The penalised deviance as a function of one vector: the raw shape, the weights, and the effects.

    Each effect has a normal prior. Its variance is set, round by round, so that the best effect is about
    the posterior mean under the sparse prior.
    """

    def __init__(
        self,
        terms: Floats,
        features: Floats,
        excesses: Sample,
        unit: float,
        bounds: tuple[float, float],
        prior: SparsePrior,
    ) -> None:
        # Rounded, so that data in other units take the very same path to the optimum.
        self.terms, self.features, self.excess, self.evidence = (
            torch.from_numpy(values).float().double()
            for values in (terms, features, excesses.excess / unit, excesses.rows.evidence)
        )
        self.censored = None if excesses.censored is None else torch.from_numpy(excesses.censored)
        self.bounds, self.count, self.prior = bounds, terms.shape[1], prior
        self.variances = prior.first_variances()
        self.shape_precision = float(prior.sizes[0, 1, -1]) * _TOP_SHAPE_SPREAD**-2
        self.best = np.concatenate(
            [[0], np.full(self.count, 1.5 / self.count), np.zeros(self.variances.size)]
        )
        self._maximise()

    def parts(self, vector: Any) -> tuple[Any, Any, Any]:
        return vector[0], vector[1 : self.count + 1], vector[self.count + 1 :].reshape(-1, 2)

    def weigh_evidence(self) -> None:
        """Set the variances by what the excesses say of each effect, given the others, and fit again."""
        errors = self._squared_errors()
        slopes = self.features.numpy().T @ self._deviance(self.best)[2] * len(self.excess)
        wanted = self.prior.variances(self.parts(self.best)[2] - errors * slopes, errors)
        # Features that tell the same would otherwise take the effect from each other in turn.
        self.variances = np.where(self.variances > 0, np.sqrt(self.variances * wanted), wanted)
        self._maximise()

    def held_out_moves(self, folds: Integers) -> Floats:
        """Return how ``log nu`` and the raw shape of each excess move when its fold is left out of the fit.

        The move that all rows share is taken off. It is the fit's own uncertainty, and no error of a slope.
        """
        whole, moves = self._parameters(), np.zeros((len(folds), 2))
        for fold in np.unique(folds):
            held, other = folds == fold, copy.copy(self)
            other.evidence = self.evidence * torch.from_numpy(~held)
            other.weigh_evidence()
            move = other._parameters() - whole
            moves[held] = (move - np.average(move, axis=0, weights=self.evidence.numpy()))[held]
        return moves

    def _parameters(self) -> Floats:
        """Return ``log nu`` and the raw shape of each excess."""
        raw_shape, weights, effects = self.parts(self.best)
        log_nu = np.log(self.terms.numpy() @ weights)
        return np.column_stack([log_nu, np.full(len(log_nu), raw_shape)]) + self.features.numpy() @ effects

    def _maximise(self) -> None:
        # In these units a tight prior curves no more than the likelihood does, which the search needs.
        tightness = len(self.excess) * self.variances.ravel()
        units = np.concatenate([np.ones(1 + self.count), np.sqrt(tightness / (1 + tightness))])
        limits = [(-_LARGEST_RAW_SHAPE, _LARGEST_RAW_SHAPE), (_SMALLEST_CONSTANT, np.inf)]
        limits += [(0, np.inf)] * (self.count - 1) + [(-_LARGEST_EFFECT, _LARGEST_EFFECT)] * len(tightness)

        def deviance(point: Floats) -> tuple[float, Floats]:
            value, gradient, _ = self._deviance(point * units)
            return value, gradient * units

        first = self.best / np.where(units > 0, units, np.inf)
        self.best = units * minimize(deviance, first, jac=True, bounds=limits, tol=1e-7).x

    def _squared_errors(self) -> Floats:
        """Return the variance of each effect's estimate, if it alone had no prior."""
        weights, raw = self.parts(self.best)[1], self._parameters()[:, 1]
        terms, features = self.terms.numpy(), self.features.numpy()
        # The information on nu has no finite value from a shape of -0.5 down.
        shape = bounded_shape(torch.from_numpy(raw), self.bounds).numpy().clip(min=-0.3)
        slope = (self.bounds[1] - self.bounds[0]) / 2 * (1 - np.tanh(raw) ** 2)
        # The two parameters are orthogonal, so each has a matrix of its own.
        blocks = [
            (1 / (1 + 2 * shape), terms[:, weights > 0] / (terms @ weights)[:, None], 1.0),
            ((slope / (1 + shape)) ** 2, np.ones((len(raw), 1)), 1 + self.shape_precision),
        ]
        errors = []
        for variances, (information, others, precision) in zip(self.variances.T, blocks, strict=True):
            design = np.column_stack([features, others])
            spreads = np.concatenate([variances, np.full(others.shape[1], 1 / precision)])
            matrix = (design.T * (information * self.evidence.numpy())) @ design
            # One over this is the variance of the estimate plus that of the prior (Tipping and Faul 2003).
            left = np.diag(np.linalg.solve(np.eye(len(matrix)) + matrix * spreads, matrix))[: len(variances)]
            errors.append(1 / np.maximum(left, 1e-3) - variances)
        return np.maximum(np.transpose(errors), 1e-12)

    def _deviance(self, vector: Floats) -> tuple[float, Floats, Floats]:
        """Return the mean deviance, its gradient, and each row's gradient in log nu and the raw shape."""
        with torch.enable_grad():
            point = torch.tensor(vector, requires_grad=True)
            raw_shape, weights, effects = self.parts(point)
            bend = self.features @ effects
            log_nu = torch.log(self.terms @ weights) + bend[:, 0]
            loss = self.evidence * orthogonal_deviance(
                self.excess, log_nu, bounded_shape(raw_shape + bend[:, 1], self.bounds), self.censored
            )
            surprise = self.shape_precision * (bounded_shape(raw_shape, self.bounds) - _TOP_SHAPE).square()
            ridge = effects.square() / torch.from_numpy(np.where(self.variances > 0, self.variances, 1))
            loss = (loss.sum() + (surprise + ridge.sum()) / 2) / len(loss)
            gradient, by_row = torch.autograd.grad(loss, (point, bend))
        return loss.item(), gradient.numpy(), by_row.numpy()
