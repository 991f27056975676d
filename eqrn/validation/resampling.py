"""Intervals on quantiles and risk measures, from models fitted again to halves of the training rows."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from eqrn.checks import Floats, Integers, generator, side_sign, whole_number
from eqrn.distributions import Tail
from eqrn.distributions.tail import widest_chance
from eqrn.errors import EqrnError, EqrnWarning
from eqrn.validation.inputs import one_probability

FEWEST_RESAMPLES = 4
# If a bias falls as n^(-1/3), as a smoother's does in two dimensions, it is this many times the further bias
# that comes with halving the rows.
_BIAS_PER_SHIFT = 1 / (2 ** (1 / 3) - 1)
# A layer's loss can be 0, so this share of its mean over the fits is added before taking logarithms. It was
# chosen on GPDs fitted to simulated claims, where more lost coverage and less gave absurd upper limits.
_LAYER_OFFSET = 0.1

# The chances at which two experts are compared. Further out, their difference is mostly that of their shapes,
# whose error the refits already show. They were chosen on simulated rivers and series.
_COMPARED = np.array([0.1, 0.01, 0.005])

Measure = Callable[[Tail, ArrayLike], Floats]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """A fitted ``model`` and its ``replicates``, as `bootstrap` returns them."""

    model: Any
    replicates: list[Any] = field(repr=False)
    _least: float = field(repr=False)
    _own: Any = field(default=None, repr=False)  # a forecaster's own model alone, as the replicates are
    _pretrained: Any = field(default=None, repr=False)  # its pretrained expert alone, if it has one

    def interval(
        self, X: Any, level: ArrayLike, confidence: float = 0.9, threshold: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Return lower and upper limits of the true quantiles, shaped as ``predict_tail(X).quantile(level)``.

        ``threshold`` is for a model that was fitted with thresholds of your own.
        """
        return RefittedTails.of(self, X, threshold).limits(level, confidence)

    def shortfall_interval(
        self, X: Any, level: ArrayLike, confidence: float = 0.9, threshold: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Return the same for the expected shortfall. Both are NaN on a row where any fit's is infinite."""
        return RefittedTails.of(self, X, threshold).shortfall_limits(level, confidence)

    def layer_interval(
        self,
        X: Any,
        attachment: ArrayLike,
        limit: ArrayLike = np.inf,
        confidence: float = 0.9,
        threshold: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Return the same for `Tail.layer_loss`. Both are NaN on a row where any fit's is infinite.

        They are also NaN where the forecast's own loss is only a lower bound; see `Tail.is_bound`.
        """
        return RefittedTails.of(self, X, threshold).layer_limits(attachment, limit, confidence)


class RefittedTails(NamedTuple):
    """The forecasts of some rows by a model and by its refits, from which each interval is made."""

    fitted: Tail
    own: Tail  # of a forecaster's local model alone, as the replicates are; for any other model, ``fitted``
    replicates: list[Tail]
    least: float
    # Between a forecaster's local model and its pretrained expert. It shows errors that all refits share.
    disagreement: Floats | None = None

    @classmethod
    def of(cls, refits: Bootstrap, X: Any, threshold: ArrayLike | None = None) -> "RefittedTails":
        fitted = refits.model.predict_tail(X, threshold)
        # The model itself has warned about these rows. A refit may also lack a category that the model knows.
        with warnings.catch_warnings(action="ignore", category=EqrnWarning):
            own = fitted if refits._own is None else refits._own.predict_tail(X, threshold)
            pretrained = None if refits._pretrained is None else refits._pretrained.predict_tail(X)
            replicates = [one.predict_tail(X, threshold) for one in refits.replicates]
        apart = None if pretrained is None else _disagreement(own, pretrained)
        return cls(fitted, own, replicates, refits._least, apart)

    def only(self, rows: Integers) -> "RefittedTails":
        fitted, replicates = self.fitted[rows], [tail[rows] for tail in self.replicates]
        own = fitted if self.own is self.fitted else self.own[rows]
        apart = None if self.disagreement is None else self.disagreement[rows]
        return RefittedTails(fitted, own, replicates, self.least, apart)

    def limits(
        self, level: ArrayLike, confidence: float, measure: Measure = Tail.quantile
    ) -> tuple[Floats, Floats]:
        lower, upper = limits(self.own, self.replicates, level, confidence, self.least, measure)
        if self.own is not self.fitted:
            # The local model's limits move to the whole forecast, and widen as far as that is wider.
            by_row = (slice(None),) + (None,) * np.ndim(level)
            own, whole = measure(self.own, level), measure(self.fitted, level)
            wider, shared = (
                _width_ratio(self.fitted, self.own)[by_row],
                self._shared_error(confidence)[by_row],
            )
            lower = whole - np.hypot(wider * (own - lower), shared)
            upper = whole + np.hypot(wider * (upper - own), shared)
            if self.fitted.side == "upper":
                lower = np.maximum(lower, np.minimum(self.least, whole))
            else:
                upper = np.minimum(upper, np.maximum(-self.least, whole))
        floor = -np.inf if self.fitted.floor is None else self.fitted.floor
        return np.maximum(lower, floor), np.maximum(upper, floor)

    def _shared_error(self, confidence: float) -> Floats:
        """Return how far each row's quantiles may be off because of what all refits have in common."""
        if self.disagreement is None:
            return np.zeros(len(self.fitted))
        return stats.norm.ppf((1 + one_probability("confidence", confidence)) / 2) * self.disagreement

    def shortfall_limits(self, level: ArrayLike, confidence: float) -> tuple[Floats, Floats]:
        with np.errstate(invalid="ignore"):
            lower, upper = self.limits(level, confidence, Tail.expected_shortfall)
        finite = np.isfinite(lower) & np.isfinite(upper)
        # A shortfall lies beyond its quantile, so it cannot be milder than the mildest plausible quantile.
        lowest, highest = self.limits(level, confidence)
        if self.fitted.side == "upper":
            lower = np.maximum(lower, lowest)
        else:
            upper = np.minimum(upper, highest)
        return np.where(finite, lower, np.nan), np.where(finite, upper, np.nan)

    def layer_limits(
        self, attachment: ArrayLike, limit: ArrayLike, confidence: float, weights: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return limits of each row's expected loss or, given ``weights``, of its mean over the rows."""
        tails, shared = [self.fitted, self.own, *self.replicates], self._shared_error(confidence)
        losses = np.array([tail.layer_loss(attachment, limit) for tail in tails])
        # To move a tail is the same as to move the layer the other way.
        away = side_sign(self.fitted.side) * np.nan_to_num(shared)
        moved = np.array([self.fitted.layer_loss(np.add(attachment, way * away), limit) for way in (1, -1)])
        if weights is None:
            losses = np.where(self.fitted.is_bound(attachment), np.nan, losses)
        else:
            losses, moved = (np.average(some, axis=1, weights=weights) for some in (losses, moved))
        offset = _LAYER_OFFSET * losses.mean(axis=0) + np.finfo(float).tiny
        with np.errstate(invalid="ignore"):
            logs = np.log(losses + offset)
            down, up = np.hypot(_reaches(logs[1:], confidence), np.log(moved + offset) - logs[0])
            lower, upper = (losses[0] + (losses[0] + offset) * np.expm1(reach) for reach in (-down, up))
        return np.maximum(lower, 0), np.minimum(upper, limit)


def bootstrap(
    model: Any, n_resamples: int = 10, block: int | None = None, random_state: Any = 0
) -> Bootstrap:
    """Refit both steps of a freshly fitted `EQRN` or `Forecaster` on random halves of its training rows.

    Fits to halves scatter around the fit to all rows as that scatters around its own mean (Politis and
    Romano 1994), and they cost about half as much as resamples with repeats. They are also more biased,
    so their mean distance from it tells of its own bias, and the interval is widened on that side.

    The interval holds for each row alone, and is about the quantile, not about the next value. It cannot
    see an error that every refit shares: a missing covariate, a tail that is not yet a GPD, or a change in
    the process.

    Of a `Forecaster`, only the local model at the shortest lead time is refitted. Its interval is shifted to
    the combined forecast, and widened by the disagreement between that model and the pretrained network.

    The model keeps the refits, and saves them with itself. A loaded model has no rows to refit, so it gives
    those that it kept, whatever the other arguments are.

    Parameters
    ----------
    n_resamples
        The number of refits. More give a steadier and somewhat narrower interval.
    block
        Successive rows that stay together. The default is 1 for independent rows, and for a series the
        square root of their number.

    Examples
    --------
    >>> import eqrn
    >>> from sklearn.linear_model import QuantileRegressor
    >>> rows = eqrn.data.simulate.independent(1, 600).frame
    >>> model = eqrn.EQRN(QuantileRegressor(alpha=0), eqrn.ConstantTail()).fit(rows[["x1"]], rows["y"])
    >>> lower, upper = bootstrap(model, n_resamples=4).interval(rows[["x1"]][:3], 0.99)
    >>> lower < upper
    array([ True,  True,  True])
    """
    from eqrn.models.refit import Refits, has_training_sample
    from eqrn.saving.saveable import require_fit
    from eqrn.validation.refitting import two_step_model

    inner, rng = two_step_model(model, "The bootstrap"), generator(random_state)
    size = whole_number("n_resamples", n_resamples, FEWEST_RESAMPLES)
    require_fit(inner)
    if has_training_sample(inner):
        inner.refits_ = Refits(*_refitted(inner, size, block, rng))
    if (kept := kept_bootstrap(model)) is None:
        raise EqrnError(
            "A saved or copied model does not keep its training rows. Fit it again, and call bootstrap "
            "before you save it."
        )
    return kept


def kept_bootstrap(model: Any) -> Bootstrap | None:
    """Return the refits that `bootstrap` left with a model, if there are any."""
    from eqrn.validation.refitting import inner_model, pretrained_alone, rewrapped

    inner = inner_model(model)
    if (refits := getattr(inner, "refits_", None)) is None:
        return None
    own = None if inner is model else rewrapped(model, inner)
    return Bootstrap(
        model,
        [rewrapped(model, refit) for refit in refits.models],
        refits.least,
        own,
        pretrained_alone(model),
    )


def _refitted(inner: Any, size: int, block: int | None, rng: np.random.Generator) -> tuple[list[Any], float]:
    from eqrn.models.refit import refit_both, training_sample

    sample = training_sample(inner)
    n = len(sample)
    length = (round(n**0.5) if sample.ordered else 1) if block is None else whole_number("block", block)
    if n < 8 * length:
        raise EqrnError(f"block is {length}; {n} rows must hold at least 8 blocks. Use shorter ones.")
    replicates = []
    with warnings.catch_warnings():
        # What deserved a warning got one when the model itself was fitted.
        warnings.simplefilter("ignore", EqrnWarning)
        for rows in halves(n, length, size, rng):
            try:
                replicates.append(refit_both(inner, rows, int(rng.integers(2**31))))
            except EqrnError as error:
                raise EqrnError(f"The bootstrap fits half of the {n} training rows. {error}") from error
    return replicates, float(sample.y.min())


def halves(n: int, block: int, size: int, rng: np.random.Generator) -> Iterator[Integers]:
    """Yield sorted halves of ``n`` rows, made of whole blocks. Every second one is the other half."""
    for count in range(size):
        if count % 2 == 0:
            blocks = (np.arange(n) + rng.integers(block)) // block
            chosen = rng.permutation(blocks[-1] + 1)[blocks] % 2
        yield np.flatnonzero(chosen == count % 2)


def limits(
    fitted: Tail,
    replicates: list[Tail],
    level: ArrayLike,
    confidence: float,
    least: float,
    measure: Measure = Tail.quantile,
) -> tuple[Floats, Floats]:
    """Return a Student interval around the fitted quantiles, on a logarithmic scale, widened for bias.

    An extreme quantile's error is skewed, and a dozen replicates are too few to take percentiles of.
    """
    sign, tails = side_sign(fitted.side), [fitted, *replicates]
    values = np.array([sign * measure(tail, level) for tail in tails])
    by_row = (slice(None),) + (None,) * np.ndim(level)
    # The origin lies a scale short of every threshold and quantile, so all logarithms exist.
    nearest = np.min([sign * tail.threshold for tail in tails], axis=0)[by_row]
    origin = np.minimum(nearest, values.min(axis=0)) - fitted.scale[by_row]
    logs = np.log(values - origin)
    down, up = _reaches(logs, confidence)
    near = np.maximum(origin + np.exp(logs[0] - down), np.minimum(least, values[0]))
    far = origin + np.exp(logs[0] + up)
    return (near, far) if sign > 0 else (-far, -near)


def _reaches(logs: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Return how far the interval goes below and above ``logs[0]``, the fit's. The others are the refits'."""
    spread = np.sqrt(np.mean((logs[1:] - logs[0]) ** 2, axis=0))
    # Two halves of one split tell much the same, so a pair counts as one degree of freedom.
    reach = stats.t.ppf((1 + one_probability("confidence", confidence)) / 2, len(logs[1:]) / 2) * spread
    # The bias is known too roughly to correct the forecast by, so it only moves the limit on its own side.
    bias = _BIAS_PER_SHIFT * (logs[1:].mean(axis=0) - logs[0])
    return reach + np.maximum(bias, 0), reach - np.minimum(bias, 0)


def _width_ratio(one: Tail, other: Tail) -> Floats:
    """Compare two tails' widths between the same two levels, since their thresholds may be at others."""
    chance = min(0.2, widest_chance(one), widest_chance(other))
    first, second = (
        np.ptp(tail.replace(floor=None).return_level([1 / chance, 20 / chance]), axis=1)
        for tail in (one, other)
    )
    return first / second


def _disagreement(one: Tail, other: Tail) -> Floats:
    """Return, for each row, the root mean square of the differences between two tails' quantiles."""
    periods = 1 / np.minimum(_COMPARED, min(widest_chance(one), widest_chance(other)))
    return np.sqrt(np.mean((one.return_level(periods) - other.return_level(periods)) ** 2, axis=1))
