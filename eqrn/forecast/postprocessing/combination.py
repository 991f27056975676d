"""Step 2 of a forecast: the tails of any number of experts as one.

The first expert knows how such series behave beyond the record. The last is usually the local model, which
knows this series, and its other columns, as far as the record reaches.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from eqrn.checks import Floats, side_sign
from eqrn.distributions import Tail
from eqrn.distributions.gpd import expm1_over
from eqrn.distributions.mixture import gpd_through
from eqrn.distributions.tail import widest_chance
from eqrn.forecast.experts.base import Prior

# The second tail has half its weight where this many training rows had a higher threshold. Tuned on rivers.
_HALF_SUPPORT = 30.0
_SUPPORT_POINTS = 200  # at which that fading is saved
_BLOCKS = 40  # the stretches of time whose scores give the weight's standard error
_HAZARD = np.log(10.0)  # GPDs are joined at a tenth and a hundredth of the threshold's probability


@dataclass(frozen=True)
class Combination:
    """Each expert but the last is blended with the combination of all those after it."""

    blends: list["Blend"] = field(default_factory=list)

    @classmethod
    def learn(
        cls, tails: Sequence[Tail], y: Floats, priors: Sequence[Prior], first: int = 0
    ) -> tuple["Combination", Tail]:
        """Choose the weights on out-of-fold ``tails`` from row ``first`` on, and return all rows combined."""
        blends, rest, judged = [], tails[-1], slice(min(first, len(y) // 2), None)
        for tail, prior in zip(tails[-2::-1], priors[-2::-1], strict=True):
            blends.append(Blend.learn(tail[judged], rest[judged], y[judged], prior))
            rest = blends[-1].tail(tail, rest)
        return cls(blends[::-1]), rest

    @property
    def weights(self) -> list[float]:
        """The share of each expert on an ordinary row."""
        left = np.cumprod([1.0, *(blend.weight for blend in self.blends)])
        return (left - np.append(left[1:], 0)).tolist()

    @property
    def in_use(self) -> int:
        """The number of experts up to the last that has any weight."""
        return next((n for n, blend in enumerate(self.blends, 1) if not blend.weight), len(self.blends) + 1)

    def tail(self, tails: Sequence[Tail]) -> Tail:
        """Combine the tails of the experts that are `in_use`."""
        rest = tails[-1]
        for blend, tail in reversed(list(zip(self.blends, tails[:-1], strict=False))):
            rest = blend.tail(tail, rest)
        return rest


@dataclass(frozen=True)
class Blend:
    """A weighted mean of two tails' quantiles, in which the second's weight fades where the record ends."""

    weight: float  # of the second, on an ordinary row
    informed: bool  # the second has inputs that the first lacks, so a higher forecast of its own never fades
    thresholds: Floats  # of the first on training rows, rising
    support: Floats  # the share of the weight that is left at each

    @classmethod
    def learn(cls, first: Tail, second: Tail, y: Floats, prior: Prior) -> "Blend":
        """Choose the weight on forecasts of unseen rows. ``prior`` is about the first tail's.

        A parabola in the weight is fitted to the score of each stretch of time. Their sum has the best
        weight, their scatter its error, and the prior decides as far as a few floods cannot.
        """
        ordered = np.sort(side_sign(first.side) * first.threshold)
        higher = np.unique(np.geomspace(1, len(ordered), _SUPPORT_POINTS).astype(int))[::-1] - 1
        fading = prior.others_see_more, ordered[-1 - higher], higher / (higher + _HALF_SUPPORT)
        starts = np.linspace(0, len(y), _BLOCKS, endpoint=False).astype(int)
        none, half, whole = (
            np.add.reduceat(far_scores(cls(weight, *fading).tail(first, second), y), starts)
            for weight in (0.0, 0.5, 1.0)
        )
        curves, slopes = 4 * (none - 2 * half + whole), whole - none
        # Where one part is far better, the score falls in a straight line, which has no lowest point.
        mean, spread = 1 - prior.weight, prior.spread
        curve = max(curves.sum(), abs(slopes.sum()))
        if curve > 0 and spread:
            best = 0.5 - slopes.sum() / curve
            errors = slopes + curves * (np.clip(best, 0, 1) - 0.5)
            mean += (best - mean) * spread**2 / (spread**2 + errors @ errors / curve**2)
        return cls(float(np.clip(mean, 0, 1)), *fading)

    def tail(self, first: Tail, second: Tail) -> Tail:
        """Return the joined tail, on the levels of the first."""
        sign, chance = side_sign(first.side), float(np.max(first.probability))
        chances = np.array([*first.body, chance, chance / 10, chance / 100])
        covered = chances <= widest_chance(second) * (1 + 1e-9)
        of_first, of_second = (sign * tail.return_level(1 / chances[covered]).T for tail in (first, second))
        share = np.interp(sign * first.threshold, self.thresholds, self.support)
        weight = self.weight * (
            np.where(of_second[-3] > of_first[-3], 1.0, share) if self.informed else share
        )
        knots = sign * np.array([*first.body.values(), first.threshold])
        knots[covered[:-2]] += weight * (of_second - of_first)[:-2]
        knots = np.minimum.accumulate(knots[::-1])[::-1]
        # The steps beyond the threshold are joined by their geometric mean, which one wild shape cannot lead.
        # A record says less of them than of the threshold, so there its weight is squared.
        least = 1e-3 * first.scale * expm1_over(first.shape, _HAZARD)
        steps = [np.maximum(np.diff(values[-3:], axis=0), least) for values in (of_first, of_second)]
        near, far = steps[0] * (steps[1] / steps[0]) ** (weight**2)
        excess = gpd_through(near, far, _HAZARD, (-0.9, 0.98))
        body = dict(zip(first.body, sign * knots[:-1], strict=True))
        return first.replace(threshold=sign * knots[-1], scale=excess.scale, shape=excess.shape, body=body)


def far_scores(tail: Tail, y: Floats) -> Floats:
    """Return each row's quantile scores at 0.99 and 0.999, weighted so that both count about alike."""
    chances = np.array([0.01, 0.001])
    beyond = side_sign(tail.side) * (y[:, None] - tail.return_level(1 / chances))
    return (np.maximum(beyond, 0) / chances - beyond) @ [1, 0.5]
