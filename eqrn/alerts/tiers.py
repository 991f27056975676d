"""Alert tiers, such as yellow, amber and red: each is an alert threshold with its own trigger."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eqrn.alerts.frequency import LONGEST_PERIOD, SHORTEST_PERIOD, Frequency
from eqrn.alerts.verification import Hindcast, Timeline, Verification, within
from eqrn.checks import Booleans, Floats, side_sign
from eqrn.distributions import Tail
from eqrn.errors import EqrnError, EqrnWarning

# Triggers are kept for these numbers of false warnings a year, and interpolated between them.
BUDGETS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
# A level of unknown rarity has no risk ratio. It warns at this chance, about that of a ratio of 100 for the
# 3-year level of a daily series.
PLAIN_CHANCE = 0.1


@dataclass(frozen=True)
class Tier:
    """A level, how rare it is, and the risk ratio that warns of it. Only the level is always known."""

    level: float
    return_period: float = np.nan
    probability: float = np.nan  # of passing the level on an ordinary step
    ratio: float = np.nan
    name: str | None = None

    @property
    def is_rated(self) -> bool:
        """Whether the level's rarity is known."""
        return not np.isnan(self.probability)

    def trigger_chance(self, span: int = 1) -> float:
        """Return the chance of passing the level within ``span`` steps above which the tier warns."""
        return float(self.ratio * within(self.probability, span)) if self.is_rated else PLAIN_CHANCE

    def risk(self, tail: Tail, span: int = 1) -> "Risk":
        """Judge forecasts that are about ``span`` steps."""
        probability, bound = tail.exceedance_probability(self.level), tail.is_bound(self.level)
        ratio = probability / within(self.probability, span)
        return Risk(
            probability,
            ratio,
            bound,
            bound | (ratio > self.ratio if self.is_rated else probability > PLAIN_CHANCE),
        )


class Risk(NamedTuple):
    """What some forecasts say of one tier."""

    probability: Floats
    ratio: Floats
    is_bound: Booleans
    triggered: Booleans


def with_higher(warned: Sequence[Booleans]) -> list[Booleans]:
    """Let each tier, from the lowest on, also warn where a higher one does."""
    return list(np.logical_or.accumulate(np.array(warned[::-1]))[::-1])


def verified(past: Hindcast, tiers: Sequence[Tier]) -> list[Verification]:
    """Judge the warnings of each tier, from the lowest on, as they are issued together."""
    spans = [past.span(lead) for lead in past.leads]
    own = [
        past.by_lead([tier.risk(tail, span).triggered for tail, span in zip(past.tails, spans, strict=True)])
        == 1
        for tier in tiers
    ]
    return [
        Timeline(past, tier.level, tier.probability).judge(warned)
        for tier, warned in zip(tiers, with_higher(own), strict=True)
    ]


@dataclass(frozen=True)
class Ladder:
    """What the training rows say about any level, so that a saved run can warn of one without them.

    The lists have one entry for each rung, from the mildest level to the most extreme.
    """

    side: str
    levels: list[float]
    return_periods: list[float]
    probabilities: list[float]
    longest_period: float  # whose level the record can tell
    budgets: list[float]
    chances: list[list[float]]  # the forecast probability that warns, for each of the ``budgets``

    def __post_init__(self) -> None:
        # A saved run may have been edited.
        sizes = {
            len(self.levels),
            len(self.return_periods),
            len(self.probabilities),
            len(self.chances or self.levels),
        }
        if (
            len(sizes) > 1
            or len(self.levels) < 2
            or any(len(row) != len(self.budgets) for row in self.chances)
        ):
            raise ValueError("the ladder's lists differ in length")

    @classmethod
    def of(
        cls, frequency: Frequency, side: str, past: Hindcast | None, own_budgets: Sequence[float] = ()
    ) -> "Ladder | None":
        """``past`` holds out-of-sample forecasts of the training rows; without it there are no triggers."""
        rungs = frequency.rungs()
        if len(rungs) < 2:
            return None
        oriented, periods, probabilities = map(list, zip(*rungs, strict=True))
        levels = [side_sign(side) * level for level in oriented]
        budgets, chances = [], []
        if past is not None:
            budgets = sorted({*BUDGETS, *own_budgets})
            chances = [
                (Timeline(past, level, probability).triggers(budgets) * probability).tolist()
                for level, probability in zip(levels, probabilities, strict=True)
            ]
        return cls(side, levels, periods, probabilities, frequency.longest_period, budgets, chances)

    def rarity(self, level: float) -> tuple[float, float]:
        """Return a level's return period and ordinary probability, or NaN where the record cannot tell."""
        if self._within_reach(level) != level:
            period = f"{self.return_periods[-1]:g}-year"
            text = f"{level:g} is rarer than the record can tell, so it is taken as the {period} level."
            warnings.warn(f"{text} Check its unit.", EqrnWarning, stacklevel=2)
        return self._at(level, self.return_periods), self._at(level, self.probabilities)

    def level(self, period: float) -> float:
        """Return the ``period``-year level."""
        periods = np.array(self.return_periods)
        # Counted periods, which come first, need not rise. Those of the fitted rungs start at the shortest.
        first = np.flatnonzero(periods == SHORTEST_PERIOD)
        if not first.size or period > min(self.longest_period, periods[-1]):
            raise EqrnError(
                f"The training rows cannot tell the {period:g}-year level. Give warning.level too."
            )
        return float(np.interp(np.log(period), np.log(periods[first[-1] :]), self.levels[first[-1] :]))

    def chance(self, level: float, budget: float) -> float:
        """Return the probability on a step that warns of ``level`` within ``budget``, or NaN if unknown."""
        if not self.budgets:
            return np.nan
        if not self.budgets[0] <= budget <= self.budgets[-1]:
            raise EqrnError(
                f"warning.budget is {budget:g}; the run folder keeps triggers from {self.budgets[0]:g} to "
                f"{self.budgets[-1]:g} false warnings a year. Choose among those, or fit again with it."
            )
        by_rung = [np.interp(np.log(budget), np.log(self.budgets), np.log(row)) for row in self.chances]
        return self._at(level, np.exp(by_rung).tolist())

    def _within_reach(self, level: float) -> float:
        """As at a fit, a level beyond the rarest of a fitted model is taken for that one."""
        beyond = side_sign(self.side) * (level - self.levels[-1]) > 0
        return self.levels[-1] if beyond and self.return_periods[-1] == LONGEST_PERIOD else level

    def _at(self, level: float, values: list[float]) -> float:
        sign = side_sign(self.side)
        rungs = sign * np.array(self.levels)
        return float(
            np.exp(np.interp(sign * self._within_reach(level), rungs, np.log(values), np.nan, np.nan))
        )
