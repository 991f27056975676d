"""The generalized extreme value distribution, the law of block maxima."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqrn.checks import Floats, as_floats, generator, probabilities, whole_number
from eqrn.distributions.gpd import expm1_over, log1p_over
from eqrn.errors import EqrnError


class GEV:
    """Generalized extreme value distribution: ``F(x) = exp(-(1 + shape z)^(-1/shape))``.

    Here ``z = (x - location) / scale`` and ``1 + shape z > 0``. A positive shape is a heavy tail, so the sign
    is the opposite of ``scipy.stats.genextreme``; a shape of 0 is the Gumbel distribution. Parameters and
    arguments broadcast against each other.

    >>> round(float(GEV(310.851, 43.429, -0.3329).return_level(100)), 1)
    413.1
    """

    def __init__(self, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> None:
        self.location: Any = as_floats("location", location)[()]
        self.scale: Any = as_floats("scale", scale)[()]
        self.shape: Any = as_floats("shape", shape)[()]
        if np.any(self.scale <= 0):
            raise EqrnError(f"scale is {np.nanmin(self.scale):g}; it must be positive.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}(location={self.location}, scale={self.scale}, shape={self.shape})"

    def quantile(self, level: ArrayLike) -> Floats:
        """The value that a block's maximum stays below with probability ``level``."""
        return self._from_gumbel(-np.log(-np.log(probabilities("level", level))))

    def return_level(self, period: ArrayLike) -> Floats:
        """The value that a block's maximum exceeds with probability ``1 / period``; needs ``period > 1``."""
        period = as_floats("period", period)
        if not np.all(np.isfinite(period) & (period > 1)):
            raise EqrnError(f"period is {period}; it must be a finite number of blocks above 1, such as 100.")
        return self._from_gumbel(-np.log(-np.log1p(-1 / period)))

    def return_period(self, value: ArrayLike) -> Floats:
        """The mean number of blocks between maxima above ``value``; infinite past an upper end point."""
        with np.errstate(divide="ignore"):
            return 1 / self.exceedance_probability(value)

    def exceedance_probability(self, value: ArrayLike) -> Floats:
        """The probability that a block's maximum exceeds ``value``."""
        with np.errstate(over="ignore"):
            return -np.expm1(-np.exp(-self._to_gumbel(value)))

    def log_density(self, value: ArrayLike) -> Floats:
        """The logarithm of the density, minus infinity outside the support."""
        gumbel = self._to_gumbel(value)
        with np.errstate(over="ignore", invalid="ignore"):
            inside = -np.log(self.scale) - (1 + self.shape) * gumbel - np.exp(-gumbel)
        return np.where(np.isinf(gumbel), -np.inf, inside)[()]

    def density(self, value: ArrayLike) -> Floats:
        """The density, 0 outside the support."""
        return np.exp(self.log_density(value))

    def sample(self, size: int = 1, random_state: Any = None) -> Floats:
        """Draw ``size`` maxima for each set of parameters, along a new last axis."""
        sets = np.broadcast(self.location, self.scale, self.shape).shape
        gumbel = generator(random_state).gumbel(size=(whole_number("size", size), *sets))
        return np.moveaxis(self._from_gumbel(gumbel), 0, -1)

    def _from_gumbel(self, gumbel: Floats) -> Floats:
        return self.location + self.scale * expm1_over(self.shape, gumbel)

    def _to_gumbel(self, value: ArrayLike) -> Floats:
        """The standard Gumbel value of the same probability; infinite beyond an end point."""
        return log1p_over(self.shape, (as_floats("value", value) - self.location) / self.scale)
