"""`EQRN`: a threshold model and a tail model, fitted one after the other."""

import warnings
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqrn.checks import (
    Booleans,
    Floats,
    Integers,
    as_floats,
    finite_vector,
    generator,
    number,
    row_marks,
    row_weights,
    side_sign,
    usual_level,
)
from eqrn.distributions import Tail
from eqrn.distributions.cautions import warn_of_caps, warn_of_no_mean
from eqrn.distributions.joining import placed
from eqrn.distributions.losses import counted_losses
from eqrn.distributions.mixture import mixture
from eqrn.errors import EqrnError, TooFewRows, suggest
from eqrn.models.censoring import completed
from eqrn.models.description import MOST_ROWS, Description
from eqrn.models.drift import RISE, shape_drift, warn_of_drift
from eqrn.models.encoding import Encoder
from eqrn.models.intermediate.network import QuantileNetwork
from eqrn.models.intermediate.regressor import fit_regressors
from eqrn.models.level import (
    FEWEST_EXCESSES,
    can_carry_a_tail,
    candidate_levels,
    constant_level_scores,
    level_scores,
    require_excesses,
    warn_of_no_skill,
    with_checked_rate,
)
from eqrn.models.preprocessing.floor import floor_of
from eqrn.models.preprocessing.frames import as_pandas
from eqrn.models.preprocessing.imputation import CopulaImputer
from eqrn.models.preprocessing.rows import Quantiles, Rows, Sample
from eqrn.models.preprocessing.ties import without_ties
from eqrn.models.splits import fold_labels
from eqrn.models.tail.constant import ConstantTail
from eqrn.models.tail.network import TailNetwork
from eqrn.models.tail.regressor import fit_tail_regressor
from eqrn.saving.saveable import Saveable
from eqrn.text import counted, level_text
from eqrn.views import view

# The default bounds stop a shape just short of 1. Where nearly all rows pass this, the data ask for more.
_PRESSING = 0.85


class EQRN(Saveable):
    """Extreme quantile regression: a conditional threshold, and a generalized Pareto tail beyond it.

    Parameters
    ----------
    intermediate
        Step 1: a `QuantileNetwork` (the default), or any scikit-learn style quantile regressor.
    tail
        Step 2: a `TailNetwork` (the default), a `ConstantTail`, or an estimator with ``fit(X, excess)``
        and a ``predict(X)`` that returns a `GPD`.
    intermediate_level
        The share of rows that stay short of the threshold, on either side, or ``"auto"``. For independent
        rows that is the lowest of 0.8, 0.9, 0.95 and 0.98 beyond which the shape does not drift.
    side
        ``"upper"`` or ``"lower"``. Levels to predict are true probabilities, so 0.001 is a low extreme.
    random_state
        The seed.
    level
        What `predict` and `score` use when no level is named; by default 0.99, or 0.01 on the lower side.
    floor
        A value that the target cannot go below, or ``None``. ``"auto"`` is 0 for a claim or other amount.
        In a series, the `Forecaster` has this setting.

    Attributes
    ----------
    intermediate_level_
        The level in use.
    level_scores_
        With ``"auto"``, a row for each level tried. Independent rows have the p-value ``drift_p``, and a
        series the quantile ``discrepancy``. That of a `ConstantTail` is the share by which its quantile score
        is worse than the best.
    history_
        The training curves of ``"intermediate"`` and ``"tail"``; ``None`` for a step that is no network.

    Source: Pasche and Engelke (2024), Annals of Applied Statistics 18(4).

    >>> from eqrn.data import simulate
    >>> frame = simulate.independent(1, 1000).frame
    >>> model = EQRN(level=0.999).fit(frame.drop(columns="y"), frame["y"])
    >>> model.predict(frame[:5]).shape, model.predict(frame[:5], [0.99, 0.999]).shape
    ((5,), (5, 2))
    >>> list(model.summary().index)
    ['threshold', 'scale', 'shape']
    """

    _default_parts: ClassVar = {"intermediate": QuantileNetwork, "tail": TailNetwork}

    def __init__(
        self,
        intermediate: Any = None,
        tail: Any = None,
        intermediate_level: float | str = 0.8,
        side: str = "upper",
        random_state: Any = 0,
        *,
        level: float | None = None,
        floor: float | str | None = "auto",
    ) -> None:
        self.intermediate = intermediate
        self.tail = tail
        self.intermediate_level = intermediate_level
        self.side = side
        self.random_state = random_state
        self.level = level
        self.floor = floor

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        threshold: ArrayLike | str | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        censored: ArrayLike | None = None,
    ) -> "EQRN":
        """Fit both steps. ``X`` may have missing values.

        Parameters
        ----------
        threshold
            Out-of-sample quantiles of your own, which take step 1's place. If it names a column of ``X``,
            that is no covariate, and new rows are read for it too.
        sample_weight
            How much each row counts. Only the ratios matter, and a row of weight 0 is left out.
        censored
            True where ``y`` was cut at a limit, so that the true value is at least ``y``; on the lower side,
            at most.
        """
        sign, rng = side_sign(self.side), generator(self.random_state)
        usual_level(self.side, self.level)
        X, response = as_pandas(X), sign * finite_vector("y", y)
        column = threshold if isinstance(threshold, str) else None
        if column is not None:
            threshold, X = _thresholds_in(X, column), X.drop(columns=column)
        encoder = None if isinstance(X, Rows) else Encoder.learn(X, gaps=True)
        rows = X if encoder is None else Rows.independent(encoder.encode(X)[0], encoder.names)
        if len(response) != len(rows):
            raise EqrnError(f"X has {len(rows)} rows and y has {len(response)}; they must match.")
        own = None if threshold is None else sign * finite_vector("threshold", _per_row(threshold, len(rows)))
        weight, cut = row_weights(sample_weight, len(rows)), row_marks("censored", censored, len(rows))
        cut = np.zeros(len(rows), dtype=bool) if cut is None else cut
        if weight is not None:
            kept = weight > 0
            rows, response, cut = replace(rows, weight=weight)[kept], response[kept], cut[kept]
            own = None if own is None else own[kept]
        self._wanted_levels(response, own_threshold=own is not None)
        # A series' floor is its forecaster's to set.
        floor = (
            None if encoder is None else floor_of(self.floor, sign * response, str(getattr(y, "name", "")))
        )
        warn_of_caps(response[~cut], sign)

        gaps, rows = CopulaImputer.learn(rows, response, rng)
        limit = np.where(cut, response, np.nan) if cut.any() else None
        response = completed(rows, response, cut, rng) if cut.any() else response
        self._fit_steps(rows, response, limit, own, rng)
        self.encoder_, self.gaps_, self.floor_, self.threshold_column_ = encoder, gaps, floor, column
        return self

    def predict(
        self, X: Any, quantiles: ArrayLike | None = None, threshold: ArrayLike | None = None
    ) -> Floats:
        """Return one column for each level, or a vector for one; by default the model's ``level``."""
        tail = self.predict_tail(X, threshold)
        return tail.quantile(usual_level(tail.side, self.level) if quantiles is None else quantiles)

    def predict_tail(self, X: Any, threshold: ArrayLike | None = None) -> Tail:
        """Return the `Tail` of each row. Where inputs are missing, it is the mixture over their values."""
        self._require_fit()
        X = as_pandas(X)
        # A pickle of an earlier release lacks the attribute.
        if threshold is None and (column := getattr(self, "threshold_column_", None)) is not None:
            threshold = _thresholds_in(X, column)
        if (threshold is None) == (self.intermediate_ is None):
            raise EqrnError(
                "This model was fitted with thresholds of your own, so it needs threshold= for new rows too."
                if threshold is None
                else "This model has its own thresholds. To use yours, pass threshold= to fit as well."
            )
        (rows, usable), given = self._rows(X), None
        if threshold is not None:
            given = self.sign_ * _per_row(threshold, len(rows))
            usable &= np.isfinite(given)
        index = X.index if isinstance(X, pd.DataFrame) else None
        if not usable.any():
            return Tail(np.full(len(rows), np.nan), 1.0, 0.0, 1.0, side=self.side_, index=index)
        rows = rows if self.gaps_ is None else self.gaps_.with_flags(rows)

        def forecast(places: Integers, complete: Rows) -> Tail:
            own = None if given is None else given[places, None].repeat(len(complete) // len(places), axis=0)
            return self._tail_of(complete, self.intermediate_.predict(complete) if own is None else own)

        whole, places = np.flatnonzero(usable & ~rows.has_gaps), np.flatnonzero(usable)
        parts = [(whole, forecast(whole, rows[whole]))] if len(whole) else []
        if self.gaps_ is not None:
            for some, draws in self.gaps_.draws(rows[usable]):
                parts.append((places[some], mixture(forecast(places[some], draws), self.gaps_.weights)))
        return placed(parts, len(rows), index).replace(floor=self.floor_)

    def incomplete(self, X: Any) -> Booleans:
        """Mark rows with a missing input."""
        self._require_fit()
        return self._rows(X)[0].incomplete

    def out_of_range(self, X: Any) -> Booleans:
        """Mark rows with an input unlike those of training.

        That is an unseen category, a value beyond its training range by a quarter of that range, or a
        negative value in a column that had none.
        """
        self._require_fit()
        return encoder_of(self).encode(X)[1]

    def score(
        self,
        X: Any,
        y: ArrayLike,
        threshold: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        censored: ArrayLike | None = None,
    ) -> float:
        """Return minus `eqrn.validation.quantile_score` at the model's ``level``. Higher is better."""
        predicted, level = self.predict(X, threshold=threshold), usual_level(self.side_, self.level)
        return negative_score(finite_vector("y", y), predicted, level, sample_weight, censored)

    def summary(self) -> pd.DataFrame:
        """Return how the threshold, the scale and the shape spread over the training rows."""
        return self._description().table()

    def plot(self, ax: Any = None) -> Any:
        """Draw the QQ plot of the training excesses under their fitted tails, and return the axes.

        Points above the band mean that the tail is too light. The rows were trained on, so a good fit here
        does not replace a test on others.
        """
        description = self._description()
        return view("plots.fitted.excess_plot")(description.due, description.seen, description.excesses, ax)

    @property
    def history_(self) -> dict[str, pd.DataFrame | None]:
        return {"intermediate": self.intermediate_ and self.intermediate_.history, "tail": self.tail_.history}

    @property
    def n_features_in_(self) -> int:
        return len(self.encoder_.columns)  # type: ignore[union-attr]

    @property
    def feature_names_in_(self) -> np.ndarray:
        if self.encoder_ is None or not self.encoder_.named:
            raise AttributeError("feature_names_in_")
        return np.array([column.name for column in self.encoder_.columns], dtype=object)

    @property
    def side_(self) -> str:
        return "upper" if self.sign_ > 0 else "lower"

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        settings = super().__repr__(N_CHAR_MAX)
        if not self.__sklearn_is_fitted__():
            return settings
        text = f"{self.side_} tail beyond the intermediate level {level_text(self.intermediate_level_)}"
        if self.description_ is not None:
            low, high = self.summary().loc["shape", ["5%", "95%"]]
            shapes = " to ".join(dict.fromkeys([f"{low:.2f}", f"{high:.2f}"]))
            rows = counted(self.description_.rows, "row")
            text += f", {self.description_.excesses:,} excesses in {rows}, shape {shapes}"
        return f"<{settings}: {text}>"

    def __getstate__(self) -> dict[str, Any]:
        # The training rows serve validation right after a fit. They do not travel with the model.
        return {name: value for name, value in super().__getstate__().items() if name != "_sample"}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.categorical = tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        return tags

    def _rows(self, X: Any) -> tuple[Rows, Booleans]:
        """Return the rows, and mark those that can be forecast: all, but for a model of an old format."""
        if isinstance(X, Rows):
            return X, ~X.has_gaps | (self.gaps_ is not None)
        encoder = encoder_of(self)
        table = encoder.encode(X)[0]
        return Rows.independent(table, encoder.names), encoder.usable(table)

    def _wanted_levels(self, y: Floats, own_threshold: bool) -> Floats:
        if self.intermediate_level != "auto":
            if isinstance(self.intermediate_level, Real) and 0 < self.intermediate_level < 0.5:
                raise EqrnError(
                    f"intermediate_level is {self.intermediate_level}; it is the share of rows short of the "
                    f"threshold on either side, so use {1 - self.intermediate_level:g}."
                )
            levels = np.array([number("intermediate_level", self.intermediate_level, 0.5, 0.9999)])
        elif own_threshold:
            raise EqrnError(
                'intermediate_level is "auto", but you gave the thresholds yourself. Set it to their '
                "quantile level, such as 0.8."
            )
        else:
            levels = candidate_levels(len(y))
        needed = round(2 * FEWEST_EXCESSES / (1 - levels[0]))
        if len(y) < needed:
            raise TooFewRows(
                f"There are only {len(y)} usable rows; at least {needed} are needed for the intermediate "
                f"level {levels[0]:g}. Add rows."
            )
        if np.ptp(y) == 0:
            raise EqrnError(f"The target is constant on all {len(y)} rows, so there is no tail to fit.")
        return levels

    def _fit_steps(
        self, rows: Rows, y: Floats, limit: Floats | None, own: Floats | None, rng: np.random.Generator
    ) -> None:
        """Fit to complete rows and their turned response, over ``own`` thresholds if there are any."""
        wanted = self._wanted_levels(y, own_threshold=own is not None)
        step = QuantileNetwork() if self.intermediate is None else self.intermediate
        if own is None and (not isinstance(step, QuantileNetwork) or step._plan(rows).untie):
            y = without_ties(y, rng)
        intermediate: Any = None
        if own is not None:
            values, folds = own[:, None], fold_labels(rows, 5, rng)
        elif isinstance(step, QuantileNetwork):
            intermediate, values, folds = step._fit(rows, y, wanted, rng)
        else:
            intermediate, values, folds = fit_regressors(step, rows, y, wanted, rng)
        levels = wanted if intermediate is None else intermediate.levels
        sample = Sample(rows, y, Quantiles(levels, values, wanted[0]), folds, 1 - wanted[0], limit)
        candidates = wanted[np.isin(wanted, levels)]
        # The test for drift takes the excesses for independent, and for having been given their own scales.
        if sample.ordered or isinstance(self.tail, ConstantTail):
            scores = self._fit_at_best_level(sample, candidates, rng)
        else:
            scores = self._fit_at_steady_level(sample, candidates, own is not None, rng)
        if own is None:
            warn_of_no_skill(sample)
        self.intermediate_ = intermediate
        self.level_scores_ = scores if self.intermediate_level == "auto" else None

    def _fit_at_best_level(
        self, sample: Sample, candidates: Floats, rng: np.random.Generator
    ) -> pd.DataFrame | None:
        """Fit step 2 at the level with the least discrepancy, and return that of each."""
        scores = None
        if self.intermediate_level == "auto":
            if isinstance(self.tail, ConstantTail):
                scores = constant_level_scores(sample, candidates, self.tail, rng)
            else:
                scores = level_scores(sample, candidates, rng)
            sample = sample.at_level(scores["level"].iloc[scores["discrepancy"].fillna(np.inf).argmin()])
        self._fit_tail(with_checked_rate(sample), side_sign(self.side), rng)
        return scores

    def _fit_at_steady_level(
        self, sample: Sample, candidates: Floats, own_threshold: bool, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Fit step 2 at rising levels until its shape no longer drifts, and return the test of each."""
        tests: list[dict[str, Any]] = []
        for level in candidates.tolist():
            candidate = sample.at_level(level)
            if tests and not can_carry_a_tail(candidate):
                break
            # A level that is left behind has nothing to warn of.
            with warnings.catch_warnings(record=True, action="always") as caught:
                self._fit_tail(with_checked_rate(candidate), side_sign(self.side), rng)
            drift = shape_drift(candidate, self.tail_)
            tests.append({"level": level, "excesses": np.sum(candidate.excess > 0), "drift_p": drift.p_value})
            if drift.p_value >= RISE:
                break
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        remedy = 'Set intermediate_level to "auto", or raise it.'
        if own_threshold or self.intermediate_level == "auto":
            remedy = "Raise intermediate_level" + ", and your thresholds with it" * own_threshold + "."
        warn_of_drift(drift, self.intermediate_level_, remedy)
        return pd.DataFrame(tests).reindex(columns=["level", "excesses", "discrepancy", "drift_p"])

    def _fit_tail(self, sample: Sample, sign: float, rng: np.random.Generator) -> None:
        require_excesses(sample)
        tail = TailNetwork() if self.tail is None else self.tail
        own = isinstance(tail, TailNetwork | ConstantTail)
        self.tail_ = tail._fit(sample, rng) if own else fit_tail_regressor(tail, sample, rng)
        self.intermediate_level_, self.probability_ = float(sample.quantiles.level), float(sample.probability)
        self.levels_, self._sample = sample.quantiles.levels, sample
        some = sample[:: len(sample) // MOST_ROWS + 1]
        fitted = self.tail_.predict(some.rows, some.quantiles)
        self.sign_, self.description_ = sign, Description.of(sample, some, fitted, sign)
        self.refits_: Any = None
        shapes = self.summary().loc["shape"]
        if shapes["most"] >= 1 or shapes["5%"] > _PRESSING:
            warn_of_no_mean(shapes["most"])

    def _tail_of(self, rows: Rows, values: Floats) -> Tail:
        """Join step 1's quantiles of the turned response to step 2's GPD."""
        quantiles = Quantiles(self.levels_, values, self.intermediate_level_)
        excess = self.tail_.predict(rows, quantiles)
        body = {
            1 - level: self.sign_ * values[:, column]
            for column, level in enumerate(self.levels_[: quantiles.column])
            if 1 - level > self.probability_
        }
        threshold = self.sign_ * quantiles.threshold
        tail = Tail(threshold, excess.scale, excess.shape, self.probability_, side=self.side_, body=body)
        if not np.isfinite(tail.threshold).all():
            raise EqrnError("The model gave no finite forecast for some rows. Look for absurd inputs.")
        return tail

    def _description(self) -> Description:
        self._require_fit()
        if self.description_ is None:
            raise EqrnError(
                "This model was saved by a release that kept no summary of its fit. Fit it again."
            )
        return self.description_

    def _rehearse(self) -> None:
        if self.sign_ not in (1, -1) or not np.isclose(self.levels_, self.intermediate_level_).any():
            raise ValueError("its side or its intermediate level is impossible")
        repr(self), self.history_
        if self.encoder_ is not None:
            example = self.encoder_.example(2)
            example = example if self.gaps_ is None else example.reindex([0, -1])
            if np.isnan(self.predict_tail(example, None if self.intermediate_ else 0.0).scale).any():
                raise ValueError("it gives no forecast")
        for refit in self.refits_.models if self.refits_ is not None else ():
            refit._rehearse()


def encoder_of(model: EQRN) -> Encoder:
    """Return the encoder of a model that was fitted on independent rows."""
    if model.encoder_ is None:
        raise EqrnError("This model was fitted on the windows of a series. Predict with its Forecaster.")
    return model.encoder_


def negative_score(
    y: Floats, predicted: Floats, level: float, sample_weight: Any = None, censored: Any = None
) -> float:
    """Return minus the mean check loss of the rows that have both values."""
    if len(y) != len(predicted):
        raise EqrnError(f"There are {len(predicted)} rows and {len(y)} values of y; they must match.")
    weights, marks = row_weights(sample_weight, len(y)), row_marks("censored", censored, len(y))
    known = ~np.isnan(y - predicted) & (True if weights is None else weights > 0)
    if not known.any():
        raise EqrnError("No row has both a forecast and an observation, so there is nothing to score.")
    weights, marks = None if weights is None else weights[known], None if marks is None else marks[known]
    return -float(counted_losses(y[known], predicted[known, None], np.array([level]), weights, marks).mean())


def _thresholds_in(X: Any, column: str) -> Floats:
    columns = list(X.columns) if isinstance(X, pd.DataFrame) else []
    if column not in columns:
        raise EqrnError(f"The data lack the column {column!r}, of the thresholds.{suggest(column, columns)}")
    return as_floats(f"threshold {column!r}", X[column])


def _per_row(threshold: ArrayLike, rows: int) -> Floats:
    values = as_floats("threshold", threshold)
    if values.ndim and values.size != rows:
        raise EqrnError(f"threshold has {values.size} values for {rows} rows. Give one value, or one a row.")
    return np.broadcast_to(values.reshape(-1), rows)
