"""Sample L-moments (Hosking 1990), and the distributions that match them."""

from math import comb

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import gamma

from eqrn.checks import Floats, finite_vector, whole_number
from eqrn.distributions.gpd import expm1_over
from eqrn.errors import EqrnError


def l_moments(x: ArrayLike, order: int = 4) -> Floats:
    """The first ``order`` sample L-moments. Divide the third and later ones by the second for their ratios.

    ``l[r] = sum_k (-1)^(r-k) C(r, k) C(r+k, k) b[k]``, where ``b[k]`` is the unbiased probability-weighted
    moment of order ``k`` (Hosking 1990). Needs at least ``order`` finite values.

    >>> l_moments([1, 2, 3, 4, 10], order=3).round(6).tolist()
    [4.0, 2.0, 1.0]
    """
    values = np.sort(finite_vector("x", x))
    n = values.size
    if n < whole_number("order", order):
        raise EqrnError(
            f"x has {n} values; {order} L-moments need at least {order}. Lower order or add data."
        )
    # Only the first L-moment depends on location, and centring spares the others a cancellation.
    terms, weighted = values - values.mean(), []
    for k in range(order):
        weighted.append(terms.mean())
        terms = terms * (np.arange(n) - k) / max(n - 1 - k, 1)
    higher = [
        sum((-1) ** (r - k) * comb(r, k) * comb(r + k, k) * weighted[k] for k in range(r + 1))
        for r in range(1, order)
    ]
    return np.array([values.mean(), *higher])


def gpd_from_l_moments(values: Floats) -> tuple[float, float, float]:
    """Location, scale and shape of the GPD with the sample's first three L-moments."""
    mean, spread, skewness = _summary(values)
    shape = (3 * skewness - 1) / (1 + skewness)
    return mean - (2 - shape) * spread, (1 - shape) * (2 - shape) * spread, shape


def gev_from_l_moments(values: Floats) -> tuple[float, float, float]:
    """Location, scale and shape of the GEV with the sample's first three L-moments."""
    mean, spread, skewness = _summary(values)

    def growth(base: float, shape: float) -> float:
        return float(expm1_over(shape, np.log(base)))

    shape = brentq(lambda shape: 2 * growth(3, shape) / growth(2, shape) - 3 - skewness, -60, 1)
    scale = spread / (growth(2, shape) * gamma(1 - shape))
    standard_mean = (gamma(1 - shape) - 1) / shape if abs(shape) > 1e-7 else np.euler_gamma
    return mean - scale * standard_mean, scale, shape


def _summary(values: Floats) -> tuple[float, float, float]:
    mean, spread, third = l_moments(values, 3)
    if not abs(third) < spread * (1 - 1e-9):
        raise EqrnError(
            f"At least {values.size - 1} of the {values.size} values are equal, so no distribution has their "
            "L-moments. Use data that vary."
        )
    return mean, spread, third / spread
