"""Censored responses in step 1, whose quantiles can lie beyond a row's limit.

Each censored value is replaced by a draw beyond its limit, so that any quantile regressor can be step 1. That
spreads its weight to the right, as Efron (1967) and Portnoy (2003) do. Step 2 does not see the draws.
"""

import numpy as np

from eqrn.checks import Booleans, Floats
from eqrn.distributions.losses import survival_curve
from eqrn.errors import TooFewRows
from eqrn.models.intermediate.start import median_slopes
from eqrn.models.level import FEWEST_EXCESSES
from eqrn.models.preprocessing.rows import Rows
from eqrn.models.preprocessing.scaling import Scaling, Warp

_MOST_ROWS = 20_000
# The second regression sees the draws of the first, as in Buckley and James (1979).
_ROUNDS = 2


def completed(rows: Rows, y: Floats, censored: Booleans, rng: np.random.Generator) -> Floats:
    """Return ``y`` with draws for its censored values: a linear median, plus a large enough residual."""
    if len(np.unique(y[~censored])) < 3 * FEWEST_EXCESSES:
        raise TooFewRows(
            f"censored marks {censored.sum()} of {len(y)} rows, and the others have under "
            f"{3 * FEWEST_EXCESSES} distinct values. It must be true only where a value was cut at a limit."
        )
    warp, step = Warp.learn(y), len(y) // _MOST_ROWS + 1
    x = np.column_stack(
        [np.empty((len(y), 0)), *Scaling.learn(rows, warped=True, derived=False).newest(rows)]
    )
    target = drawn = warp.logarithmic(y)
    for _ in range(_ROUNDS):
        residual = target - x @ median_slopes(x[::step], drawn[::step])
        drawn = target.copy()
        drawn[censored] += _further(residual, censored, rows.weight, rng)
    return np.where(censored, warp.exponential(drawn), y)


def _further(residual: Floats, censored: Booleans, weight: Floats | None, rng: np.random.Generator) -> Floats:
    """Draw how far each censored residual goes on. Past the last few that ended, the tail is exponential."""
    values, beyond = survival_curve(residual, ~censored, weight)
    values, hazards = values[:-FEWEST_EXCESSES], -np.log(beyond[:-FEWEST_EXCESSES])
    span = min(1.0, hazards[-1] / 2)
    slope = (values[-1] - np.interp(hazards[-1] - span, hazards, values)) / span
    start = residual[censored]
    hazard = np.interp(start, values, hazards) + np.maximum(start - values[-1], 0) / slope
    hazard += rng.standard_exponential(len(start))
    return np.maximum(
        np.interp(hazard, hazards, values) + slope * np.maximum(hazard - hazards[-1], 0) - start, 0
    )
