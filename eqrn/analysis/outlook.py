"""What a fitted model says about new rows: their forecasts and, for a series, the next steps' warning.

A daily job runs this for every gauge, so it imports nothing that draws, trains or reads settings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eqrn.alerts.tiers import Tier
from eqrn.analysis.columns import (
    conformal_columns,
    interval_columns,
    risk_columns,
    stage_suffix,
    stages_of,
    warning_columns,
)
from eqrn.analysis.forecasts import Forecasts, forecast_leads, last_observation
from eqrn.analysis.rules import Rules
from eqrn.checks import side_sign
from eqrn.data.dataset import Dataset
from eqrn.distributions.tail import widest_chance
from eqrn.errors import EqrnError
from eqrn.forecast.forecaster import flags_of
from eqrn.forecast.inputs.quality import OUTSIDE
from eqrn.text import counted, listed, number_text, records, time_text

_NOT_SUMMARISED = ["observed", "threshold", "scale", "shape"]
_FAN_CHANCES = (0.5, 0.2, 0.1, 0.01, 0.001)


class NoForecast(EqrnError):
    """No row can be forecast. If the last observation is past a stage all the same, ``flood`` says so."""

    def __init__(self, text: str, flood: "Outlook | None" = None) -> None:
        super().__init__(text)
        self.flood = flood


@dataclass(frozen=True)
class MissingRows:
    """Why the step that is ``due`` has no forecast."""

    due: pd.Timestamp
    latest: pd.Timestamp | None  # of the forecasts that could be made
    holes: dict[str, pd.Index]  # by column: the times in the last window without a value
    unknown: dict[str, pd.Index]  # by column known ahead: the coming times without one
    needed: int  # the newest steps that must be complete


@dataclass(frozen=True)
class Outlook:
    """Forecasts at each of the ``leads``, under the ``stages`` and other ``rules`` of their fit."""

    leads: Sequence[Forecasts]  # the shortest first; independent rows have one
    rules: Rules
    stages: list[Tier]  # the mildest first; none without warnings

    @property
    def forecasts(self) -> Forecasts:
        return self.leads[0]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for every forecast."""
        return self._table_of(self.leads)

    def columns(self, forecasts: Forecasts) -> dict[str, Any]:
        """Return what the rules add to the table of some forecasts."""
        rules = risk_columns(forecasts, self.rules) | conformal_columns(forecasts, self.rules)
        return (
            warning_columns(forecasts, self.stages, self.unsure)
            | rules
            | interval_columns(forecasts, self.rules)
        )

    @cached_property
    def upcoming(self) -> pd.DataFrame:
        """The rows of the steps after the last observation: one a lead, from the newest row.

        A model of a single lead also forecasts the steps short of it, from the rows before the newest.
        """
        if not self.forecasts.data.is_series:
            return self.table[:0]
        table = self._table_of([lead[lead.ahead] for lead in self.leads])
        unknown = np.isnan(table["threshold"].to_numpy())
        ahead = table[~unknown] if unknown.any() else table
        if len(self.leads) == 1 and not self.forecasts.aggregate:
            return ahead
        return ahead[ahead["issued"] == ahead["issued"].max()]

    @cached_property
    def missing(self) -> MissingRows | None:
        """Why the longest lead has no forecast from the newest row, if it has none."""
        return _missing_rows(self.leads[-1]) if self.forecasts.data.is_series else None

    @cached_property
    def doubts(self) -> tuple[list[str], list[str]]:
        """What makes the next forecasts guesses, and what else about the readings deserves a look."""
        forecasts = self.forecasts
        if not forecasts.data.is_series:
            return [], []
        forecaster, frame = forecasts.estimator, forecasts.data.frame
        guesses, cautions = flags_of(forecaster, forecaster.windowing_.lay_out(frame, 1), frame)
        if (filled := forecasts.recently_filled) is not None:
            flaw = f"a value for {time_text(filled)} that was filled in"
            guesses.insert(0, f"The latest inputs have {flaw}, so the forecast is a guess.")
        if any(lead.out_of_range[lead.ahead].any() for lead in self.leads):
            guesses.insert(0, OUTSIDE)
        return guesses, cautions

    @property
    def unsure(self) -> bool:
        """Whether the latest rows are missing or doubtful, so that there can be no all-clear."""
        return self.missing is not None or bool(self.doubts[0])

    @cached_property
    def passed(self) -> list[Tier]:
        """The stages that the last observation is beyond."""
        return [stage for stage in self.stages if self.forecasts.stands_beyond(stage.level)]

    def upcoming_at(self, stage: Tier) -> pd.DataFrame:
        """Return the upcoming rows, with one stage's own columns under the plain names."""
        if len(self.stages) == 1:
            return self.upcoming
        suffix = stage_suffix(stage)
        names = ("probability", "risk_ratio", "warning", "probability_is_bound")
        return self.upcoming.assign(**{name: self.upcoming[name + suffix] for name in names})

    def warning_at(self, stage: Tier) -> bool | None:
        """Whether to warn. It is None if the latest rows are missing or doubtful: False is an all-clear."""
        if stage in self.passed or self.upcoming_at(stage)["warning"].any():
            return True
        return None if self.unsure else False

    @cached_property
    def warning(self) -> bool | None:
        """Whether to warn of any stage; None without stages."""
        answers = [self.warning_at(stage) for stage in self.stages]
        return any(answers) or (answers[0] if answers else None)

    @property
    def newest(self) -> pd.Timestamp:
        """The time of a series' last forecast at its shortest lead."""
        return self.forecasts.index[self.forecasts.available][-1]

    @cached_property
    def out_of_date(self) -> bool:
        """Whether that time has passed. It has a step of grace: a day is stamped with its start."""
        step = self.forecasts.estimator.step_.as_of(self.forecasts.data.frame.index)
        return bool(step.following(self.newest, 1)[0] < pd.Timestamp.now(tz=self.newest.tz))

    @property
    def is_future_dated(self) -> bool:
        """Whether the last observation lies further ahead than its step and a time zone can explain."""
        time = self.forecasts.latest[0]
        grace = pd.Timedelta(days=1 + 365.25 / self.forecasts.estimator.step_.per_year)
        return bool(time > pd.Timestamp.now(tz=time.tz) + grace)

    def metrics(self) -> dict[str, Any]:
        """Return what the JSON of a run and of a prediction say about the next steps."""
        if not self.forecasts.data.is_series:
            return {}
        return {
            "warning": self.warning,
            "warning_rule": vars(self.stages[0]) if self.stages else None,
            "stages": [
                vars(stage) | {"beyond_level": stage in self.passed, "warning": self.warning_at(stage)}
                for stage in self.stages
            ],
            **self._present(),
            "next": self.upcoming.drop(columns="observed"),
        }

    def summary(self) -> dict[str, Any]:
        """Return single values for a table of many gauges: of several steps, those of the most dangerous."""
        if not self.forecasts.data.is_series:
            return {}
        table, worst = self.upcoming, {}
        if len(table):
            order = -1
            if self.stages and len(table) > 1:
                danger = table["risk_ratio"].fillna(table["probability"])
                order = np.lexsort([danger, table["warning"].fillna(False)])[-1]
            worst = {key: value for key, value in records(table)[order].items() if key not in _NOT_SUMMARISED}
        if self.stages:
            worst["warning"] = self.warning
            if self.warning is None:
                worst["risk_ratio"] = None  # Not knowing is no all-clear.
        return self._present() | worst

    def _table_of(self, leads: Sequence[Forecasts]) -> pd.DataFrame:
        return in_order_of_issue([lead.table(self.columns(lead)) for lead in leads])

    def _present(self) -> dict[str, Any]:
        time, value = self.forecasts.latest
        return {
            "last_observation": time,
            "last_value": value,
            "beyond_level": bool(self.passed) if self.stages else None,
            "latest_rows_missing": self.missing is not None,
        }


def in_order_of_issue(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join the tables of several leads, so that the outlook from the newest row comes last."""
    if len(tables) == 1:
        return tables[0]
    table = pd.concat(tables, ignore_index=True)
    table = table[table["issued"].notna()]
    return table.sort_values(["issued", "lead"], kind="stable", ignore_index=True)


def fan(leads: Sequence[Forecasts], issued: pd.Timestamp) -> pd.DataFrame:
    """Return the forecasts that were made at one time: a row for each lead, and a column for each level."""
    made = [lead[np.asarray(lead.issued == issued) & lead.available] for lead in leads]
    tails = [lead.tail for lead in made if len(lead)]
    widest = min(map(widest_chance, tails))
    chances = np.array([chance for chance in _FAN_CHANCES if chance <= widest + 1e-12])
    levels = 1 - chances if tails[0].side == "upper" else chances
    return pd.concat([pd.DataFrame(tail.quantile(levels), tail.index, levels) for tail in tails])


def outlook(leads: Sequence[Forecasts], rules: Rules, warning: Mapping[str, Any] | None = None) -> Outlook:
    """Apply the rules that a fit stored to any forecasts. ``warning`` changes its `settable` keys."""
    return Outlook(leads, rules, stages_of(rules, leads, warning))


def predict(
    estimator: Any,
    data: Dataset,
    levels: Sequence[float],
    rules: Rules,
    warning: Mapping[str, Any] | None = None,
    coming_only: bool = False,
) -> Outlook:
    """Forecast new rows, and refuse data from which no forecast can be made."""
    result = outlook(forecast_leads(estimator, data, levels, coming_only), rules, warning)
    if not result.forecasts.available.any():
        flood = _flood_first(result)
        raise NoForecast(flood + _why_none(result.forecasts), result if flood else None)
    return result


def _flood_first(result: Outlook) -> str:
    data = result.forecasts.data
    if not data.is_series or not data.observed.notna().any() or not result.passed:
        return ""
    (time, value), level = last_observation(data), result.passed[-1].level
    word = "above" if side_sign(result.forecasts.tail.side) > 0 else "below"
    return f"{data.target} is {number_text(value)} on {time_text(time)}, {word} {number_text(level)}. "


def _why_none(forecasts: Forecasts) -> str:
    data, inputs = forecasts.data, forecasts.data.inputs
    required = [data.target] if forecasts.takes_gaps else inputs
    if empty := [name for name in required if name in inputs and inputs[name].isna().all()]:
        return f"No forecast can be made: no row has a value of {listed(empty)}. Fill them in."
    if not data.is_series:
        return "Every row has a missing covariate, so none can be forecast. Fill them in."
    forecaster = forecasts.estimator
    needed = f"steps of {forecaster.step_}. Add rows."
    if not forecaster.windowing_.bridges:
        remedy = "Add rows, or bridge short gaps with data.fill_gaps=N."
        needed = f"complete steps of {forecaster.step_} in a row. {remedy}"
    return (
        f"No forecast can be made from {counted(len(data.frame), 'row')}: rows are missing. The model needs "
        f"{forecaster.window} {needed}"
    )


def _missing_rows(forecasts: Forecasts) -> MissingRows | None:
    data, forecaster = forecasts.data, forecasts.estimator
    known_ahead = list(forecaster.known_ahead or [])
    # Rows that only carry a value known ahead are expected to have no observation yet.
    last = data.observed.last_valid_index() if known_ahead else data.frame.index[-1]
    coming = forecaster.step_.as_of(data.frame.index).following(last, forecasts.horizon)
    due = coming[-1]
    made: pd.Index = forecasts.index[forecasts.available]
    if len(made) and made[-1] >= due:
        return None
    latest = data.frame.loc[:last, [data.target] if forecasts.takes_gaps else slice(None)]
    needed = 1 if forecaster.windowing_.bridges else forecaster.window
    latest = latest.iloc[-needed:]
    holes = {name: times for name in latest if len(times := latest.index[latest[name].isna()])}
    unknown = {
        name: times for name in known_ahead if len(times := coming[data.frame[name].reindex(coming).isna()])
    }
    return MissingRows(due, made[-1] if len(made) else None, holes, unknown, needed)
