"""Intervals on conditional quantiles, from models fitted again to halves of the training rows."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from eqrn.checks import Floats, Integers, generator, side_sign, whole_number
from eqrn.distributions import Tail
from eqrn.errors import EqrnError, EqrnWarning
from eqrn.validation.inputs import one_probability

FEWEST_RESAMPLES = 4
# If a bias falls as n^(-1/3), as a smoother's does in two dimensions, it is this many times the further bias
# that comes with halving the rows.
_BIAS_PER_SHIFT = 1 / (2 ** (1 / 3) - 1)

Measure = Callable[[Tail, ArrayLike], Floats]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """A fitted ``model`` and its ``replicates``, as `bootstrap` returns them."""

    model: Any
    replicates: list[Any] = field(repr=False)
    _least: float = field(repr=False)
    _own: Any = field(default=None, repr=False)  # a forecaster's own model alone, as the replicates are

    def interval(
        self, X: Any, level: ArrayLike, confidence: float = 0.9, threshold: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Return lower and upper limits of the true quantiles, shaped as ``predict_tail(X).quantile(level)``.

        ``threshold`` is for a model that was fitted with thresholds of your own.
        """
        return self._limits(X, level, confidence, threshold, Tail.quantile)

    def shortfall_interval(
        self, X: Any, level: ArrayLike, confidence: float = 0.9, threshold: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Return the same for the expected shortfall. Both are NaN on a row where any fit's is infinite."""
        with np.errstate(invalid="ignore"):
            lower, upper = self._limits(X, level, confidence, threshold, Tail.expected_shortfall)
        finite = np.isfinite(lower) & np.isfinite(upper)
        return np.where(finite, lower, np.nan), np.where(finite, upper, np.nan)

    def _limits(
        self, X: Any, level: ArrayLike, confidence: float, threshold: ArrayLike | None, measure: Measure
    ) -> tuple[Floats, Floats]:
        confidence = one_probability("confidence", confidence)
        fitted = self.model.predict_tail(X, threshold)
        own = fitted if self._own is None else self._own.predict_tail(X, threshold)
        tails = [model.predict_tail(X, threshold) for model in self.replicates]
        found = limits(own, tails, level, confidence, self._least, measure)
        if own is not fitted:
            found = _carried(found, own, fitted, level, self._least, measure)
        floor = -np.inf if fitted.floor is None else fitted.floor
        return np.maximum(found[0], floor), np.maximum(found[1], floor)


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

    Of a `Forecaster`, the record's own model at the shortest lead is refitted. Its relative uncertainty is
    laid around the whole forecast, pretrained network and tracking included.

    The model keeps the refits, and saves them with itself. A loaded model has no rows to refit, so it gives
    those that it kept, whatever the other arguments are.

    Parameters
    ----------
    n_resamples
        The number of refits. More give a steadier and somewhat narrower interval.
    block
        Successive rows that stay together. The default is 1 for independent rows, and for a series the
        square root of their number.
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
    from eqrn.validation.refitting import inner_model, rewrapped

    inner = inner_model(model)
    if (refits := getattr(inner, "refits_", None)) is None:
        return None
    own = None if inner is model else rewrapped(model, inner)
    return Bootstrap(model, [rewrapped(model, refit) for refit in refits.models], refits.least, own)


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
    spread = np.sqrt(np.mean((logs[1:] - logs[0]) ** 2, axis=0))
    # Two halves of one split tell much the same, so a pair counts as one degree of freedom.
    reach = stats.t.ppf((1 + confidence) / 2, len(replicates) / 2) * spread
    # The bias is known too roughly to correct the forecast by, so it only moves the limit on its own side.
    bias = _BIAS_PER_SHIFT * (logs[1:].mean(axis=0) - logs[0])
    near = np.maximum(origin + np.exp(logs[0] - reach - np.maximum(bias, 0)), np.minimum(least, values[0]))
    far = origin + np.exp(logs[0] + reach - np.minimum(bias, 0))
    return (near, far) if sign > 0 else (-far, -near)


def _carried(
    found: tuple[Floats, Floats], own: Tail, fitted: Tail, level: ArrayLike, least: float, measure: Measure
) -> tuple[Floats, Floats]:
    """Move limits from one tail's quantiles to another's, in proportion to their reach past the threshold."""
    sign, by_row = side_sign(own.side), (slice(None),) + (None,) * np.ndim(level)
    old, new = (sign * measure(tail, level) for tail in (own, fitted))
    before, after = (
        np.maximum(values - sign * tail.threshold[by_row], 0) + tail.scale[by_row]
        for values, tail in ((old, own), (new, fitted))
    )
    lower, upper = (
        sign * np.maximum(new + (sign * limit - old) * after / before, np.minimum(least, new))
        for limit in found
    )
    return lower, upper
