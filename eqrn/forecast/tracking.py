"""Tracking: forecasts widen after too many exceedances, and narrow after too few.

It is quantile tracking (Angelopoulos, Candès and Tibshirani 2023) on the logarithm of the distance from the
median, so it is free of units and the levels of a tail stay in order.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eqrn.checks import Booleans, Floats, Integers, side_sign
from eqrn.distributions import Tail
from eqrn.distributions.tail import widest_chance
from eqrn.forecast.blend import far_scores, stretched

# After this many steps, where tracking started hardly matters.
MEMORY = 2000
# Without a companion. Tuned on simulations that do not drift, and on first halves of series that do.
_EAGER_RATE, _PATIENT_RATE, _PATIENCE = 0.04, 0.06, 1.5


class Seen(NamedTuple):
    """What followed each forecast. The times are in any one unit, and rise."""

    y: Floats
    times: Integers
    issued: Integers


@dataclass(frozen=True)
class Standing:
    """All that tracking needs to go on after some rows."""

    surplus: float
    count: int
    times: list[int]  # of the last rows counted: some later forecasts are issued before them
    levels: list[float]  # before the first of those, and after each

    def __post_init__(self) -> None:
        if len(self.levels) != len(self.times) + 1:
            raise ValueError("tracking has no level for some of its rows")


@dataclass(frozen=True)
class Tracking:
    """Counts the exceedances of one level beyond those due, and stretches the tail by that surplus."""

    rate: float  # the logarithm of the stretch that one exceedance causes
    patience: float = 0.0  # the surplus counts only beyond this many of its standard errors
    reference: float | None = None  # a forecast this wide is corrected by half
    far: float = 1.0  # the power of the stretch that the GPD's scale gets
    surplus: float = 0.0  # at the end of training
    chance: float = 0.01
    limit: float = 1.4  # of the logarithm: years of drought must not leave a river without a tail

    @classmethod
    def learn(
        cls, tail: Tail | None, seen: Seen, ahead: int, rate: float | None, fades: bool
    ) -> tuple["Tracking", Tail | None]:
        """Start from forecasts of unseen training rows, and return those as tracked.

        Without a ``rate``, they decide how eager to be. Exceedances several steps ``ahead`` come in runs and
        are known late, so each one counts for less. A river's correction ``fades`` towards its floods,
        which drift less than its quiet days; those numbers were tuned on first halves.
        """
        runs = math.sqrt(ahead)
        patient = cls(_PATIENT_RATE / runs, _PATIENCE * runs)
        if tail is None:
            return patient, None
        eager = cls((rate or _EAGER_RATE) / runs)
        if fades:
            reference = 0.3 * float(np.quantile(_centre_and_width(tail, cls.chance)[1], 0.85))
            eager = replace(eager, reference=reference, far=0.5, limit=2.0)
        levels, standing = eager.follow(tail, seen, np.ones(len(tail), dtype=bool))
        tracked = eager.applied(tail, levels)
        if rate is None and far_scores(tracked, seen.y).sum() >= far_scores(tail, seen.y).sum():
            return patient, tail
        return replace(eager, surplus=standing.surplus), tracked

    def follow(
        self, tail: Tail, seen: Seen, new: Booleans, start: Standing | None = None
    ) -> tuple[Floats, Standing]:
        """Count the ``new`` rows. Return the level in force as each row was issued, and the standing."""
        start = start or Standing(self.surplus, 0, [], [self.rate * self.surplus])
        (centre, width), sign = _centre_and_width(tail, self.chance), side_sign(tail.side)
        body = np.minimum(sign * (tail.threshold - centre), width)
        counted = np.flatnonzero(new & ~np.isnan(seen.y + width))
        times = np.concatenate([np.array(start.times, dtype=np.int64), seen.times[counted]])
        known = np.searchsorted(times, seen.issued, side="right")
        parts = sign * (seen.y - centre), body, width - body, self._gain(width), known
        rows = zip(*(part[counted].tolist() for part in parts), strict=True)
        surplus, levels = start.surplus, list(start.levels)
        for count, (distance, near, beyond, share, place) in enumerate(rows, start.count + 1):
            factor, slack = math.exp(share * levels[place]), self.patience * math.sqrt(self.chance * count)
            exceeded = distance > near * factor + beyond * factor**self.far
            most = self.limit / self.rate + slack
            surplus = min(max(surplus + exceeded - self.chance, -most), most)
            levels.append(self.rate * (surplus - min(max(surplus, -slack), slack)))
        # No later forecast is issued before the last of these was.
        past = known[counted[-1]] if len(counted) else 0
        standing = Standing(surplus, start.count + len(counted), times[past:].tolist(), levels[past:])
        return np.array(levels)[known], standing

    def applied(self, tail: Tail, levels: Floats) -> Tail:
        """Stretch each row by its level."""
        centre, width = _centre_and_width(tail, self.chance)
        factors = np.exp(self._gain(width) * levels)
        return stretched(tail, factors, centre).replace(scale=tail.scale * factors**self.far)

    def _gain(self, width: Floats) -> Floats:
        return np.ones(len(width)) if self.reference is None else self.reference / (self.reference + width)


def _centre_and_width(tail: Tail, chance: float) -> tuple[Floats, Floats]:
    """Return the median, or the quantile that is nearest to it, and the distance to the tracked level."""
    centre = tail.body[min(tail.body, key=lambda p: abs(p - 0.5))] if tail.body else tail.threshold
    reached = min(chance, widest_chance(tail))
    return centre, np.maximum(np.abs(tail.return_level(1 / reached) - centre), 1e-6 * tail.scale)
