"""The likelihood that block maxima and peaks over a threshold share, with its maximum and its profiles.

Values above ``v`` arrive at the rate ``exp(-g(v))`` a year, where ``g`` is the Gumbel variate of a GEV (Coles
2001, chapter 7). An event at ``v`` adds ``log(scale) + (1 + shape) g(v)`` to the negative log-likelihood, and
each year in which no further event passed ``v`` adds ``exp(-g(v))``. A block maximum is both at once.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from eqrn.checks import Booleans, Floats
from eqrn.classical.likelihood import GEV_SHAPES, profile_limits
from eqrn.distributions.gpd import expm1_over, log1p_over

Objective = Callable[[Floats], tuple[float, Floats]]  # a loss and its gradient

_STEP = 1e-6  # of finite differences, for parameters of order 1
_STALLED = 0.01  # a gradient that no minimum has
_SERIES_BELOW = 1e-4  # the size of shape * z under which a series keeps more digits than the formula


@dataclass(frozen=True, eq=False)
class PointProcess:
    """The terms of the likelihood, one a row, in standard units.

    The parameters are the coefficients of the location, then those of the log scale, then the shape.
    """

    values: Floats
    events: Booleans
    years: Floats  # the time in which no further event passed the value
    location: Floats  # the two design matrices, whose first column is 1
    scale: Floats

    def parts(self, theta: Floats) -> tuple[Floats, Floats, float]:
        """Return each row's location and log scale, and the shape."""
        split = self.location.shape[1]
        return self.location @ theta[:split], self.scale @ theta[split:-1], float(theta[-1])

    def objective(self, theta: Floats) -> tuple[float, Floats]:
        """Return the negative log-likelihood, which is infinite outside the support, and its gradient."""
        location, log_scale, shape = self.parts(theta)
        with np.errstate(all="ignore"):
            scale = np.exp(log_scale)
            z = (self.values - location) / scale
            gumbel = log1p_over(shape, z)
            # A threshold beyond the upper end point is never passed, and adds nothing.
            idle = ~self.events & (gumbel == np.inf)
            z[idle], gumbel[idle] = 0.0, 0.0
            expected = np.where(idle, 0.0, self.years * np.exp(-gumbel))
            loss = self.events @ (log_scale + (1 + shape) * gumbel) + expected.sum()
            by_gumbel, slope = self.events * (1 + shape) - expected, 1 / (1 + shape * z)
            near = np.abs(shape * z) < _SERIES_BELOW
            by_shape = np.where(near, z**2 * (2 / 3 * shape * z - 0.5), (z * slope - gumbel) / shape)
            gradient = np.concatenate(
                [
                    -(by_gumbel * slope / scale) @ self.location,
                    (self.events - by_gumbel * slope * z) @ self.scale,
                    [by_gumbel @ by_shape + self.events @ gumbel],
                ]
            )
        if not (GEV_SHAPES[0] < shape < GEV_SHAPES[1] and np.isfinite(loss) and np.isfinite(gradient).all()):
            return np.inf, np.zeros(theta.size)
        return float(loss), gradient

    def fit(self, free: Booleans, start: Floats) -> tuple[Floats, float]:
        """Return the best parameters, of which only the ``free`` ones leave 0, and their loss."""

        def filled(some: Floats) -> Floats:
            theta = np.zeros(free.size)
            theta[free] = some
            return theta

        def objective(some: Floats) -> tuple[float, Floats]:
            loss, gradient = self.objective(filled(some))
            return loss, gradient[free]

        # A shape of 0 has no end point, so that start is possible wherever the other is not.
        found = [_minimum(objective, theta[free]) for theta in (start, np.r_[start[:-1], 0.0])]
        best, loss = min(found, key=lambda pair: pair[1])
        return filled(best), loss

    def effect_limits(self, theta: Floats, place: int, confidence: float) -> tuple[float, float]:
        """The profile likelihood interval of the parameter at ``place``, around the best fit ``theta``."""
        best, solved = self.objective(theta)[0], {float(theta[place]): np.delete(theta, place)}

        def rise(value: float) -> float:
            def objective(others: Floats) -> tuple[float, Floats]:
                loss, gradient = self.objective(np.insert(others, place, value))
                return loss, np.delete(gradient, place)

            nearest = solved[min(solved, key=lambda other: abs(other - value))]
            start = min(nearest, np.r_[nearest[:-1], 0.0], key=lambda others: objective(others)[0])
            found, loss = _minimum(objective, start)
            if np.isfinite(loss):
                solved[value] = found
            return loss - best

        return profile_limits(rise, float(theta[place]), confidence)

    def level_limits(
        self, theta: Floats, row: tuple[Floats, Floats], gumbel: float, confidence: float
    ) -> tuple[float, float]:
        """The profile likelihood interval of the level at a Gumbel variate, for one row of both designs."""
        split = self.location.shape[1]
        # With the covariates counted from this row, the two intercepts are its location and its log scale.
        location, scale = (np.r_[0.0, own[1:]] for own in row)
        centred = replace(self, location=self.location - location, scale=self.scale - scale)
        theta = theta.copy()
        theta[0], theta[split] = row[0] @ theta[:split], row[1] @ theta[split:-1]
        best, origin, unit = centred.objective(theta)[0], theta[0], np.exp(theta[split])
        # Heavy tails put the upper limit far out, so the search runs on a scale that is logarithmic there.
        estimate = float(np.arcsinh(expm1_over(theta[-1], gumbel)))
        solved = {estimate: theta}

        def rise(stretched: float) -> float:
            nearest = solved[min(solved, key=lambda other: abs(other - stretched))]
            found, loss = centred._fit_at_level(origin + unit * np.sinh(stretched), gumbel, nearest)
            if np.isfinite(loss):
                solved[stretched] = found
            return loss - best

        lower, upper = origin + unit * np.sinh(profile_limits(rise, estimate, confidence))
        return float(lower), float(upper)

    def _fit_at_level(self, level: float, gumbel: float, start: Floats) -> tuple[Floats, float]:
        """Fit under the constraint that the intercepts and the shape give ``level``."""
        split = self.location.shape[1]
        # The data pin the location down best, so a level that lies well above it decides the scale instead.
        tied = split if gumbel > 1 else 0

        def filled(free: Floats) -> Floats:
            theta = np.insert(free, tied, 0.0)
            reach = expm1_over(theta[-1], gumbel)
            with np.errstate(all="ignore"):
                if tied == split:
                    theta[split] = np.log((level - theta[0]) / reach)
                else:
                    theta[0] = level - np.exp(theta[split]) * reach
            return theta

        def objective(free: Floats) -> tuple[float, Floats]:
            theta = filled(free)
            loss, gradient = self.objective(theta)
            if not np.isfinite(loss):
                return loss, np.zeros(free.size)
            below, reach, above = np.exp(theta[split]) * expm1_over(
                theta[-1] + _STEP * np.arange(-1, 2), gumbel
            )
            of_level = np.zeros(theta.size)
            of_level[[0, split, -1]] = 1.0, reach, (above - below) / (2 * _STEP)
            return loss, np.delete(gradient - gradient[tied] / of_level[tied] * of_level, tied)

        unbounded = np.r_[start[:-1], 0.0]
        shifted = np.r_[level - np.exp(start[split]) * gumbel, unbounded[1:]]
        starts = [np.delete(theta, tied) for theta in (start, unbounded, shifted)]
        found, loss = _minimum(objective, min(starts, key=lambda free: objective(free)[0]))
        return filled(found), loss


def hessian(objective: Objective, theta: Floats) -> Floats:
    """The second derivatives, from differences of the gradient. At the edge of the support they step back."""
    gradient, rows = objective(theta)[1], []
    for move in _STEP * np.eye(theta.size):
        loss, ahead = objective(theta + move)
        rows.append(ahead - gradient if np.isfinite(loss) else gradient - objective(theta - move)[1])
    return (np.array(rows) + np.array(rows).T) / (2 * _STEP)


def _minimum(objective: Objective, start: Floats) -> tuple[Floats, float]:
    """Newton's method in a trust region, which shrinks when a step leaves the support."""
    if not np.isfinite(objective(start)[0]):
        return start, np.inf

    def curvature(theta: Floats) -> Floats:
        return hessian(objective, theta) if np.isfinite(objective(theta)[0]) else np.eye(theta.size)

    options = {"gtol": 1e-4, "initial_trust_radius": 0.3, "maxiter": 200}
    with np.errstate(all="ignore"):
        found = minimize(objective, start, jac=True, hess=curvature, method="trust-exact", options=options)
        if np.abs(found.jac).max() > _STALLED:
            # Newton's steps stall at an edge, such as a shape of -1, along which a simplex can still move.
            found = minimize(lambda theta: objective(theta)[0], found.x, method="Nelder-Mead")
    return found.x, float(found.fun)
