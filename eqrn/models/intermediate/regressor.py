"""Step 1 by any scikit-learn style quantile regressor."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eqrn.checks import Floats, Integers
from eqrn.errors import EqrnError
from eqrn.models.foreign import fit_arguments, seeded_clone
from eqrn.models.preprocessing.rows import Rows
from eqrn.models.splits import fold_labels, outside_fold

_FOLDS = 5
_LOWER_LEVELS = np.array([0.1, 0.5])
# Where the libraries keep the level, most specific first: in scikit-learn's linear model, alpha is a penalty.
_LEVEL_NAMES = ("quantile", "quantile_alpha", "default_quantiles", "q", "alpha")
_LOSS_NAMES = ("loss", "objective", "strategy")


@dataclass(frozen=True)
class FittedRegressors:
    """One regressor for each fold and level. New rows get the mean over folds."""

    levels: Floats
    anchor: int  # the level that the others may not cross
    regressors: list[list[Any]]
    history: None = None

    def predict(self, rows: Rows) -> Floats:
        """Return one column for each level."""
        flat = rows.flat()
        return np.mean([self.of_fold(fold, flat) for fold in range(len(self.regressors))], axis=0)

    def fold(self, place: int, folds: int) -> "FittedRegressors":
        """Return the step as one fold's regressors alone make it."""
        return replace(self, regressors=[self.regressors[place]])

    def of_fold(self, fold: int, flat: Floats) -> Floats:
        """Return the quantiles of one fold's regressors."""
        values = np.column_stack([np.ravel(regressor.predict(flat)) for regressor in self.regressors[fold]])
        if values.shape != (len(flat), len(self.levels)) or not np.isfinite(values).all():
            raise EqrnError("intermediate must predict one finite number for each row, and did not.")
        values = values.astype(float)
        values[:, self.anchor :] = np.maximum.accumulate(values[:, self.anchor :], axis=1)
        values[:, self.anchor :: -1] = np.minimum.accumulate(values[:, self.anchor :: -1], axis=1)
        return values


def fit_regressors(
    regressor: Any, rows: Rows, y: Floats, wanted: Floats, rng: np.random.Generator
) -> tuple[FittedRegressors, Floats, Integers]:
    """Return the fitted step, its out-of-fold quantiles and the folds.

    The level is set where the regressor has a known parameter for it. Any other is used as it is.
    """
    if not (hasattr(regressor, "fit") and hasattr(regressor, "predict")):
        raise EqrnError(
            f"intermediate is {regressor!r}; it must be a QuantileNetwork or a quantile regressor with fit "
            "and predict. To use thresholds of your own, pass them to fit as threshold=."
        )
    name = _level_parameter(regressor)
    lower = _LOWER_LEVELS[wanted[0] - 0.05 > _LOWER_LEVELS]
    levels = np.concatenate([lower, wanted]) if name else wanted[:1]
    labels, flat = fold_labels(rows, _FOLDS, rng), rows.flat()
    fitted = FittedRegressors(levels, len(lower) if name else 0, [])
    values = np.empty((len(y), len(levels)))
    for fold in range(_FOLDS):
        among = outside_fold(rows, labels, fold)
        weighted = fit_arguments("intermediate", regressor, sample_weight=rows[among].weight)
        copies = [seeded_clone(regressor, rng) for _ in levels]
        for level, copy in zip(levels, copies, strict=True):
            if name:
                copy.set_params(**{name: float(level)})
            copy.fit(flat[among], y[among], **weighted)
        fitted.regressors.append(copies)
        values[labels == fold] = fitted.of_fold(fold, flat[labels == fold])
    return fitted, values, labels


def _level_parameter(regressor: Any) -> str | None:
    parameters = regressor.get_params() if hasattr(regressor, "get_params") else {}
    for wanted in _LEVEL_NAMES:
        for name in parameters:
            prefix, joint, last = name.rpartition("__")
            if last != wanted:
                continue
            keys = [
                key for loss in _LOSS_NAMES if isinstance(parameters.get(key := prefix + joint + loss), str)
            ]
            if keys and "quantile" not in parameters[keys[0]].lower():
                raise EqrnError(
                    f"intermediate has {keys[0]}={parameters[keys[0]]!r}, so it predicts no quantile. "
                    "Give it a quantile loss."
                )
            if keys or wanted != "alpha":
                return str(name)
    # LightGBM lists its level only once it has been set.
    return "alpha" if parameters.get("objective") == "quantile" else None
