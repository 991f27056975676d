"""A gauge's record on a regular grid, and the signatures by which a network tells one gauge from another.

Every signature is free of units and of the calendar, so that a network serves any unit and either hemisphere.
The factors and offsets were not tuned: they only bring the numbers near a mean of 0 and a spread of 1. They
belong to the feature set "rivers-1", and must never change.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eqrn.checks import Floats, Integers
from eqrn.forecast.experts.rivers.drift import Drift
from eqrn.forecast.inputs.future.climate import Foresight
from eqrn.nn.pretrained.rivers import OFFSET

AMOUNT, STATE = "amount", "state"  # kinds of covariate: one with a true zero, as rain, or without one
SEASONS = 73  # of five days

_APART = np.abs(np.arange(SEASONS)[:, None] - np.arange(SEASONS))
# Seasonal means are smoothed over some 20 days.
_SMOOTHER = np.exp(-0.5 * (np.minimum(_APART, SEASONS - _APART) / 4) ** 2)
_FEWEST_PAIRS = 20  # for a correlation


@dataclass(frozen=True)
class Gauge:
    """One row for each step of time, NaN where nothing is known."""

    values: Floats  # (columns, steps): the target, then the covariates
    seasons: Integers  # of each step
    kinds: tuple[str, ...]  # of the covariates
    ahead: tuple[int, ...] = ()  # the columns that are known up to the time that is forecast
    # For each column that a weather model forecasts: from the issue steps and the lead to its coming values.
    foreseen: Mapping[int, Callable[[Integers, int], Foresight]] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Floats, steps: Integers, seasons: Integers, kinds: tuple[str, ...]) -> "Gauge":
        """Put the rows of a table, and their seasons, at their ``steps``."""
        values = np.full((table.shape[1], steps[-1] + 1), np.nan, table.dtype)
        every = np.zeros(steps[-1] + 1, int)
        values[:, steps], every[steps] = table.T, seasons
        return cls(values, every, kinds)

    def __len__(self) -> int:
        return len(self.seasons)

    def __getitem__(self, steps: slice) -> "Gauge":
        return replace(self, values=self.values[:, steps], seasons=self.seasons[steps])

    def with_blanks(self, shares: tuple[float, float], rng: np.random.Generator) -> "Gauge":
        """Return a copy that lacks some values of its covariates, a share between the two given."""
        blank = rng.uniform(size=self.values.shape) < rng.uniform(*shares)
        blank[0] = False
        return replace(self, values=np.where(blank, np.nan, self.values))


@dataclass(frozen=True)
class Signatures:
    """What a record says of its gauge: its scales, its hydrological signatures and its seasons."""

    centres: Floats
    scales: Floats  # 0 for a column that the gauge lacks
    high: float  # the target's 0.99 and 0.998 quantiles, over its mean
    top: float
    statistics: Floats
    seasonal: Floats  # (features, seasons)
    drift: Drift | None = None  # None in a model of format 8 or older

    @classmethod
    def of(cls, gauge: Gauge) -> "Signatures":
        """The target must be positive somewhere."""
        states = np.array([False, *(kind == STATE for kind in gauge.kinds)])
        means = np.array([known_mean(column) for column in gauge.values])
        spreads = np.sqrt([known_mean(column) for column in (gauge.values - means[:, None]) ** 2])
        scales = np.where(spreads > 1e-9 * np.abs(means), np.where(states, spreads, means.clip(0)), 0.0)
        bare = cls(np.where(states, means, 0.0), scales, 1.0, 1.0, np.empty(0), np.empty(0))
        scaled = bare.scaled(gauge).values
        high, top = quantiles(scaled[0], [0.99, 0.998]).clip(1).tolist()
        return replace(
            bare,
            high=high,
            top=top,
            statistics=_statistics(scaled, gauge.kinds),
            seasonal=_seasonal(scaled, gauge),
            drift=Drift.of(scaled[0], by_kind(scaled, gauge.kinds)[0], high, top),
        )

    def scaled(self, gauge: Gauge) -> Gauge:
        """Return amounts over their means, and states in standard deviations."""
        scaled = (gauge.values - self.centres[:, None]) / np.where(self.scales, self.scales, np.nan)[:, None]
        for column, kind in zip(scaled, (AMOUNT, *gauge.kinds), strict=True):
            # A state beyond four standard deviations is more likely a faulty reading than weather.
            np.clip(column, *((0, None) if kind == AMOUNT else (-4, 4)), out=column)
        return replace(gauge, values=scaled)


def seasons_of(times: pd.DatetimeIndex | None, rows: int) -> Integers:
    """Number the times of the year. Rows without times all share one."""
    return (
        np.zeros(rows, int)
        if times is None
        else np.minimum((times.day_of_year.to_numpy() - 1) // 5, SEASONS - 1)
    )


def lagged(values: Floats, steps: int) -> Floats:
    """Return the values of ``steps`` steps before, or after if that is negative."""
    result, count = np.full_like(values, np.nan), max(len(values) - abs(steps), 0)
    if steps >= 0:
        result[len(values) - count :] = values[:count]
    else:
        result[:count] = values[len(values) - count :]
    return result


def quantiles(values: Floats, levels: list[float]) -> Floats:
    """Return order statistics of the known values, or zeros if there are none."""
    known = np.sort(values[~np.isnan(values)])
    return known[(np.array(levels) * (len(known) - 1)).astype(int)] if len(known) else np.zeros(len(levels))


def magnified(change: Floats) -> Floats:
    """Stretch a change in the logarithm, so that 1% on a large river shows beside 500% on a small one."""
    return np.arcsinh(change / 0.03) / 2


def correlation(a: Floats, b: Floats) -> float:
    """Return the correlation of the pairs that are known, or 0 if they are too few."""
    known = ~np.isnan(a + b)
    if np.count_nonzero(known) < _FEWEST_PAIRS:
        return 0.0
    a, b = a[known], b[known]
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / np.sqrt((a @ a) * (b @ b) + 1e-12))


def known_mean(values: Floats) -> float:
    """Return the mean of the known values, or 0 if there are none."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else 0.0


def seasonal_means(values: Floats, seasons: Integers, prior: int = 10) -> Floats:
    """Return a smooth mean for each season, which starts from ``prior`` rows of the overall mean."""
    known = ~np.isnan(values)
    sums, counts = (_SMOOTHER @ np.bincount(seasons[known], w, SEASONS) for w in (values[known], None))
    return (sums + prior * known_mean(values)) / (counts + prior)


def _statistics(scaled: Floats, kinds: tuple[str, ...]) -> Floats:
    """How high and how fast the target moves, and how soon and how closely it follows each covariate."""
    flow, logs = scaled[0], np.log(scaled[0] + OFFSET)
    change, rise = logs - lagged(logs, 1), np.maximum(flow - lagged(flow, 1), 0)
    duration = quantiles(logs, [0.05, 0.25, 0.5, 0.75, 0.9, 0.99, 0.998])
    high, known = lagged(logs, 1) >= duration[4], flow[~np.isnan(flow)]
    found = [
        *(duration / 2 + [1, 0.7, 0.4, 0, -0.4, -1, -1.3]),
        3 * np.sqrt(known_mean(1.0 * (known < OFFSET / 10))),
        *magnified(quantiles(change, [0.02, 0.25, 0.75, 0.9, 0.99])),
        *magnified(quantiles(change[high], [0.1, 0.5, 0.9, 0.98])),
        np.log(known_mean(rise) + 0.001) / 2 + 1,
        *np.log(quantiles(rise, [0.99, 0.998, 0.9995]) + OFFSET) / 2,
        np.log(known_mean(rise**2) + 1e-5) / 4,
        np.log(known_mean(rise**3) / (known_mean(rise**2) + 1e-6) + OFFSET) / 2 - 0.7,
        quantiles(logs, [1.0])[0] / 2 - 1.5,
        2 * correlation(change, lagged(change, 1)),
        2 * correlation(change[high], lagged(change, 1)[high]),
        2 * correlation(np.sqrt(rise), lagged(np.sqrt(rise), 1)),
        correlation(logs, lagged(logs, 30)),
        np.log((len(known) + 1) / 3000) / 2,
    ]
    amounts, states = by_kind(scaled, kinds)
    for amount in amounts:
        damped = np.arcsinh(amount)
        found += [3 * correlation(rise, lagged(amount, lag)) for lag in (-1, 0, 1, 2, 3)]
        found += [3 * correlation(change, lagged(damped, lag)) for lag in (0, 1, 2)]
        found += [2 * correlation(amount, lagged(amount, 1)), np.log1p(known_mean(amount**2)) - 1.8]
        found += list(np.log1p(quantiles(amount, [0.99, 0.999])) - [2, 2.5])
        found.append(2 * known_mean((amount[~np.isnan(amount)] > 0.3).astype(float)))
        for state in states[:1]:
            # Where winter's rain is snow, the river does not answer it.
            low = state < -0.8
            found += [3 * correlation(change[low], (damped + lagged(damped, 1))[low])]
            found += [2 * correlation(damped, state)]
    for state in states:
        found += [5 * correlation(change, lagged(state, lag) - lagged(state, lag + 3)) for lag in (0, 1)]
        found.append(2 * correlation(logs, state))
    return np.array(found)


def _seasonal(scaled: Floats, gauge: Gauge) -> Floats:
    """The gauge's own seasonal means and their slopes, which stand in for the date."""

    def means(values: Floats) -> Floats:
        return seasonal_means(values, gauge.seasons)

    flow, (amounts, states) = scaled[0], by_kind(scaled, gauge.kinds)
    smooth = np.array([means(column) for column in (np.log(flow + OFFSET) / 2, *states)])
    slopes = 3 * (np.roll(smooth, -3, axis=1) - np.roll(smooth, 3, axis=1))
    sizes = [np.log(means(column) + 0.05) for column in (flow, *amounts)]
    rises = np.log(means(np.sqrt(np.maximum(flow - lagged(flow, 1), 0))) + 0.02) + 1.5
    return np.vstack([smooth, slopes, *sizes, rises])


def by_kind(scaled: Floats, kinds: tuple[str, ...]) -> tuple[list[Floats], list[Floats]]:
    """Return the covariates that are amounts, and those that are states."""
    columns = list(zip(scaled[1:], kinds, strict=True))
    return [c for c, kind in columns if kind == AMOUNT], [c for c, kind in columns if kind == STATE]
