"""How sure the forecasts are: the conformal bound and, if asked for, the bootstrap interval."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from eqrn.analysis.columns import interval_columns
from eqrn.analysis.findings import Findings
from eqrn.analysis.forecasts import Forecasts
from eqrn.analysis.holdout import Fit
from eqrn.analysis.rules import Rules
from eqrn.checks import Floats, side_sign
from eqrn.errors import EqrnError
from eqrn.text import level_text
from eqrn.validation import bootstrap, conformal_margin


class Limits(NamedTuple):
    """Of each held-out row's most extreme quantile."""

    lower: Floats
    upper: Floats


def conformal(fit: Fit) -> Findings[None]:
    """Learn each level's margin from the held-out errors."""
    if fit.forecasts.known:
        return Findings(None, failure="Its guarantee needs rows that weigh alike, and none censored.")
    leads = fit.leads if fit.settings.validation.conformal else [fit.forecasts]
    try:
        margins = [_margins(lead.scored()) for lead in leads]
    except EqrnError as error:
        return Findings(None, failure=str(error))
    levels = fit.forecasts.levels
    rules = Rules()
    if fit.settings.validation.conformal:
        first, *later = (dict(zip(map(level_text, levels), own.tolist(), strict=True)) for own in margins)
        by_lead = {str(lead.horizon): own for lead, own in zip(fit.later, later, strict=True)}
        rules = Rules(conformal=first, later_conformal=by_lead)
    return Findings(None, {"conformal": pd.DataFrame({"level": levels, "margin": margins[0]})}, rules=rules)


def _margins(scored: Forecasts) -> Floats:
    columns = zip(scored.quantiles().T, scored.levels, strict=True)
    margins = np.array([conformal_margin(scored.observed, *column) for column in columns])
    # Each level has its own confidence limit, but a more extreme bound must never be the milder one.
    sign = side_sign(scored.tail.side)
    return sign * np.maximum.accumulate(sign * margins)


def bootstrap_intervals(fit: Fit) -> Findings[Limits | None] | None:
    """Refit both steps, for limits on each forecast quantile."""
    settings, forecasts = fit.settings.validation, fit.forecasts
    if not settings.bootstrap:
        return None
    try:
        bootstrap(forecasts.estimator, settings.bootstrap, random_state=fit.seed)
    except EqrnError as error:
        return Findings(None, failure=str(error))
    rules = Rules(interval=settings.confidence)
    limits = np.column_stack(list(interval_columns(forecasts, rules).values()))
    lower, upper = limits[:, 0::2], limits[:, 1::2]
    widths = np.median((upper - lower)[forecasts.available], axis=0)
    table = pd.DataFrame({"level": forecasts.levels, "median_width": widths})
    return Findings(Limits(lower[:, -1], upper[:, -1]), {"bootstrap": table}, rules=rules)
