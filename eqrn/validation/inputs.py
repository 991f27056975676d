"""Line up observations with their forecasts, for every score and test."""

import numpy as np
from numpy.typing import ArrayLike

from eqrn.checks import Booleans, Floats, as_floats, probabilities, row_marks, row_weights
from eqrn.distributions import Tail
from eqrn.errors import EqrnError


def one_probability(name: str, value: ArrayLike) -> float:
    """Return a single number strictly between 0 and 1."""
    array = probabilities(name, value)
    if array.size != 1:
        raise EqrnError(f"{name} has {array.size} entries; it must be one number, such as 0.99.")
    return float(array.item())


def level_list(levels: ArrayLike) -> Floats:
    """Return one level or several as a vector."""
    array = np.atleast_1d(probabilities("level", levels))
    if array.ndim != 1 or array.size == 0:
        raise EqrnError(f"level has shape {array.shape}; it must be one number or a list of them.")
    return array


def exceedance_chance(level: ArrayLike) -> Floats:
    """Return the probability beyond a quantile: above it from level 0.5 up, and under it otherwise."""
    levels = np.asarray(level, dtype=float)
    return np.minimum(levels, 1 - levels)


def observations(observed: ArrayLike) -> Floats:
    """Return one column of observations, which may be missing but not infinite."""
    y = as_floats("observed", observed)
    y = y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y
    if y.ndim != 1:
        raise EqrnError(f"observed has shape {y.shape}; it must be one column of numbers.")
    if np.isinf(y).any():
        raise EqrnError(f"observed is infinite at position {np.isinf(y).argmax()}. Mark it as missing (NaN).")
    return y


def quantile_columns(name: str, quantiles: ArrayLike, rows: int, levels: int) -> Floats:
    """Return one row per observation and one column per level. A single row serves for all."""
    q = as_floats(name, quantiles)
    given = q.shape
    if q.ndim < 2:
        q = q.reshape(-1, 1) if levels == 1 else q.reshape(1, -1)
    if q.ndim != 2 or q.shape[1] != levels or q.shape[0] not in (1, rows):
        raise EqrnError(
            f"{name} has shape {given}; for {rows} observations and {levels} quantile "
            f"level{'s' * (levels > 1)} it must have shape ({rows}, {levels}), or hold one value for each."
        )
    return np.broadcast_to(q, (rows, levels))


def paired(observed: ArrayLike, quantiles: ArrayLike, levels: Floats) -> tuple[Floats, Floats]:
    """Return the rows that have both an observation and forecasts."""
    y = observations(observed)
    q = quantile_columns("quantiles", quantiles, y.size, levels.size)
    known = _some(~np.isnan(y) & ~np.isnan(q).any(axis=1))
    return y[known], q[known]


def counted_rows(
    observed: ArrayLike,
    quantiles: ArrayLike,
    levels: Floats,
    sample_weight: ArrayLike | None = None,
    censored: ArrayLike | None = None,
) -> tuple[Floats, Floats | None, Booleans | None]:
    """Return the observations with NaN on the rows that do not count, and the others' weights and marks."""
    y = observations(observed)
    forecast = ~np.isnan(quantile_columns("quantiles", quantiles, y.size, levels.size)).any(axis=1)
    weights, marks = row_weights(sample_weight, y.size), row_marks("censored", censored, y.size)
    counts = ~np.isnan(y) & forecast & (True if weights is None else weights > 0)
    return (
        np.where(counts, y, np.nan),
        None if weights is None else weights[counts],
        None if marks is None else marks[counts],
    )


def paired_tail(observed: ArrayLike, tail: Tail) -> tuple[Floats, Tail]:
    """Return the rows that have both an observation and a tail. A single tail serves for all."""
    y = observations(observed)
    if not isinstance(tail, Tail):
        raise EqrnError(f"tail is a {type(tail).__name__}; it must be a Tail. Pass model.predict_tail(X).")
    if tail.threshold.ndim == 0:
        tail = tail.replace(threshold=np.full(y.size, tail.threshold))
    if len(tail) != y.size:
        raise EqrnError(
            f"observed has {y.size} values and tail has {len(tail)} rows; they must match. For a series, "
            "pass frame[target].reindex(tail.index)."
        )
    known = _some(~np.isnan(y) & ~np.isnan(tail.threshold))
    return y[known], tail[known]


def _some(known: np.ndarray) -> np.ndarray:
    if not known.any():
        raise EqrnError(f"None of the {known.size} rows has both an observation and a forecast to score.")
    return known
