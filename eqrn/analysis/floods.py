"""Flood warnings: stages and triggers from the training rows, verified on the held-out rows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from eqrn.alerts.frequency import SHORTEST_PERIOD, Frequency
from eqrn.alerts.rule import RuleFromSettings, usual_ratios, warning_ratio
from eqrn.alerts.tiers import Ladder, Tier, verified
from eqrn.alerts.verification import Hindcast, Timeline, Verification, within
from eqrn.analysis.columns import in_order
from eqrn.analysis.findings import Findings, quietly
from eqrn.analysis.holdout import Fit
from eqrn.analysis.rules import AlertRules, Rules
from eqrn.analysis.settings import TierSettings
from eqrn.checks import side_sign
from eqrn.data.dataset import Dataset
from eqrn.distributions import Tail
from eqrn.errors import EqrnError

# With fewer held-out floods than this, the warnings are also tried at more frequent levels.
_ENOUGH_FLOODS = 10
_LOWER_PERIODS = (10, 2)
_SURPRISING = 0.01
RECOMMENDED_BUDGET = 1.0
_BUDGETS_SHOWN = (0.25, 0.5, RECOMMENDED_BUDGET, 2.0, 4.0)


@dataclass(frozen=True)
class Trial:
    """A stage, and how it fared on the held-out rows."""

    stage: Tier
    found: Verification
    curve: pd.DataFrame
    budgets: pd.DataFrame | None  # the trigger that the training rows give for each, and how that fared
    budget: float | None  # that chose the stage's own trigger

    def metrics(self) -> dict[str, Any]:
        found = self.found
        return {
            "level": self.stage.level,
            "return_period": self.stage.return_period,
            "ratio": self.stage.ratio,
            "budget": self.budget,
            "caught": found.caught,
            "missed": found.missed,
            "false_warnings_per_year": found.false_warnings_per_year,
            "share_warned": found.share_warned,
            "years": found.years,
            "events": found.floods,
            "curve": self.curve,
            "budgets": self.budgets,
        }

    @property
    def expected_floods(self) -> float:
        """The return period is the mean time between floods."""
        return self.found.years / self.stage.return_period

    @property
    def surprising(self) -> bool:
        """Whether the level was passed far more often than its return period implies."""
        return stats.poisson.sf(len(self.found.floods) - 1, self.expected_floods) < _SURPRISING


class Floods(NamedTuple):
    """How the alert tiers fared."""

    tiers: list[Trial]  # the lowest first
    lower: list[Trial]  # at more frequent levels, where the lowest tier had few floods
    unrated: list[str]  # why other tiers are untested
    frequency: Frequency
    training_share: float  # of the rows beyond the lowest tier


@dataclass(frozen=True)
class Evidence:
    """A fit's forecasts of its training rows, which choose triggers, and of the others, which test them."""

    fit: Fit

    @cached_property
    def record(self) -> pd.Series:
        """The training values that a level refers to."""
        return self._watched(self.fit.training)

    @cached_property
    def frequency(self) -> Frequency:
        sign = side_sign(self.fit.forecasts.tail.side)
        return Frequency.of(self.record, sign, self.fit.settings.warning.run_length, "warning.")

    @cached_property
    def held_out(self) -> Hindcast:
        tails = {lead.horizon: lead.tail for lead in self.fit.leads}
        return self._hindcast(tails, self._watched(self.fit.data))

    @cached_property
    def training(self) -> Hindcast | None:
        """None for a model that keeps no out-of-sample forecasts of those rows."""
        forecaster = self.fit.forecasts.estimator
        try:
            tails = {lead.horizon: forecaster.training_tail(lead=lead.horizon) for lead in self.fit.leads}
            return self._hindcast(tails, self.record)
        except EqrnError:
            return None

    def trial(self, asked: TierSettings) -> Trial:
        """Fix a stage from the training rows alone, and verify it."""
        side, run_length = self.fit.forecasts.tail.side, self.frequency.run_length
        rule = RuleFromSettings(asked.level, asked.return_period, side=side, run_length=run_length)
        rule.fit(self.record)
        ordinary = within(rule.probability_, self.fit.leads[-1].exposure)
        stage = Tier(
            rule.level_, rule.return_period_, rule.probability_, warning_ratio(asked.ratio, ordinary)
        )
        tested, budgets = Timeline(self.held_out, stage.level, stage.probability), None
        if self.training is not None:
            budgets = _budgets(Timeline(self.training, stage.level, stage.probability), tested, asked.budget)
        if asked.budget is not None:
            if budgets is None:
                raise EqrnError(
                    "warning.budget needs a model that forecasts its training rows out of sample."
                )
            stage = replace(stage, ratio=float(budgets.set_index("budget").loc[asked.budget, "ratio"]))
        curve = tested.curve(usual_ratios(ordinary, stage.ratio))
        return Trial(stage, tested.verify(stage.ratio), curve, budgets, asked.budget)

    def ladder(self) -> Ladder | None:
        """Return what a prediction needs to warn of other levels, if the record can tell."""
        budgets = [stage.budget for stage in self.fit.settings.warning.stages() if stage.budget]
        with suppress(EqrnError), quietly():
            return Ladder.of(self.frequency, self.fit.forecasts.tail.side, self.training, budgets)
        return None

    def _watched(self, data: Dataset) -> pd.Series:
        return self.fit.forecasts.outcomes(data) if self.fit.forecasts.warns_of_aggregate else data.observed

    def _hindcast(self, tails: Mapping[Any, Tail], observed: pd.Series) -> Hindcast:
        cumulative = self.fit.forecasts.is_cumulative
        return Hindcast(tails, observed, self.frequency.step, self.frequency.run_length, cumulative)


def floods(fit: Fit) -> Findings[Floods | None] | None:
    """Verify the warnings, or say why there are none."""
    settings, data = fit.settings.warning, fit.data
    asked, evidence = settings.wanted, Evidence(fit)
    if asked is False or not (asked or (data.is_series and not data.is_converted)):
        return None
    try:
        _check_sense(fit, bool(asked))
        return _verified(evidence, *_trials(evidence))
    except EqrnError as error:
        failure, rules = f"Flood warnings are not set up. {error}", Rules()
        # Every prediction repeats the reason, except for returns, where nobody waits for a warning.
        if asked or not data.is_returns:
            rules = Rules(warnings_refused=failure) if asked else Rules(no_warnings=failure)
            rules |= Rules(ladder=evidence.ladder() if data.is_series else None)
        return Findings(None, {"floods": None}, rules=rules, failure=failure)


def _trials(evidence: Evidence) -> tuple[list[Trial], dict[float, str]]:
    """Return the trials, the mildest first, and the levels that have none, each with the reason."""
    trials, unrated = [], {}
    for asked in evidence.fit.settings.warning.stages():
        try:
            trials.append(evidence.trial(asked))
        except EqrnError as error:
            if asked.level is None:
                raise
            unrated[float(asked.level)] = f"The warnings of {asked.level:g} are untested. {error}"
    stages = [*(trial.stage for trial in trials), *map(Tier, unrated)]
    order = in_order(stages, evidence.fit.forecasts.tail.side)
    trials.sort(key=lambda trial: order.index(trial.stage))
    if len(order) > 1:
        found = dict(zip(order, verified(evidence.held_out, order), strict=True))
        trials = [replace(trial, found=found[trial.stage]) for trial in trials]
    return trials, unrated


def _check_sense(fit: Fit, asked: bool) -> None:
    target, remedy = fit.data.target, "To get warnings all the same, set warning.enabled=true."
    if not fit.data.is_series:
        raise EqrnError(
            "The rows have no times, and warnings count in years. Name a time column in data.time."
        )
    if fit.forecasts.warns_of_aggregate and fit.later:
        raise EqrnError(
            f"A {fit.forecasts.aggregate} has no alert threshold that suits every lead. Fit one horizon."
        )
    if asked:
        return
    if fit.data.is_returns:
        raise EqrnError(f"{target} behaves like returns, so it has a value at risk. {remedy}")
    if fit.forecasts.estimator.step_.unit == "trading day":
        raise EqrnError(
            f"{target} has values on weekdays only. If it holds prices, set data.log_returns=true."
        )
    if fit.forecasts.tail.side == "lower":
        raise EqrnError(f"The model is of the low values of {target}. {remedy}")
    if fit.forecasts.warns_of_aggregate:
        raise EqrnError(f"The model is of the {fit.forecasts.aggregate} of {target}. {remedy}")


def _budgets(training: Timeline, tested: Timeline, own: float | None) -> pd.DataFrame:
    budgets = np.unique([*_BUDGETS_SHOWN, own or RECOMMENDED_BUDGET])
    ratios = training.triggers(budgets)
    before, after = (line.curve(ratios).set_index("ratio").loc[ratios] for line in (training, tested))
    table = before.add_prefix("training_").reset_index().join(after.reset_index(drop=True))
    table.insert(0, "budget", budgets)
    return table


def _verified(evidence: Evidence, trials: list[Trial], unrated: dict[float, str]) -> Findings[Floods | None]:
    fit = evidence.fit
    # A level that the user gave is watched even if the record cannot tell how rare it is.
    alerts = AlertRules(fit.settings.warning, [trial.stage for trial in trials], list(unrated))
    rules = Rules(alerts, evidence.ladder(), run_length=fit.settings.warning.run_length)
    if not trials:
        return Findings(None, {"floods": None}, rules=rules, failure=" ".join(unrated.values()))
    first, lower = trials[0], _lower_trials(evidence, trials[0])
    stage, found = first.stage, first.found
    steps = max(stage.return_period, SHORTEST_PERIOD) * evidence.frequency.step.per_year
    others = {"further_stages": trials[1:], "more_frequent_levels": lower}
    beyond = side_sign(fit.forecasts.tail.side) * (evidence.record.dropna() - stage.level) > 0
    return Findings(
        Floods(trials, lower, list(unrated.values()), evidence.frequency, beyond.mean()),
        metrics={
            "floods": first.metrics() | {key: [one.metrics() for one in some] for key, some in others.items()}
        },
        summary={
            "warning_level": stage.level,
            "return_period": stage.return_period,
            "floods": len(found.floods),
            "floods_caught": found.caught,
            "false_warnings_per_year": found.false_warnings_per_year,
        },
        rules=rules | Rules(replace(alerts, return_level_steps=steps)),
    )


def _lower_trials(evidence: Evidence, trial: Trial) -> list[Trial]:
    trials = []
    for period in _LOWER_PERIODS:
        if len(trial.found.floods) < _ENOUGH_FLOODS and period <= trial.stage.return_period / 2:
            with suppress(EqrnError):  # The user's own level needs no long record, but these do.
                trials.append(evidence.trial(TierSettings(None, period, None, trial.budget)))
    return trials
