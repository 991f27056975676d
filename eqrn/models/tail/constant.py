"""Step 2 as one GPD for all rows."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from sklearn.base import BaseEstimator

from eqrn.checks import checked_bounds
from eqrn.distributions import GPD
from eqrn.distributions.losses import excess_losses
from eqrn.errors import EqrnWarning
from eqrn.models.preprocessing.rows import Quantiles, Rows, Sample
from eqrn.models.recipes import SHAPE_BOUNDS

# The upper one is that of Pasche and Engelke (2024).
_BOUNDS = (SHAPE_BOUNDS[0], 0.7)
_FINE = {"xatol": 1e-7}


class ConstantTail(BaseEstimator):
    """One GPD for all rows, by maximum likelihood: the semi-conditional model.

    Its shape stays within ``shape_bounds``, by default -0.9 and 0.7. Excesses of many scales, taken for one
    sample, look far heavier than any of them is.

    >>> from eqrn import EQRN
    >>> y = np.random.default_rng(0).exponential(size=5000)
    >>> model = EQRN(tail=ConstantTail()).fit(np.zeros((5000, 1)), y, threshold=np.log(5))
    >>> model.predict([[0.0]], 0.99, threshold=np.log(5)).round()
    array([5.])
    """

    def __init__(self, *, shape_bounds: Sequence[float] | None = None) -> None:
        self.shape_bounds = shape_bounds

    def _fit(self, sample: Sample, rng: np.random.Generator) -> "FittedConstantTail":
        low, high = _BOUNDS if self.shape_bounds is None else checked_bounds(self.shape_bounds)
        above = sample[sample.excess > 0]
        unit = float(np.median(above.excess))
        excess, censored, weights = above.excess / unit, above.censored, above.rows.weight

        def best_scale(shape: float) -> Any:
            def deviance(log_scale: float) -> float:
                losses = excess_losses(GPD(np.exp(log_scale), shape), excess, censored)
                return float(np.average(losses, weights=weights))

            # A negative shape needs a scale that puts its end point past the largest excess.
            least = np.log(max(-shape * excess.max(), excess.min() / 2))
            return minimize_scalar(
                deviance, bounds=(least, np.log(len(excess) * excess.max())), options=_FINE
            )

        shape = float(
            minimize_scalar(lambda shape: best_scale(shape).fun, bounds=(low, high), options=_FINE).x
        )
        if self.shape_bounds is None and min(shape - low, high - shape) < 1e-4:
            warnings.warn(
                f"The constant tail is held at a shape of {shape:.1f}, so one GPD may not suit these "
                "excesses. Use the default tail, or give wider shape_bounds.",
                EqrnWarning,
                stacklevel=2,
            )
        return FittedConstantTail(unit * float(np.exp(best_scale(shape).x)), shape)


@dataclass(frozen=True)
class FittedConstantTail:
    scale: float
    shape: float
    history: None = None

    def predict(self, rows: Rows, quantiles: Quantiles) -> GPD:
        """Return the distribution of each row's excess."""
        return GPD(self.scale, self.shape)
