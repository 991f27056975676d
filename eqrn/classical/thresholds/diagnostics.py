"""Parameter stability, mean residual life and the Northrop-Coleman test, as one table."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtri

from eqrn.checks import Floats, generator, side_sign, whole_number
from eqrn.classical import kernel
from eqrn.classical.compiled import kernel_seed, threaded_map
from eqrn.classical.gpd import maximum_likelihood
from eqrn.classical.likelihood import REGULAR_ABOVE, central_interval, confidence_level
from eqrn.classical.thresholds.candidates import excesses_over, standard_grid
from eqrn.classical.thresholds.selection import sample_and_candidates
from eqrn.distributions.gpd import expm1_over, log1p_over


def threshold_diagnostics(
    x: ArrayLike,
    candidates: ArrayLike | None = None,
    random_state: Any = 0,
    *,
    side: str = "upper",
    confidence: float = 0.95,
    n_bootstrap: int = 200,
) -> pd.DataFrame:
    """One row for each candidate threshold of independent values.

    Past a valid threshold, ``shape`` and ``modified_scale`` (``scale - shape * threshold``) are constant and
    ``mean_excess`` is linear (Coles 2001). Each has a normal (delta method) interval in ``*_lower`` and
    ``*_upper``, and the first two a parametric bootstrap interval in ``*_bootstrap_lower`` and
    ``*_bootstrap_upper``. ``p_value`` is the score test of Northrop and Coleman (2014) that the shape is the
    same between all higher candidates. The delta intervals and the test are NaN at a shape of -0.5 or less.

    >>> table = threshold_diagnostics(np.random.default_rng(0).exponential(size=1000))
    >>> bool(table["shape_lower"][0] < 0 < table["shape_upper"][0])
    True
    """
    sign, rng = side_sign(side), generator(random_state)
    values, grid = sample_and_candidates(x, candidates, sign, standard_grid)
    normal = ndtri((1 + confidence_level(confidence)) / 2)
    n_bootstrap = whole_number("n_bootstrap", n_bootstrap, minimum=2)
    seeds = [kernel_seed(rng) for _ in grid]

    def row(i: int) -> dict[str, float]:
        u = grid[i]
        z = excesses_over(values, u)
        scale, shape = maximum_likelihood(z)
        scales, shapes = kernel.simulated_fits(shape, np.full(n_bootstrap, z.size), seeds[i]).T
        # The asymptotic covariance is (1 + shape) / n [[2 scale^2, -scale], [-scale, 1 + shape]].
        factor = (1 + shape) / z.size if shape > REGULAR_ABOVE else np.nan
        modified_variance = factor * (2 * scale**2 + 2 * u * scale + u**2 * (1 + shape))
        cells = {"threshold": sign * u, "n_excesses": z.size, "scale": scale}
        for name, estimate, variance, draws in (
            ("shape", shape, factor * (1 + shape), shapes),
            ("modified_scale", scale - shape * u, modified_variance, scale * scales - shapes * u),
            ("mean_excess", z.mean(), z.var(ddof=1) / z.size, None),
        ):
            margin = normal * np.sqrt(variance)
            cells |= {name: estimate, f"{name}_lower": estimate - margin, f"{name}_upper": estimate + margin}
            if draws is not None:
                lower, upper = central_interval(draws, confidence)
                cells |= {f"{name}_bootstrap_lower": lower, f"{name}_bootstrap_upper": upper}
        return cells | {"p_value": constant_shape_p_value(z / scale, shape, (grid[i + 1 :] - u) / scale)}

    return pd.DataFrame(threaded_map(row, range(grid.size)))


def constant_shape_p_value(z: Floats, shape: float, knots: Floats) -> float:
    """Score test against a shape that changes at each knot. Excesses and knots are in fitted scales.

    The reciprocal hazard of a GPD is linear with the shape as its slope, so each change adds a hinge to it.
    On the exponential scale, at distance ``d`` past a knot, a hinge changes the reciprocal hazard by the
    factor ``g(d) = (1 - exp(-shape d)) / shape``; score and expected information follow in closed form.
    """
    if knots.size == 0 or shape <= REGULAR_ABOVE:
        return np.nan
    starts, hazards = log1p_over(shape, np.r_[0, knots]), log1p_over(shape, z)
    score = np.zeros(starts.size + 1)
    for j, start in enumerate(starts, 1):
        d = hazards[hazards > start] - start
        g = expm1_over(-shape, d)
        score[j] = np.sum(((d - g) / shape if abs(shape) > 1e-7 else d**2 / 2) - g)
    apart = np.abs(np.subtract.outer(starts, starts))
    products = expm1_over(-shape, apart) + 2 * np.exp(-shape * apart) / (1 + 2 * shape)
    information = np.ones((score.size, score.size))
    information[1:, 1:] = np.exp(-np.maximum.outer(starts, starts)) * products / (1 + shape)
    information[0, 1:] = information[1:, 0] = np.exp(-starts) / (1 + shape)
    statistic = score @ np.linalg.lstsq(information, score)[0] / z.size
    return float(chdtrc(knots.size, statistic))
