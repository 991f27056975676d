"""Whether forecasts are exceeded as often, and by as much, as they say.

The observation comes first. Rows whose observation or forecast is missing are left out. A level under 0.5
belongs to the lower tail, where "exceed" means "fall below".
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import gammaln, xlogy

from eqrn.checks import Booleans, Floats, as_floats, generator, side_sign
from eqrn.distributions import Tail
from eqrn.distributions.losses import effective_weights
from eqrn.errors import EqrnError
from eqrn.validation.exposure import TOP_ROWS, Outcomes, Tally
from eqrn.validation.inputs import (
    counted_rows,
    exceedance_chance,
    level_list,
    one_probability,
    paired,
    paired_tail,
)

_TIE = 1e-9  # Outcomes whose statistic differs only by rounding are equally extreme.
_CHI_SQUARED_FROM = 50  # Expected pairs of successive exceedances, from which the limit law is accurate.
_SIMULATIONS, _POOL = 1999, 100_000


@dataclass(frozen=True)
class Backtest:
    """A test's statistic, and the probability of one as extreme if the forecasts are right."""

    statistic: float
    p_value: float


@dataclass(frozen=True, eq=False)
class TailCalibration:
    """Exceedances of a value, ``seen`` and ``expected``, and how far into its forecast tail each went.

    ``positions`` is uniform on (0, 1) for right forecasts; ``p_value`` is its Kolmogorov-Smirnov test.
    ``rows`` counts the rows that could be used.
    """

    seen: int
    expected: float
    p_value: float
    rows: int
    positions: Floats = field(repr=False)

    @property
    def ratio(self) -> float:
        """Seen over expected: 1 for right forecasts."""
        return self.seen / self.expected if self.expected else (np.inf if self.seen else np.nan)


def exceeded(observed: ArrayLike, quantiles: ArrayLike, level: ArrayLike) -> Booleans:
    """Mark the observations beyond their forecast, one column a level."""
    levels = level_list(level)
    y, q = paired(observed, quantiles, levels)
    return np.where(levels >= 0.5, y[:, None] > q, y[:, None] < q)


def exceedance_counts(
    observed: ArrayLike,
    quantiles: ArrayLike,
    level: ArrayLike,
    confidence: float = 0.95,
    *,
    sample_weight: ArrayLike | None = None,
    censored: ArrayLike | None = None,
) -> pd.DataFrame:
    """Return ``level``, ``seen``, ``expected`` and the binomial range ``low`` to ``high``, a row a level.

    ``seen`` always counts rows. With weights, ``expected`` makes their ratio the weighted one. With censoring
    it leaves out what the limits hide, which takes them to be unrelated to the risk.

    >>> exceedance_counts(np.arange(1000.0), 979.0, 0.99).to_dict("records")
    [{'level': 0.99, 'seen': 20, 'expected': 10.0, 'low': 4, 'high': 17}]
    """
    known = {"sample_weight": sample_weight, "censored": censored}
    outcomes = Outcomes.of_quantiles(observed, quantiles, level_list(level), **known)
    return outcomes.table(one_probability("confidence", confidence))


def kupiec_test(
    observed: ArrayLike,
    quantiles: ArrayLike,
    level: float,
    *,
    sample_weight: ArrayLike | None = None,
    censored: ArrayLike | None = None,
) -> Backtest:
    """Test the number of exceedances by its binomial likelihood ratio (Kupiec 1995).

    The p-value is exact, since the usual chi-squared limit fails when few exceedances are expected. Weights
    and censoring count as in `exceedance_counts`.

    >>> round(kupiec_test(np.arange(1000.0), 979.0, 0.99).statistic, 2)
    7.83
    """
    levels = np.array([one_probability("level", level)])
    known = {"sample_weight": sample_weight, "censored": censored}
    return coverage_test(Outcomes.of_quantiles(observed, quantiles, levels, **known).tally(0))


def coverage_test(tally: Tally) -> Backtest:
    """Return Kupiec's test of exceedances that have been counted."""
    seen = round(tally.hits.sum() / tally.size)
    n = max(round(tally.rows / tally.size), seen)
    counts = np.arange(n + 1)
    ratios = _coverage_ratio(counts, n, tally.chance)
    return _exact(ratios[seen], ratios, stats.binom.pmf(counts, n, tally.chance))


def christoffersen_test(
    observed: ArrayLike, quantiles: ArrayLike, level: float, coverage: bool = False
) -> Backtest:
    """Test that an exceedance does not make the next one more or less likely (Christoffersen 1998).

    The statistic is the likelihood ratio of a Markov chain against independence. With ``coverage``, Kupiec's
    is added, which tests conditional coverage. The p-value is exact, and from the chi-squared limit only
    where that is accurate. Rows must be in time order, and forecasts one step ahead.

    >>> christoffersen_test(np.arange(1000.0), 989.0, 0.99).p_value < 1e-6
    True
    """
    hits, chance = _hits(observed, quantiles, level)
    n, seen = hits.size, int(hits.sum())

    def ratio(count: Any, pairs: Any, first: Any, last: Any) -> Floats:
        return _markov_ratio(n, count, pairs, first, last) + coverage * _coverage_ratio(count, n, chance)

    statistic = ratio(seen, np.sum(hits[1:] & hits[:-1]), int(hits[0]), int(hits[-1]))
    if n * (chance if coverage else seen / n) ** 2 > _CHI_SQUARED_FROM:
        return Backtest(float(statistic), float(stats.chi2.sf(statistic, 1 + coverage)))
    # Every outcome that has any probability: exceedances, successive pairs of them, and the two end rows.
    spread = 8 * np.sqrt(n * chance) + 20
    counts = np.arange(max(int(n * chance - spread), 0), min(int(n * chance + spread), n) + 1)
    pairs, ends = np.arange(5 * _CHI_SQUARED_FROM), np.arange(2)
    grid = np.ix_(counts if coverage else np.array([seen]), pairs, ends, ends)
    weights = _arrangements(n, *grid) * (stats.binom.pmf(grid[0], n, chance) if coverage else 1)
    return _exact(statistic, ratio(*grid), weights)


def shortfall_test(
    observed: ArrayLike,
    tail: Tail,
    level: float,
    random_state: Any = 0,
    *,
    sample_weight: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    given_count: bool = False,
) -> Backtest:
    """Backtest the expected shortfall ``ES`` beyond the quantile ``q``.

    The statistic is the sum of ``max(y - q, 0) / (ES - q)`` over the expected number of exceedances: 1 for
    right forecasts, and 2 if values overshot the quantile by twice the forecast amount. Its two-sided p-value
    is simulated from the forecasts themselves, as in Acerbi and Szekely (2014). Both are NaN if a forecast
    has a shape of 1 or more, and so no shortfall. A censored value counts as much as its forecast expects
    of one so large, so the test sees no further than the limits.

    With ``given_count`` the sum is over the number of exceedances seen, so only their size is tested. Too
    many small exceedances then cannot hide a shortfall that is too high. Without any, the result is NaN.

    >>> y = np.random.default_rng(0).exponential(2.0, 5000)
    >>> shortfall_test(y, Tail(threshold=0.0, scale=1.0, shape=0.0, probability=1.0), 0.99).p_value
    0.001
    """
    y, tail, weights, marks, _ = _counted(observed, tail, sample_weight, censored)
    level, sign, rng = one_probability("level", level), side_sign(tail.side), generator(random_state)
    chance = 1 - level if sign > 0 else level
    start = sign * tail.quantile(level)
    mean_excess = sign * tail.expected_shortfall(level) - start
    if not np.all(np.isfinite(mean_excess) & (mean_excess > 0)):
        return Backtest(np.nan, np.nan)
    overshoot, exceeded = np.maximum(sign * y - start, 0), 1.0 * (sign * y > start)
    if marks.any():
        passing = _passing(y, tail)
        further = tail.layer_loss(sign * np.maximum(sign * y, start)) / np.where(passing > 0, passing, np.inf)
        overshoot += marks * further
        exceeded = np.where(marks, chance / np.maximum(passing, chance), exceeded)
    if given_count and not exceeded.any():
        return Backtest(np.nan, np.nan)
    total, rows = np.sum(weights * overshoot / mean_excess), rng.integers(y.size, size=_POOL)
    pool = (tail[rows]._value_at(chance * (1 - rng.random(_POOL))) - start[rows]) / mean_excess[rows]
    # Weights may follow the outcome, so simulated exceedances take those of the rows that went furthest.
    top = weights[np.argsort(_passing(y, tail))[: max(TOP_ROWS, np.sum(sign * y > start))]]
    if np.ptp(weights):
        pool *= rng.choice(top, _POOL)
    due = float(np.sum(weights * exceeded)) if given_count else y.size * chance
    if given_count:
        drawn = max(round(due / top.mean()), 1)
        totals = np.array([pool[rng.integers(_POOL, size=drawn)].mean() for _ in range(_SIMULATIONS)])
        totals *= due / top.mean()
    else:
        counts = rng.binomial(round(y.size / top.mean()), chance, _SIMULATIONS)
        totals = np.array([pool[rng.integers(_POOL, size=count)].sum() for count in counts])
    rarer = min(np.sum(totals >= total), np.sum(totals <= total))
    return Backtest(float(total / due), min(2 * (int(rarer) + 1) / (_SIMULATIONS + 1), 1.0))


def tail_calibration(
    observed: ArrayLike,
    tail: Tail,
    value: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    censored: ArrayLike | None = None,
) -> TailCalibration:
    """Check the forecast probabilities beyond ``value``, one for all rows or one for each.

    The exceedances should number the sum of their probabilities, and ``(F(y) - F(v)) / (1 - F(v))`` should
    be uniform among them (Allen, Koh, Segers and Ziegel, arXiv 2407.03167). A row whose forecast starts
    beyond ``value`` is judged from where it starts, which keeps both statements exact. As in
    `exceedance_counts`, ``expected`` allows for weights and censoring. A censored exceedance gets a position
    at random beyond its limit's.

    >>> y = np.random.default_rng(0).exponential(size=20_000)
    >>> round(tail_calibration(y, Tail(threshold=0.0, scale=1.0, shape=0.0, probability=1.0), 3.0).ratio, 1)
    1.0
    """
    values = as_floats("value", value)
    if np.isinf(values).any() or values.shape not in ((), np.shape(observed)[:1]):
        raise EqrnError(f"value has shape {values.shape}; it must be one finite number, or one for each row.")
    y, known, weights, marks, counts = _counted(observed, tail, sample_weight, censored)
    if values.ndim:
        values = values[counts]
    sign = side_sign(known.side)
    start = np.maximum(sign * values, known._knots[0][0])
    chance, beyond, passing = known.exceedance_probability(sign * start), sign * y > start, _passing(y, known)
    with np.errstate(invalid="ignore", divide="ignore"):
        # A value past the end point, where both probabilities are 0, is as far out as can be.
        left = np.nan_to_num(passing[beyond] / chance[beyond])
        hidden = np.where(marks & ~beyond & (chance > 0), chance / passing, 0)
    positions = 1 - left * np.where(marks[beyond], np.random.default_rng(0).random(left.size), 1)
    unit = weights[beyond].mean() if beyond.any() else 1.0
    expected = max(float(np.nansum(weights * (chance - hidden)) / unit), 0.0)
    p_value, rows = _uniformity(positions, weights[beyond]), int(np.sum(~np.isnan(chance)))
    return TailCalibration(int(beyond.sum()), expected, p_value, rows, np.sort(positions))


def _counted(
    observed: ArrayLike, tail: Tail, sample_weight: ArrayLike | None, censored: ArrayLike | None
) -> tuple[Floats, Tail, Floats, Booleans, Booleans]:
    """Return the counted rows' observations, tails, weights of mean 1 and censoring, and their mask."""
    paired_tail(observed, tail)  # which checks that they match
    every, weights, marks = counted_rows(observed, tail.threshold, np.ones(1), sample_weight, censored)
    y, tail = paired_tail(every, tail)
    weights = np.ones(y.size) if weights is None else weights / weights.mean()
    return y, tail, weights, np.zeros(y.size, dtype=bool) if marks is None else marks, ~np.isnan(every)


def _passing(y: Floats, tail: Tail) -> Floats:
    """The forecast chance of passing each value; midway to 1 where only a lower bound is known."""
    chances = tail.exceedance_probability(y)
    return np.where(tail.is_bound(y), (1 + chances) / 2, chances)


def _uniformity(positions: Floats, weights: Floats) -> float:
    """The p-value of Kolmogorov and Smirnov's test, at the effective size of the sample."""
    if positions.size == 0:
        return np.nan
    order = np.argsort(positions)
    shares = np.r_[0, np.cumsum(weights[order])] / weights.sum()
    distance = np.maximum(shares[1:] - positions[order], positions[order] - shares[:-1]).max()
    return float(stats.kstwo.sf(distance, round(effective_weights(weights).sum())))


def _hits(observed: ArrayLike, quantiles: ArrayLike, level: float) -> tuple[Booleans, float]:
    level = one_probability("level", level)
    return exceeded(observed, quantiles, level)[:, 0], float(exceedance_chance(level))


def _exact(statistic: Any, outcomes: Floats, weights: Floats) -> Backtest:
    as_extreme = np.sum(weights, where=(weights > 0) & (outcomes >= statistic - _TIE))
    return Backtest(max(float(statistic), 0.0), min(float(as_extreme), 1.0))


def _best_log_likelihood(ones: Any, zeros: Any) -> Floats:
    return xlogy(ones, ones) + xlogy(zeros, zeros) - xlogy(ones + zeros, ones + zeros)


def _coverage_ratio(count: Any, n: int, chance: float) -> Floats:
    return 2 * (
        _best_log_likelihood(count, n - count) - count * np.log(chance) - (n - count) * np.log1p(-chance)
    )


def _markov_ratio(n: int, count: Any, pairs: Any, first: Any, last: Any) -> Floats:
    rises, falls = count - first - pairs, count - last - pairs
    calm = n - 1 - pairs - rises - falls
    chain = _best_log_likelihood(rises, calm) + _best_log_likelihood(pairs, falls)
    return 2 * (chain - _best_log_likelihood(rises + pairs, calm + falls))


def _arrangements(n: int, count: Any, pairs: Any, first: Any, last: Any) -> Floats:
    """The share of the orders of ``count`` exceedances in ``n`` rows that have these pairs and ends."""

    def log_choose(total: Any, chosen: Any) -> Floats:
        return gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1)

    def log_splits(items: Any, runs: Any) -> Floats:
        ways = np.where((runs >= 1) & (runs <= items), log_choose(items - 1, runs - 1), -np.inf)
        return np.where((items == 0) & (runs == 0), 0.0, ways)

    runs = count - pairs
    with np.errstate(invalid="ignore"):
        ways = log_splits(count, runs) + log_splits(n - count, runs + 1 - first - last)
    # With no exceedance, or nothing else, both ends are settled.
    possible = (runs >= np.maximum(first, last)) & ((count < n) | (first + last == 2))
    return np.where(possible, np.exp(ways - log_choose(n, count)), 0.0)
