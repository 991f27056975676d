"""Repeated values of the response: those that rounding makes, and real piles at its ends."""

import numpy as np

from eqrn.checks import Booleans, Floats

# How many distinct values away a rounding step is looked for: past the tenths between whole numbers.
_NEIGHBOURS = 12


def piled_ends(y: Floats) -> tuple[float, float]:
    """Return the ends at which the response piles up, such as a dry river's 0. No quantile lies past them."""
    many = max(5, 0.01 * len(y))
    low, high = float(y.min()), float(y.max())
    return low if np.sum(y == low) >= many else -np.inf, high if np.sum(y == high) >= many else np.inf


def off_the_pile(y: Floats, quantile: Floats) -> Booleans:
    """Mark the rows by which a quantile's level can be judged.

    Where the response is sure to be at a pile, no quantile is exceeded as often as its level says. So the
    rows whose forecasts are nearest to the pile are left out, as many as the pile holds.
    """
    low, high = piled_ends(y)
    lowest, highest = np.quantile(quantile, [np.mean(y == low), 1 - np.mean(y == high)], method="nearest")
    return (quantile >= lowest) & (quantile <= highest)


def without_ties(y: Floats, rng: np.random.Generator) -> Floats:
    """Spread repeated values evenly over the step to which they were rounded.

    A threshold otherwise settles just under a repeated value, and its many tiny excesses pass for a very
    narrow tail. The step is the distance to the nearest other value that repeats at least a tenth as often.
    """
    values, place, counts = np.unique(y, return_inverse=True, return_counts=True)
    steps = np.full(len(values), np.inf)
    for shift in range(1, min(_NEIGHBOURS, len(values))):
        distance = values[shift:] - values[:-shift]
        for own, other in (
            (slice(shift, None), slice(None, -shift)),
            (slice(None, -shift), slice(shift, None)),
        ):
            steps[own] = np.minimum(steps[own], np.where(10 * counts[other] >= counts[own], distance, np.inf))
    steps[(counts < 3) | np.isinf(steps) | np.isin(values, piled_ends(y))] = 0
    return y + steps[place] * rng.uniform(-0.5, 0.5, len(y))
