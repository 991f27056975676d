"""Grids of candidate thresholds. Samples here are sorted, and their upper tail is the one of interest."""

import numpy as np

from eqrn.checks import Floats, Integers
from eqrn.classical.gpd import MIN_EXCESSES

_STANDARD_LEVELS = np.arange(20) / 20
_HIGH_LEVELS = np.array([0.96, 0.97, 0.98, 0.99, 0.995, 0.998, 0.999])
_HIGH_LEVEL_EXCESSES = 100
# A few distinct values fit some GPD almost perfectly, so such a candidate would win for no good reason.
MIN_DISTINCT = 5


def counts_above(x: Floats, thresholds: Floats) -> Integers:
    """The number of values strictly above each threshold."""
    return x.size - np.searchsorted(x, thresholds, side="right")


def excesses_over(x: Floats, threshold: float) -> Floats:
    """The sorted excesses."""
    return x[np.searchsorted(x, threshold, side="right") :] - threshold


def standard_grid(x: Floats) -> Floats:
    """The 0, 5, ..., 95% quantiles, and higher ones while they leave 100 excesses."""
    x = _without_floor(x)
    high = _HIGH_LEVELS[(1 - _HIGH_LEVELS) * x.size >= _HIGH_LEVEL_EXCESSES]
    return between_ties(x, np.quantile(x, np.append(_STANDARD_LEVELS, high)))


def dense_grid(x: Floats) -> Floats:
    """Every percentile, and up to 200 order statistics that crowd toward the largest."""
    x = _without_floor(x)
    counts = np.r_[np.linspace(1, x.size - 1, 100), np.geomspace(1, max(x.size - 1, 1), 200)]
    return between_ties(x, x[::-1][np.unique(counts.astype(int).clip(0, x.size - 1))])


def between_ties(x: Floats, thresholds: Floats) -> Floats:
    """Move a threshold that sits on a repeated value halfway to the next one.

    Rounded data above ``u`` stand for true values above ``u`` plus half a step, so their excesses are
    measured from there. Values that differ only by floating-point error count as equal: an excess of 1e-16
    would otherwise own the likelihood.
    """
    slack = 1e-12 * np.abs(thresholds)
    first = np.searchsorted(x, thresholds - slack, side="left")
    after = np.searchsorted(x, thresholds + slack, side="right")
    halfway = (x[np.maximum(after - 1, 0)] + x[np.minimum(after, x.size - 1)]) / 2
    return np.where(after - first > 1, halfway, np.maximum(thresholds, x[np.maximum(after - 1, 0)]))


def usable(x: Floats, thresholds: Floats) -> Floats:
    """Sorted candidates with more than 10 excesses. Of those with the same excesses, the highest stays."""
    thresholds = np.unique(thresholds)
    counts = counts_above(x, thresholds)
    keep = (counts > MIN_EXCESSES) & (counts_above(np.unique(x), thresholds) >= MIN_DISTINCT)
    return thresholds[keep & (np.diff(counts, append=0) < 0)]


def _without_floor(x: Floats) -> Floats:
    """Keep two copies of the smallest value, so that dry days do not use up the grid."""
    return x[max(int(np.searchsorted(x, x[0], side="right")) - 2, 0) :]
