"""Exponentially weighted sums and means.

SciPy's `lfilter` gives the same sums, but its import would double the time of a daily job.
"""

import math
from functools import lru_cache

import numpy as np

from eqrn.checks import Floats, Integers

_BLOCK = 256  # steps summed at once; few enough that no power of the decay underflows
_SPANS_REMEMBERED = 50  # The weight of an older value is far below rounding.


def weighted_sums(values: Floats, kept: float) -> Floats:
    """Return ``s[t] = kept * s[t - 1] + values[t]``, for ``kept`` from 0.2 to 1."""
    powers = _powers(kept)
    blocks = np.zeros((len(values) // _BLOCK + 1, _BLOCK))
    blocks.ravel()[: len(values)] = values
    sums, carried = np.cumsum(blocks / powers, axis=1), [0.0]
    for total in sums[:-1, -1].tolist():
        carried.append((carried[-1] + total) * kept**_BLOCK)
    return ((sums + np.array(carried)[:, None]) * powers).ravel()[: len(values)]


def ewma(values: Floats, span: int, steps: Integers) -> Floats:
    """Return the exponentially weighted mean of the values that are known, up to each of the ``steps``."""
    values, steps = _remembered(values, span, steps)
    sums = weighted_sums(np.where(np.isnan(values), 0, values) / span, 1 - 1 / span)
    return sums[steps] / (known_share(values, span, steps) + 1e-9)


def known_share(values: Floats, span: int, steps: Integers) -> Floats:
    """Return how much of the weight of an `ewma` lies on known values."""
    values, steps = _remembered(values, span, steps)
    known = ~np.isnan(values)
    if known.all():
        return -np.expm1((steps + 1) * math.log1p(-1 / span))
    return weighted_sums(known / span, 1 - 1 / span)[steps]


def _remembered(values: Floats, span: int, steps: Integers) -> tuple[Floats, Integers]:
    first = max(int(steps.min(initial=len(values))) - _SPANS_REMEMBERED * span, 0)
    return values[first:], steps - first


@lru_cache(maxsize=16)
def _powers(kept: float) -> Floats:
    return np.asarray(kept ** np.arange(_BLOCK), dtype=np.float64)
