"""What step 2 reads from step 1's quantiles."""

from dataclasses import dataclass, replace

import numpy as np

from eqrn.checks import Floats
from eqrn.models.preprocessing.rows import Quantiles
from eqrn.models.preprocessing.scaling import Warp

# With this many of step 1's levels, their distances tell how wide and how skewed a forecast is.
MANY_LEVELS = 5


@dataclass(frozen=True)
class Guide:
    """Standardised features of step 1's quantiles: how high, how wide and how skewed a forecast is."""

    warp: Warp  # of the response
    tiny: float  # keeps the logarithm of a tie finite
    centre: Floats
    spread: Floats
    limits: Floats  # an effect is not carried beyond the range in which it was seen
    many_levels: int = MANY_LEVELS

    @classmethod
    def learn(cls, quantiles: Quantiles, y: Floats) -> "Guide":
        tiny = 0.01 * np.median(np.ptp(quantiles.values, axis=1)) or 0.01 * np.ptp(quantiles.values) or 1.0
        everything = np.array([-np.inf, np.inf])
        unscaled = cls(Warp.learn(y), float(tiny), np.zeros(1), np.ones(1), everything)
        features = unscaled.features(quantiles)
        spread = np.where(np.ptp(features, axis=0) > 0, features.std(axis=0), np.inf)
        limits = np.array([features.min(axis=0), features.max(axis=0)])
        return replace(unscaled, centre=features.mean(axis=0), spread=spread, limits=limits)

    def features(self, quantiles: Quantiles) -> Floats:
        values, columns = quantiles.values, [self.warp.logarithmic(quantiles.threshold)]
        if values.shape[1] >= self.many_levels:
            upper = values[:, -1] - values[:, -3] + self.tiny
            middle = values[:, -3] - values[:, (values.shape[1] - 3) // 2] + self.tiny
            # At the usual levels 0.5, 0.9 and 0.98, the second is Pickands' estimate of the row's shape.
            columns += [np.log(upper / self.tiny), np.log(upper / middle)]
        return (np.column_stack(columns).clip(*self.limits) - self.centre) / self.spread

    def headroom(self, quantiles: Quantiles) -> Floats:
        """Return 1 for a low forecast of a skewed response, falling to 0 among its largest values.

        A low river can rise a hundredfold overnight, which takes a large shape; one in flood cannot.
        """
        if not self.warp.knee:
            return np.zeros(len(quantiles.values))
        return 1 / (1 + np.maximum(quantiles.values[:, -1] - self.warp.origin, 0) / (self.warp.top))
