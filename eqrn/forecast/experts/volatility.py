"""The expert for returns: a model whose forecasts are proportional to their recent size, however large.

The tuned constants were chosen on the first halves of eight markets and on the Nasdaq Composite, by the
quantile score on days that were not fitted.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import expit

from eqrn.checks import Booleans, Floats, as_floats, one_of, side_sign, whole_number
from eqrn.data.returns import FEWEST_RETURNS, looks_like_returns
from eqrn.distributions import GPD, Tail
from eqrn.errors import EqrnError, TooFewRows
from eqrn.forecast.experts.base import Expert, Prior, Task, register
from eqrn.forecast.inputs.ewma import weighted_sums
from eqrn.forecast.inputs.leads import Lead
from eqrn.forecast.inputs.times import timestamps
from eqrn.forecast.inputs.windows import Windows
from eqrn.timegrid import TimeStep

# Half-lives in rows of the mean squares, and the usual share of each and of a constant in the variance.
_MEMORIES = (2.0, 8.0, 32.0, 128.0, 512.0)
_USUAL_SHARES = (0.12, 0.42, 0.22, 0.09, 0.07, 0.08)
_SHARE_PRECISION = 5.0  # Of the normal prior on their logarithms; tuned.
_DEGREES_OF_FREEDOM = 12.0  # Of the Student loss, which keeps one crash from choosing the shares; tuned.

_TRENDS = (1.0, 4.0, 16.0, 64.0, 256.0)  # Half-lives of the signed means.
_TILT_PRECISION = 2500.0  # A priori, one standard deviation of a trend moves the scale by 2%; tuned.
_TILT_CHANCE = 0.05  # The tilts aim at the values that are exceeded this often; tuned.
_KINK = 0.15  # The width, in standard deviations, over which their loss's corner is rounded.

# The exceedance probabilities of the quantiles short of the threshold, and of the threshold itself.
_BODY = (0.9, 0.75, 0.5, 0.35, 0.2, 0.12)
_THRESHOLD_CHANCE = 0.07
_USUAL_SHAPE, _SHAPE_SPREAD = 0.1, 0.06  # The normal prior on the GPD's shape; tuned.
_SHAPES = (0.0, 0.5)  # Returns have no end point, and have a variance.

# A return after a weekend is usually larger by this logarithm, which counts as so many such returns.
_USUAL_WEEKEND, _WEEKENDS_OF_PRIOR = 0.08, 300


@dataclass(frozen=True, eq=False)
class Volatility:
    """A fixed distribution, with a GPD tail, times a scale that follows the returns up to now.

    The variance is a weighted sum of a constant and of exponential means of squared returns, from days to
    years long. The scale is its root times ``exp(tilts . trends)``, where the trends are exponential means of
    the signed, standardised returns: a fall raises the risk of another more than a rise does.

    >>> returns = np.random.default_rng(0).standard_normal(3000)
    >>> model = Volatility.learn(returns, sign=-1.0)
    >>> calm, wild = model.tail(returns).quantile(0.01)[-1], model.tail(10 * returns).quantile(0.01)[-1]
    >>> bool(wild < 5 * calm < 0)
    True
    """

    sign: float
    centre: float  # The mean and the standard deviation of the training returns.
    unit: float
    drift: float  # The outcome's offset: the centre, times the number of returns in a sum.
    memories: Floats
    shares: Floats
    trends: Floats
    tilts: Floats
    # The standardised outcome, as an upper tail: values, the last the threshold, and the chance beyond each.
    knots: Floats
    chances: Floats
    scale: float = 1.0
    shape: float = 0.0
    largest_move: float = 3.0  # In standard deviations. A larger return counts as this one in the trends.
    starting_rows: float = 20.0  # At the start of a file, the training variance counts as this many returns.

    @classmethod
    def learn(
        cls, values: ArrayLike, sign: float = 1.0, ahead: int = 1, aggregate: str | None = None
    ) -> "Volatility":
        """Fit to returns on a regular grid, NaN where missing. A ``sign`` of -1 models the lower tail.

        The outcome of a row is the return ``ahead`` rows later, or with ``aggregate`` the ``"sum"`` of the
        next ``ahead`` returns or their ``"max"``, which on the lower side is the lowest.
        """
        returns, ahead = _returns(values), whole_number("ahead", ahead)
        if aggregate is not None:
            one_of("aggregate", aggregate, ("sum", "max"))
        span = ahead if aggregate else 1
        coming = sliding_window_view(np.r_[returns[1:], np.full(ahead + 1, np.nan)], ahead)
        coming = coming[: returns.size, -span:]
        usable = ~np.isnan(returns + coming.sum(axis=1))
        if usable.sum() < FEWEST_RETURNS or np.ptp(coming[usable]) == 0:
            raise TooFewRows(
                f"Only {usable.sum()} of {returns.size} returns have a known outcome {ahead} ahead; a model "
                f"of volatility needs {FEWEST_RETURNS} that vary. Add data."
            )
        centre, unit = float(np.nanmean(returns)), float(np.nanstd(returns))
        coming = sign * (coming[usable] - centre) / unit
        outcomes = coming.sum(axis=1) if aggregate == "sum" else coming.max(axis=1)
        model = cls(
            sign=float(sign),
            centre=centre,
            unit=unit,
            drift=centre * (span if aggregate == "sum" else 1),
            memories=np.array(_MEMORIES),
            shares=np.array(_USUAL_SHARES),
            trends=np.array(_TRENDS),
            tilts=np.zeros(len(_TRENDS)),
            knots=np.empty(0),
            chances=np.array([*_BODY, _THRESHOLD_CHANCE]),
        )
        squares = model._history(returns)[0][usable]
        model = replace(model, shares=_fit_shares(squares, np.mean(coming**2, axis=1)))
        trends = model._history(returns)[1][usable]
        # Outcomes that overlap say little more than those of every span-th row would.
        model = replace(model, tilts=_fit_tilts(trends, outcomes / model._spread(returns)[usable], 1 / span))
        standardised = outcomes / model._spread(returns)[usable]
        knots = np.quantile(standardised, 1 - model.chances)
        scale, shape = _fit_tail(standardised[standardised >= knots[-1]] - knots[-1], 1 / span)
        return replace(model, knots=knots, scale=scale, shape=shape)

    def tail(self, values: ArrayLike, widening: Floats | float = 1.0) -> Tail:
        """Return the tail of each row's outcome, given the returns up to and including that row.

        Missing returns are skipped, so every row has a forecast. ``widening`` multiplies its scale.
        """
        spread = self.unit * widening * self._spread(_returns(values))
        *body, threshold = self.drift + self.sign * self.knots[:, None] * spread
        return Tail(
            threshold,
            self.scale * spread,
            self.shape,
            self.chances[-1],
            side="upper" if self.sign > 0 else "lower",
            body=dict(zip(self.chances[:-1].tolist(), body, strict=True)),
        )

    def _spread(self, returns: Floats) -> Floats:
        squares, trends = self._history(returns)
        return np.sqrt(squares @ self.shares) * np.exp(trends @ self.tilts)

    def _history(self, returns: Floats) -> tuple[Floats, Floats]:
        """The mean squares with a column of ones, and the trends, as they stand after each row."""
        known = ~np.isnan(returns)
        z = self.sign * (returns[known] - self.centre) / self.unit
        weights = _weighted_sums(np.ones(z.size), self.memories, self.starting_rows)
        squares = _weighted_sums(z**2, self.memories, self.starting_rows) / weights
        squares = np.column_stack([squares, np.ones(len(squares))])
        moves = np.clip(z / np.sqrt(squares[:-1] @ self.shares), -self.largest_move, self.largest_move)
        # This factor gives each trend the variance of one move.
        trends = _weighted_sums(moves, self.trends, 0.0) * np.sqrt(1 - 0.25 ** (1 / self.trends))
        seen = np.cumsum(known)
        return squares[seen], trends[seen]


@register
@dataclass(frozen=True)
class VolatilityExpert(Expert):
    """A `Volatility` for each lead. A return that follows a weekend holds the news of several days.

    Such returns are divided by ``weekend`` before the models see them, and their forecasts multiplied by it.
    """

    steps: list[int]
    models: list[Volatility]
    calendar: TimeStep | None = None  # of a market that closes at weekends
    weekend: float = 1.0

    order: ClassVar = 0
    memory: ClassVar = 500
    recalibration_rate: ClassVar = 0.04  # Tuned on the first halves of eight markets.
    held_out: ClassVar = "Nothing: a dozen parameters under firm priors fit the rows too little to matter."

    @classmethod
    def propose(cls, task: Task) -> Self | None:
        """It applies if the target is a series of returns, and the outcomes lie in its tail."""
        values, sign, leads = task.windows.column(), side_sign(task.side), task.leads
        kinds = {None: None, "sum": "sum", "max" if task.side == "upper" else "min": "max"}
        if leads[0].aggregate not in kinds or not looks_like_returns(values):
            return None
        step = task.windowing.step
        calendar = step if step and step.unit == "trading day" else None
        reopened = _follows_weekend(_weekends(task.windows, calendar, 1))
        try:
            weekend = _weekend_factor(values, reopened, sign) if calendar else 1.0
            values = values / weekend**reopened
            models = [Volatility.learn(values, sign, lead.steps, kinds[lead.aggregate]) for lead in leads]
        except TooFewRows:
            return None
        return cls([lead.steps for lead in leads], models, calendar, weekend)

    def serves(self, lead: Lead) -> bool:
        return lead.steps in self.steps

    def tail(self, windows: Windows) -> Tail:
        lead = windows.lead
        weekends = _weekends(windows, self.calendar, lead.steps)
        values = windows.column() / self.weekend ** _follows_weekend(weekends)
        spanned = weekends if lead.aggregate else weekends[:, -1:]
        widening = np.sqrt(np.mean(self.weekend ** (2 * spanned), axis=1))
        return self.models[self.steps.index(lead.steps)].tail(values, widening)[windows.issue_steps]

    def prior(self, windows: Windows) -> Prior:
        """On the first halves of eight markets, the local model seldom added to it."""
        has_covariates = windows.rows.table.shape[1] > 1
        return Prior(1.0, 0.3 if has_covariates else 0.1, has_covariates)

    def describe(self, columns: tuple[str, ...]) -> str:
        return f"{columns[0]} behaves like returns, so its forecasts follow a model of its volatility"


def _weekends(windows: Windows, calendar: TimeStep | None, ahead: int) -> Booleans:
    """Mark, for every step of time, which of the next ``ahead`` returns follow a weekend."""
    layout = windows.layout
    marks = np.zeros((layout.steps[-1] + 1, ahead), dtype=bool)
    if calendar and (times := timestamps(layout.index[layout.kept[layout.real]])) is not None:
        marks[layout.steps[layout.real]] = calendar.after_weekend(times, ahead)
    return marks


def _follows_weekend(weekends: Booleans) -> Booleans:
    """Turn the marks of `_weekends` into one for each step's own return."""
    return np.r_[False, weekends[:-1, 0]]


def _weekend_factor(returns: Floats, reopened: Booleans, sign: float) -> float:
    """Return how much larger the standardised returns after a weekend are than the others."""
    plain = Volatility.learn(returns, sign)
    sizes, reopened = np.abs(returns[1:] - plain.centre) / plain._spread(returns)[:-1], reopened[1:]
    after, others = (sizes[chosen & ~np.isnan(sizes)] for chosen in (reopened, ~reopened))
    seen = np.log(after.mean() / others.mean()) if after.any() and others.any() else 0.0
    return float(np.exp(np.average([seen, _USUAL_WEEKEND], weights=[after.size, _WEEKENDS_OF_PRIOR])))


def _returns(values: ArrayLike) -> Floats:
    returns = as_floats("values", values)
    if returns.ndim != 1 or np.isinf(returns).any():
        raise EqrnError(f"values has shape {returns.shape}; it must be one column of returns, none infinite.")
    return returns


def _weighted_sums(x: Floats, half_lives: Floats, start: float) -> Floats:
    """For each half-life, a column of the sums before any value and after each."""
    return np.column_stack([weighted_sums(np.r_[start, x], 0.5 ** (1 / life)) for life in half_lives])


def _least(loss: Callable[[Floats], tuple[float, Floats]], start: Floats) -> Floats:
    """Minimise a loss that returns its gradient too. The parameters are logarithms of moderate size."""
    return minimize(loss, start, jac=True, method="L-BFGS-B", bounds=[(-20, 20)] * start.size).x


def _fit_shares(squares: Floats, coming: Floats) -> Floats:
    """The shares under which the ``coming`` squares are most probable. The prior leaves their sum free."""
    usual, nu = np.log(_USUAL_SHARES), _DEGREES_OF_FREEDOM

    def loss(logs: Floats) -> tuple[float, Floats]:
        variance = squares @ np.exp(logs)
        ratio, away = coming / (nu * variance), logs - usual - np.mean(logs - usual)
        value = np.sum(np.log(variance) + (nu + 1) * np.log1p(ratio)) + _SHARE_PRECISION * away @ away
        slope = (1 - (nu + 1) * ratio / (1 + ratio)) / variance
        return float(value) / 2, slope @ squares * np.exp(logs) / 2 + _SHARE_PRECISION * away

    return np.exp(_least(loss, usual))


def _fit_tilts(trends: Floats, outcomes: Floats, weight: float) -> Floats:
    """Minimise the joint score of a quantile and its shortfall (Patton, Ziegel and Chen 2019).

    The score looks at the one tail that is forecast, and is the same in any units, so calm days count as much
    as wild ones.
    """
    z = outcomes / np.sqrt(np.mean(outcomes**2))
    quantile = np.quantile(z, 1 - _TILT_CHANCE)
    shortfall = max(z[z >= quantile].mean(), _KINK)
    design = np.column_stack([np.ones(z.size), trends])
    precision = np.r_[0, np.full(trends.shape[1], _TILT_PRECISION / weight)]

    def loss(tilts: Floats) -> tuple[float, Floats]:
        log_scale = design @ tilts
        scaled = z * np.exp(-log_scale)
        beyond = (scaled - quantile) / _KINK
        value = np.sum(log_scale + _KINK * np.logaddexp(0, beyond) / (_TILT_CHANCE * shortfall))
        slope = 1 - scaled * expit(beyond) / (_TILT_CHANCE * shortfall)
        return float(value + precision @ tilts**2 / 2), slope @ design + precision * tilts

    return _least(loss, np.zeros(design.shape[1]))[1:]


def _fit_tail(excesses: Floats, weight: float) -> tuple[float, float]:
    """The most probable scale and shape, when each excess counts as ``weight`` of an independent one."""
    mean = max(float(excesses.mean()), 1e-9)

    def loss(p: Floats) -> float:
        deviance = -GPD(np.exp(p[0]), p[1]).log_density(excesses / mean).sum()
        return float(weight * deviance + ((p[1] - _USUAL_SHAPE) / _SHAPE_SPREAD) ** 2 / 2)

    log_scale, shape = minimize(loss, [0.0, _USUAL_SHAPE], method="L-BFGS-B", bounds=[(-3, 3), _SHAPES]).x
    return mean * float(np.exp(log_scale)), float(shape)
