"""Drift: the forecasts have lately been exceeded too often, so the model should be fitted again."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

# Short spans show a sudden change soon, and the longest a slight one. They are in steps.
_SPANS = (365, 90, 30)
# The chance that one span objects to right forecasts, on a given step. Within the first halves of ten
# rivers, this was the largest of four that kept the notice to 3% of sound days.
_SIGNIFICANCE = 0.015


@dataclass(frozen=True)
class Drift:
    """A quantile that is exceeded with this ``chance`` was exceeded ``seen`` times in the last ``steps``."""

    steps: int
    seen: int
    chance: float

    @property
    def expected(self) -> float:
        return self.steps * self.chance


def drift(ages: Sequence[float], chance: float, lead: int) -> Drift | None:
    """Test the exceedances that came ``ages`` steps ago, the oldest first, by a binomial test.

    Forecasts of several steps ahead fail together, so exceedances less than ``lead`` steps apart count once.
    """
    separate = np.array(ages)[np.abs(np.diff(ages, prepend=np.inf)) > lead - 0.5]
    for steps in _SPANS:
        if (seen := int(np.sum((separate >= 0) & (separate < steps)))) >= _too_many(steps, chance):
            return Drift(steps, seen, chance)
    return None


@cache
def _too_many(steps: int, chance: float) -> int:
    """Return the least count that is significant. A daily job does without importing SciPy's statistics."""
    counts = np.arange(steps)
    ratios = (steps - counts) / (counts + 1) * chance / (1 - chance)
    at_most = np.cumsum((1 - chance) ** steps * np.cumprod([1.0, *ratios]))
    return int(np.searchsorted(at_most, 1 - _SIGNIFICANCE)) + 1
