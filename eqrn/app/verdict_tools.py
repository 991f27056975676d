"""What the topics of validation, and ``eqrn compare``, share."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from eqrn.app.parts import Fit, Part
from eqrn.checks import Floats
from eqrn.distributions import Tail
from eqrn.errors import EqrnError, EqrnWarning
from eqrn.report.page import Notice, Section
from eqrn.validation import scv_score
from eqrn.validation.folds import combined_score, plan

Topic = Callable[[Fit], Part]


@contextmanager
def quietly() -> Iterator[None]:
    """Silence the warnings of side fits, which would read as warnings about the user's model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EqrnWarning)
        yield


def side_check(title: str, key: str) -> Callable[[Topic], Topic]:
    """Decorate a topic that the data may be too few for. The run goes on, and its report says why."""

    def decorate(topic: Topic) -> Topic:
        @wraps(topic)
        def guarded(fit: Fit) -> Part:
            try:
                with quietly():
                    return topic(fit)
            except EqrnError as error:
                text = f"Not computed. {error}"
                return Part(metrics={key: None}, sections=[Section(title, [Notice(text, "caution")])])

        return guarded

    return decorate


def horizon_of(fit: Fit) -> int | None:
    """Return the steps ahead of a series, and None for independent rows."""
    return fit.config["horizon"] if fit.data.is_series else None


def inputs_for(fit: Fit, index: pd.Index) -> pd.DataFrame:
    """Return what an estimator needs to forecast some of the run's rows."""
    if not fit.data.is_series:
        return fit.data.covariates.loc[index]
    # A series needs the windows before them too, which holidays can stretch over more rows.
    first = (
        fit.data.frame.index.searchsorted(index[0]) - 3 * (fit.config["window"] + fit.config["horizon"]) - 10
    )
    return fit.data.frame.iloc[max(first, 0) :]


def tail_on(fit: Fit, estimator: Any, index: pd.Index) -> Tail:
    """Return another estimator's forecasts for some of the run's rows."""
    tail = estimator.predict_tail(inputs_for(fit, index))
    return tail[tail.index.get_indexer(index)] if fit.data.is_series else tail


def sample_quantiles(fit: Fit) -> Floats:
    """Return the training rows' own quantile at each level: the forecast that ignores all covariates."""
    return np.quantile(fit.training.observed.dropna(), fit.forecasts.levels)


def scv_of_tails(fit: Fit, tails: Mapping[str, Any]) -> tuple[dict[str, float], list[str]]:
    """Return the SCV of each tail model at the most extreme level, and what is said of unusable folds."""
    from eqrn.validation.refitting import tail_score

    settings, model, level = fit.config["validation"], fit.forecasts.model, fit.forecasts.levels[-1]
    method, folds, seed = settings["scv_method"], settings["scv_folds"], fit.config["seed"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.filterwarnings("always", r"\d+ folds need", EqrnWarning)
        if settings["scv_refit"] == "tail":
            n = len(model._sample)
            trials = plan(n, level, method, folds)
            scores = combined_score(
                tail_score(model, [*tails.values()]), n, trials, not fit.data.is_series, seed
            )
        else:
            rows = fit.training.frame if fit.data.is_series else fit.training.frame.dropna()
            X, key = (
                (rows, "model__tail") if fit.data.is_series else (rows.drop(columns=fit.data.target), "tail")
            )
            variants = [clone(fit.forecasts.estimator).set_params(**{key: tail}) for tail in tails.values()]
            y = rows[fit.data.target]
            scores = np.array(
                [scv_score(v, y, level, method, folds, random_state=seed, X=X) for v in variants]
            )
    return dict(zip(tails, scores.tolist(), strict=True)), sorted({str(w.message) for w in caught})
