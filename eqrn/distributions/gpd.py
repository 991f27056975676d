"""The generalized Pareto distribution."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqrn.checks import Floats, as_floats, generator, probabilities, whole_number
from eqrn.errors import EqrnError


def expm1_over(shape: ArrayLike, x: ArrayLike) -> Floats:
    """Return ``(exp(shape x) - 1) / shape``, which is ``x`` at a shape of 0."""
    shape, x = np.asarray(shape), np.asarray(x)
    with np.errstate(all="ignore"):
        product = shape * x
        return np.where((shape == 0) | (np.abs(product) < 1e-17), x, np.expm1(product) / shape)


def log1p_over(shape: ArrayLike, x: ArrayLike) -> Floats:
    """Return ``log(1 + shape x) / shape``, which is ``x`` at a shape of 0 and infinite past an end point."""
    shape, x = np.asarray(shape), np.asarray(x)
    with np.errstate(all="ignore"):
        product = np.maximum(shape * x, -1.0)
        return np.where((shape == 0) | (np.abs(product) < 1e-17), x, np.log1p(product) / shape)


def return_periods(period: ArrayLike) -> Floats:
    """Return periods counted in draws, which cannot be shorter than one."""
    periods = as_floats("period", period)
    if not np.all(periods >= 1):
        raise EqrnError(f"period is {periods[~(periods >= 1)].flat[0]:g}; it must be at least 1.")
    return periods


class GPD:
    """The generalized Pareto distribution of an excess ``z >= 0``.

    ``P(Z > z) = (1 + shape z / scale)^(-1 / shape)``, the exponential distribution at a shape of 0.
    A negative shape gives the end point ``-scale / shape``. Parameters and arguments broadcast as in
    NumPy, and a NaN parameter gives NaN results. Source: Pickands (1975).

    >>> float(GPD(scale=2.0, shape=0.5).quantile(0.75))
    4.0
    """

    def __init__(self, scale: ArrayLike, shape: ArrayLike) -> None:
        self.scale = as_floats("scale", scale)
        self.shape = as_floats("shape", shape)
        bad = (self.scale <= 0) | np.isinf(self.scale)
        if bad.any():
            raise EqrnError(f"scale is {self.scale[bad].flat[0]:g}; it must be positive and finite.")
        if np.isinf(self.shape).any():
            raise EqrnError("shape is infinite; it must be finite.")

    def __repr__(self) -> str:
        return f"GPD(scale={self.scale}, shape={self.shape})"

    def quantile(self, level: ArrayLike) -> Floats:
        """Return ``scale / shape ((1 - level)^-shape - 1)``."""
        return self._at_hazard(-np.log1p(-probabilities("level", level)))

    def return_level(self, period: ArrayLike) -> Floats:
        """Return the value exceeded once in ``period`` draws; exact where ``1 - 1 / period`` would round."""
        return self._at_hazard(np.log(return_periods(period)))

    def exceedance_probability(self, value: ArrayLike) -> Floats:
        """Return ``P(Z > value)``."""
        return np.exp(-self._hazard(value))

    def expected_shortfall(self, level: ArrayLike) -> Floats:
        """Return the mean past the quantile, ``(quantile + scale) / (1 - shape)``; infinite from shape 1."""
        with np.errstate(divide="ignore"):
            return (self.quantile(level) + self.scale) / np.maximum(1 - self.shape, 0)

    def log_density(self, value: ArrayLike) -> Floats:
        """Return the logarithm of the density, ``-inf`` outside the support."""
        z = as_floats("value", value)
        with np.errstate(invalid="ignore"):
            # At a shape of -1 the distribution is uniform up to and including its end point.
            decay = np.where((self.shape == -1) & ~np.isnan(z), 0.0, (1 + self.shape) * self._hazard(z))
            outside = (z < 0) | (self.shape * z < -self.scale)
        return np.where(outside, -np.inf, -decay) - np.log(self.scale)

    def density(self, value: ArrayLike) -> Floats:
        """Return the density, 0 outside the support."""
        return np.exp(self.log_density(value))

    def sample(self, size: int = 1, random_state: Any = None) -> Floats:
        """Draw ``size`` excesses for each set of parameters, along a new last axis."""
        sets = np.broadcast_shapes(self.scale.shape, self.shape.shape)
        hazard = generator(random_state).standard_exponential((whole_number("size", size), *sets))
        return np.moveaxis(self._at_hazard(hazard), 0, -1)

    def _hazard(self, value: ArrayLike) -> Floats:
        """The cumulative hazard ``-log P(Z > value)``, which keeps its precision far in the tail."""
        return log1p_over(self.shape, np.maximum(as_floats("value", value), 0) / self.scale)

    def _at_hazard(self, hazard: ArrayLike) -> Floats:
        return self.scale * expm1_over(self.shape, hazard)
