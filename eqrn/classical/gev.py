"""Fitting the generalized extreme value distribution to block maxima."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from eqrn.checks import Floats, one_of
from eqrn.classical.gpd import require_sample
from eqrn.classical.likelihood import REGULAR_ABOVE, observed_errors, profile_limits, require_likelihood
from eqrn.classical.lmoments import gev_from_l_moments
from eqrn.classical.series import Record, block_maxima
from eqrn.distributions import GEV
from eqrn.errors import EqrnWarning

MIN_MAXIMA = 10
# The likelihood has no maximum below -1, nor as the shape grows with the lower end point on the least value.
SHAPES = (-1.0, 3.0)


class GEVFit(GEV):
    """A `GEV` with the ``maxima`` it was fitted to. ``boundary`` marks a shape at an end of its range."""

    def __init__(self, location: float, scale: float, shape: float, method: str, maxima: Floats) -> None:
        super().__init__(location, scale, shape)
        self.method = method
        self.maxima = maxima
        self.boundary = method == "likelihood" and not SHAPES[0] + 1e-3 < shape < SHAPES[1] - 1e-3

    @property
    def negative_log_likelihood(self) -> float:
        """The loss of the maxima under this fit."""
        return float(-self.log_density(self.maxima).sum())

    @property
    def standard_errors(self) -> dict[str, float]:
        """From the observed information; NaN on the boundary and at a shape of -0.5 or less."""
        z, errors = self._standardised("Standard errors"), np.full(3, np.nan)
        if self.shape > REGULAR_ABOVE and not self.boundary:
            errors = observed_errors(lambda p: _loss(z, *p), np.array([0, 0, self.shape]), 1e-4)
        errors[:2] *= self.scale
        return dict(zip(("location", "scale", "shape"), errors.tolist(), strict=True))

    def return_level_interval(self, period: float, confidence: float = 0.95) -> tuple[float, float]:
        """The profile likelihood interval of one return level."""
        z = self._standardised("Profile intervals")
        best = _loss(z, 0, 0, self.shape)
        starts = [np.array([0, self.shape]), np.zeros(2)]

        def rise(stretched: float) -> float:
            def loss(p: Floats) -> float:
                location = np.sinh(stretched) - np.exp(p[0]) * GEV(0, 1, p[1]).return_level(period)
                return _loss(z, location, *p)

            # Far from the estimate, only a start that keeps the location in place is of any use.
            shapes = np.linspace(*SHAPES, 41)
            scales = np.abs(np.sinh(stretched) / GEV(0, 1, shapes).return_level(period)) + 1e-9
            anchored = list(np.column_stack([np.log(scales), shapes]))
            return _minimum(loss, [min(starts + anchored, key=loss)], 1e-4).fun - best

        estimate = float(np.arcsinh(GEV(0, 1, self.shape).return_level(period)))
        lower, upper = self.location + self.scale * np.sinh(profile_limits(rise, estimate, confidence))
        return float(lower), float(upper)

    def _standardised(self, purpose: str) -> Floats:
        require_likelihood(purpose, self.method)
        return (self.maxima - self.location) / self.scale


def fit_gev(maxima: Any, method: str = "likelihood") -> GEVFit:
    """Fit a `GEV` to at least 10 block maxima, by ``"likelihood"`` or ``"lmoments"`` (Hosking 1990).

    A time-indexed Series with several values a year is first reduced to its calendar-year maxima; call
    `block_maxima` for water years. For minima, fit the negated values. The likelihood is maximised over
    shapes from -1 to 3.

    >>> fit = fit_gev(GEV(100, 20, 0.1).sample(5000, random_state=0))
    >>> round(float(fit.location)), round(float(fit.shape), 1)
    (100, 0.1)
    """
    one_of("method", method, ("likelihood", "lmoments"))
    record = Record.of(maxima)
    values = record.values
    if record.step is not None and record.step.per_year > 1:
        values = block_maxima(maxima).to_numpy()
    require_sample("maxima", values, MIN_MAXIMA, "Add complete years, or use PeaksOverThreshold.")
    location, scale, shape = gev_from_l_moments(values)
    if method == "lmoments":
        return GEVFit(location, scale, shape, method, values)
    z = (values - location) / scale
    starts = [np.array([0, 0, np.clip(shape, -0.9, 0.9)]), np.array([0, np.log(z.std()), 0])]
    found = _minimum(lambda p: _loss(z, *p), starts, 1e-8).x
    # The best fit at shape -1 is a corner that a simplex creeps toward, but it has a closed form.
    corner = np.array([z.mean(), np.log(z.max() - z.mean()) + 1e-9, -1])
    found = min(found, corner, key=lambda p: _loss(z, *p))
    fit = GEVFit(location + scale * found[0], scale * np.exp(found[1]), found[2], method, values)
    if fit.boundary:
        warnings.warn(
            f"The GEV likelihood of {values.size} maxima is highest at the limit shape {fit.shape:.0f}, so "
            "its return levels are unreliable. Use method='lmoments' or add years.",
            EqrnWarning,
            stacklevel=2,
        )
    return fit


def _loss(z: Floats, location: float, log_scale: float, shape: float) -> float:
    if not (SHAPES[0] <= shape <= SHAPES[1] and abs(log_scale) < 50):
        return np.inf
    return float(-GEV(location, np.exp(log_scale), shape).log_density(z).sum())


def _minimum(loss: Callable[[Floats], float], starts: list[Floats], tolerance: float) -> OptimizeResult:
    """The best of simplex searches, which need no gradient at the edge of the support."""

    def search(start: Floats) -> OptimizeResult:
        simplex = start + 0.1 * np.eye(start.size + 1, start.size)
        options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": tolerance, "maxfev": 2000}
        return minimize(lambda p: min(loss(p), 1e300), start, method="Nelder-Mead", options=options)

    return min(map(search, starts), key=lambda result: result.fun)
