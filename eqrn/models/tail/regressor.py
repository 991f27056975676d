"""Step 2 by a tail model from elsewhere."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eqrn.checks import Floats
from eqrn.distributions import GPD
from eqrn.errors import EqrnError
from eqrn.models.foreign import fit_arguments, seeded_clone
from eqrn.models.preprocessing.rows import Quantiles, Rows, Sample


@dataclass(frozen=True)
class FittedTailRegressor:
    """An estimator with ``fit(X, excess)`` and ``predict(X) -> GPD``; the last column is the threshold."""

    estimator: Any
    history: None = None

    def predict(self, rows: Rows, quantiles: Quantiles) -> GPD:
        """Return the distribution of each row's excess."""
        result = self.estimator.predict(_design(rows, quantiles))
        if not isinstance(result, GPD):
            raise EqrnError(f"tail's predict returned a {type(result).__name__}; it must return an eqrn.GPD.")
        return result


def fit_tail_regressor(estimator: Any, sample: Sample, rng: np.random.Generator) -> FittedTailRegressor:
    """Fit a copy of ``estimator`` on the rows above their threshold."""
    if not (hasattr(estimator, "fit") and hasattr(estimator, "predict")):
        raise EqrnError(
            f"tail is {estimator!r}; it must be a TailNetwork, a ConstantTail, or an estimator with "
            "fit(X, excess) and a predict(X) that returns an eqrn.GPD."
        )
    above, copy = sample[sample.excess > 0], seeded_clone(estimator, rng)
    further = fit_arguments("tail", copy, sample_weight=above.rows.weight, censored=above.censored)
    copy.fit(_design(above.rows, above.quantiles), above.excess, **further)
    return FittedTailRegressor(copy)


def _design(rows: Rows, quantiles: Quantiles) -> Floats:
    return np.column_stack([rows.flat(), quantiles.threshold])
