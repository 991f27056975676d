"""Simpler models beside a fit: one tail for all rows, no covariates, no model runs, and other thresholds."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from eqrn.analysis.findings import Findings, side_check
from eqrn.analysis.forecasts import Forecasts, without_runs
from eqrn.analysis.holdout import Fit
from eqrn.checks import Floats, side_sign
from eqrn.classical import PeaksOverThreshold, cross_tail
from eqrn.distributions.losses import counted_losses
from eqrn.errors import EqrnError, FoldsLeftOut
from eqrn.models import ConstantTail
from eqrn.models.refit import refit_tail, threshold_levels, training_sample
from eqrn.text import level_text
from eqrn.validation import deviance, exceedance_counts, quantile_skill, scv_score, verdict
from eqrn.validation.folds import combined_score, plan
from eqrn.validation.inputs import exceedance_chance
from eqrn.validation.refitting import rewrapped, tail_score
from eqrn.validation.scores import quantile_losses
from eqrn.validation.tuning import best_tail

# `eqrn tail` draws more, which makes the ends of its intervals steadier.
_RESAMPLES, _BOOTSTRAP = 30, 40
_FEWEST_EXCESSES = 30
# The choice costs time in proportion to the excesses, so a long record tries only these counts.
_LONG_RECORD, _EXCESSES_TRIED = 40_000, np.geomspace(5000, 100, 15)
WORTH_CONFIDENCE = 0.9
# The errors of one storm go together, so whole blocks of steps are resampled. A few blocks tell nothing.
_BLOCK_STEPS, _FEWEST_BLOCKS, _BLOCK_RESAMPLES = 30, 5, 1000


class RivalScores(NamedTuple):
    """By the names ``model``, ``semi_conditional`` and, for the losses, ``fixed``."""

    losses: dict[str, Floats]
    scv: dict[str, float]
    remarks: list[str]


class Cover(NamedTuple):
    """The rows with an observation for which the archive has a run."""

    training: int
    held_out: int


class StaticFit(NamedTuple):
    events: int  # that passed its threshold


@side_check("semi_conditional")
def semi_conditional(fit: Fit) -> Findings[RivalScores] | None:
    """Ask whether the tail model adds anything to one GPD, which has its own best threshold and bounds."""
    scored, model, level = fit.forecasts.scored(), fit.forecasts.model, fit.forecasts.levels[-1]
    if model is None:
        return None
    rival = rewrapped(scored.estimator, best_tail(model, ConstantTail(), scored.levels))
    tails = {"model": scored.tail, "semi_conditional": fit.data.tail_of(rival, scored.index)}
    # Deviances can be compared only over the same thresholds: those of the local model.
    alike = {"model": model, "semi_conditional": refit_tail(model, ConstantTail())}
    alike = {
        name: fit.data.tail_of(rewrapped(scored.estimator, own), scored.index) for name, own in alike.items()
    }
    try:
        scv, remarks = scv_of_tails(fit, {"model": model.tail, "semi_conditional": ConstantTail()})
    except EqrnError as error:
        scv, remarks = dict.fromkeys(tails, np.nan), [f"No SCV. {error}"]
    quantiles = {name: tail.quantile([level]) for name, tail in tails.items()}
    quantiles["fixed"] = np.full((len(scored), 1), fit.sample_quantiles()[-1])
    known = scored.known
    losses = {
        name: counted_losses(scored.observed, q, np.array([level]), **known)[:, 0]
        for name, q in quantiles.items()
    }
    results: dict[str, dict[str, Any]] = {}
    for name, tail in tails.items():
        judged = verdict(scored.observed, tail, scored.levels, scored.horizon, **known)
        results[name] = {
            "scv": scv[name],
            "quantile_score": losses[name].mean(),
            "deviance": deviance(scored.observed, alike[name], **known),
            "seen": judged.levels["seen"].tolist(),
            "verdict": judged.status,
        }
    try:
        heaviness = _loss_tail(model)
    except EqrnError as error:
        heaviness = None
        remarks.append(f"The tail of the losses could not be estimated. {error}")
    metrics = {"semi_conditional": {"level": level, **results}, "loss_tail": heaviness}
    return Findings(RivalScores(losses, scv, remarks), metrics)


def scv_of_tails(fit: Fit, tails: Mapping[str, Any]) -> tuple[dict[str, float], list[str]]:
    """Return the SCV of each tail model at the most extreme level, and what is said of unusable folds."""
    settings, model, level = fit.settings.validation, fit.forecasts.model, fit.forecasts.levels[-1]
    method, folds, series = settings.scv_method, settings.scv_folds, fit.data.is_series
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", FoldsLeftOut)
        if settings.scv_refit == "tail" or fit.data.marks is not None or fit.data.threshold is not None:
            n = len(training_sample(model))
            trials = plan(n, level, method, folds)
            scores = combined_score(tail_score(model, [*tails.values()]), n, trials, not series, fit.seed)
        else:
            rows, key = fit.training.usable(), "model__tail" if series else "tail"
            estimator = clone(fit.forecasts.estimator)
            if series and estimator.model is None:
                estimator.set_params(model=clone(model))
            variants = [clone(estimator).set_params(**{key: tail}) for tail in tails.values()]
            score = partial(scv_score, random_state=fit.seed, X=rows.inputs)
            scores = np.array([score(variant, rows.observed, level, method, folds) for variant in variants])
    return dict(zip(tails, scores.tolist(), strict=True)), sorted({str(w.message) for w in caught})


def _loss_tail(model: Any) -> dict[str, Any]:
    """Estimate how heavy the tail of step 1's held-out losses is, as the largest shape among its folds."""
    sample = training_sample(model)
    losses = quantile_losses(sample.y, sample.threshold[:, None], model.intermediate_level_)[:, 0]
    found = cross_tail(pd.Series(losses).groupby(sample.folds), method="moment")
    return {"shape": found.shape, "interval": found.interval, "folds": found.groups["shape"]}


@side_check("static")
def without_covariates(fit: Fit) -> Findings[StaticFit] | None:
    """Fit one tail to the training values, and set its quantiles beside the forecasts."""
    settings, scored = fit.settings.validation, fit.forecasts.scored()
    if not settings.static:
        return None
    values = scored.outcomes(fit.training.usable())
    options: dict[str, Any] = {"side": scored.tail.side, "n_resamples": _RESAMPLES, "n_bootstrap": _BOOTSTRAP}
    if values.count() > _LONG_RECORD:
        shares = _EXCESSES_TRIED / values.count()
        options["candidates"] = np.nanquantile(values, 1 - shares if scored.tail.side == "upper" else shares)
    static = PeaksOverThreshold("eqd", fit.seed, **options).fit(values, **fit.data.known(values.index))
    levels, forecasts = np.array(scored.levels), scored.quantiles()
    # A level short of the threshold needs no extrapolation: the sample's own quantile serves.
    quantiles, beyond = fit.sample_quantiles(), exceedance_chance(levels) < static.tail_.probability
    lower, upper = np.full((2, levels.size), np.nan)
    if beyond.any():
        quantiles[beyond] = static.quantile(levels[beyond])
        lower[beyond], upper[beyond] = static.interval(levels[beyond], settings.confidence)
    table = pd.DataFrame({"level": levels, "quantile": quantiles, "lower": lower, "upper": upper})
    table["seen"] = exceedance_counts(scored.observed, quantiles[None], levels)["seen"]
    table["skill"] = quantile_skill(scored.observed, forecasts, levels, quantiles[None], **scored.known)
    metrics = {
        "threshold": static.threshold_,
        "scale": static.scale_,
        "shape": static.shape_,
        "levels": table,
    }
    return Findings(StaticFit(len(static.peaks_)), {"static": metrics})


@side_check("sensitivity")
def sensitivity(fit: Fit) -> Findings[None] | None:
    """Refit the tail over step 1's other levels, and measure what that does to the most extreme forecast."""
    if not fit.settings.validation.sensitivity or fit.forecasts.model is None:
        return None
    scored, model, level = fit.forecasts.scored(), fit.forecasts.model, fit.forecasts.levels[-1]
    chosen, sign, rows = model.intermediate_level_, side_sign(scored.tail.side), []
    # Only the local model has this threshold, so it stands alone here, without what is joined to it.
    own = fit.data.tail_of(rewrapped(scored.estimator, model), scored.index)
    ours = own.quantile(level)
    # A change counts against the forecast's reach beyond its threshold, which has a meaning in any units.
    reach = np.maximum(sign * (ours - own.threshold), own.scale)
    for candidate in threshold_levels(model):
        excesses, tail = int(np.sum(training_sample(model).at_level(candidate).excess > 0)), own
        if not np.isclose(candidate, chosen):
            if excesses < _FEWEST_EXCESSES:
                continue
            other = rewrapped(scored.estimator, refit_tail(model, level=candidate))
            tail = fit.data.tail_of(other, scored.index)
            if exceedance_chance(level) >= tail.probability.min():
                continue
        quantiles = tail.quantile(level)
        low, middle, high = np.quantile(100 * sign * (quantiles - ours) / reach, [0.1, 0.5, 0.9])
        seen = exceedance_counts(scored.observed, quantiles, level)["seen"].item()
        row = {"level": candidate, "excesses": excesses, "shape": np.median(tail.shape), "seen": seen}
        rows.append(row | {"median": np.median(quantiles), "change": middle, "low": low, "high": high})
    if len(rows) < 2:
        return Findings(None, {"sensitivity": None})
    table = pd.DataFrame(rows)
    if model.level_scores_ is not None:
        table = table.merge(
            model.level_scores_.drop(columns="excesses").dropna(axis=1, how="all"), how="left"
        )
    return Findings(None, {"sensitivity": table})


def without_forecasts(fit: Fit) -> Findings[Cover] | None:
    """Score each lead on the held-out rows that used a run, and the same model on them given none."""
    if fit.data.forecasts is None:
        return None
    foreseen = fit.data.foreseen
    cover = Cover(int(foreseen[~fit.held_out].sum()), int(foreseen[fit.held_out].sum()))
    blind = fit.blind or without_runs(fit.forecasts)
    tables = [table for pair in zip(fit.leads, blind, strict=True) if (table := _worth(*pair)) is not None]
    if not tables:
        why = (
            "The model passes over the forecast runs of the held-out rows."
            if cover.held_out
            else "No held-out row has a forecast run."
        )
        return Findings(cover, {"forecast_worth": None}, failure=why)
    first = tables[0].iloc[0]
    summary = {f"forecast_worth_{level_text(first['level'])}": first["ratio"]}
    return Findings(cover, {"forecast_worth": pd.concat(tables, ignore_index=True)}, summary)


def _worth(lead: Forecasts, blind: Forecasts) -> pd.DataFrame | None:
    own = lead.scored()
    if own.run is None or not len(own := own[own.run.notna() & own.index.isin(blind.scored().index)]):
        return None
    levels, other = np.array(own.levels), blind[blind.index.get_indexer(own.index)]
    given, none = (quantile_losses(own.observed, one.quantiles(), levels) for one in (own, other))
    table = pd.DataFrame({"lead": own.horizon, "level": levels, "rows": len(own)})
    table["score"], table["score_without"] = given.mean(axis=0), none.mean(axis=0)
    table["ratio"] = table["score"] / table["score_without"]
    table["low"], table["high"] = _ratio_interval(given, none, max(_BLOCK_STEPS, 2 * (own.horizon or 1)))
    return table


def _ratio_interval(given: Floats, none: Floats, block: int) -> Floats:
    """Return the limits of the ratio of the two sums at each level."""
    starts = np.arange(0, len(given), block)
    if len(starts) < _FEWEST_BLOCKS:
        return np.full((2, given.shape[1]), np.nan)
    counts = np.random.default_rng(0).multinomial(
        len(starts), [1 / len(starts)] * len(starts), _BLOCK_RESAMPLES
    )
    with np.errstate(all="ignore"):
        ratios = (counts @ np.add.reduceat(given, starts)) / (counts @ np.add.reduceat(none, starts))
    return np.quantile(ratios, [(1 - WORTH_CONFIDENCE) / 2, (1 + WORTH_CONFIDENCE) / 2], axis=0)
