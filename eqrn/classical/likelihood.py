"""Standard errors and profile intervals from any negative log-likelihood."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, chdtri

from eqrn.checks import Floats, probabilities
from eqrn.errors import EqrnError

REGULAR_ABOVE = -0.5  # At lower shapes the estimates are not asymptotically normal (Smith 1985).
# The likelihood has no maximum below -1, nor as the shape grows with the lower end point on the least value.
GEV_SHAPES = (-1.0, 3.0)


def confidence_level(confidence: float) -> float:
    """Return one probability strictly between 0 and 1."""
    level = probabilities("confidence", confidence)
    if level.ndim:
        raise EqrnError(f"confidence is {confidence!r}; it must be one number, such as 0.95.")
    return float(level)


def require_likelihood(purpose: str, method: str) -> None:
    """Refuse likelihood theory for a fit that is not at the likelihood's maximum."""
    if method != "likelihood":
        raise EqrnError(f"{purpose} need method='likelihood'; this fit used method={method!r}.")


def central_interval(draws: Floats, confidence: float) -> tuple[Floats, Floats]:
    """The percentile interval of bootstrap draws along the first axis."""
    outside = (1 - confidence_level(confidence)) / 2
    lower, upper = np.quantile(draws, [outside, 1 - outside], axis=0, method="inverted_cdf")
    return lower, upper


def plotting_positions(rank: Floats, size: float, confidence: float) -> dict[str, Floats]:
    """The quantile level of each rank in a sample, and the levels of its tolerance bounds."""
    outside = (1 - confidence_level(confidence)) / 2
    return {
        "model": rank / (size + 1),
        "lower": betaincinv(rank, size + 1 - rank, outside),
        "upper": betaincinv(rank, size + 1 - rank, 1 - outside),
    }


def observed_errors(loss: Callable[[Floats], float], optimum: Floats, step: float) -> Floats:
    """Standard errors from a central-difference Hessian; NaN where it is not positive definite."""
    moves = step * np.eye(optimum.size)

    def mixed(a: Floats, b: Floats) -> float:
        return loss(optimum + a + b) - loss(optimum + a - b) - loss(optimum - a + b) + loss(optimum - a - b)

    with np.errstate(invalid="ignore"):
        hessian = np.array([[mixed(a, b) for a in moves] for b in moves]) / (4 * step**2)
    if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian).min() <= 0:
        return np.full(optimum.size, np.nan)
    return np.sqrt(np.diag(np.linalg.inv(hessian)))


def profile_limits(
    rise: Callable[[float], float], estimate: float, confidence: float, lowest: float = -np.inf
) -> tuple[float, float]:
    """Where a profile's ``rise`` above its minimum reaches the chi-squared cut-off, on either side.

    The parameter should be of order 1. A side on which the profile never gets there ends at its limit.
    """
    cutoff = chdtri(1, 1 - confidence_level(confidence)) / 2

    def gap(value: float) -> float:
        return min(rise(value), 1e6) - cutoff

    def limit(direction: float) -> float:
        inner = estimate
        for distance in 0.05 * 2.0 ** np.arange(11):
            outer = max(estimate + direction * distance, lowest)
            if gap(outer) > 0:
                return brentq(gap, inner, outer, xtol=1e-8) if gap(inner) < 0 else inner
            inner = outer
        return max(direction * np.inf, lowest)

    return limit(-1), limit(1)
