"""What a fitted model says about new rows: their forecasts and, for a series, the next steps' warning.

A daily job runs this for every gauge, so it imports nothing that draws, trains or reads settings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eqrn.alerts.all_clear import Clock, Reason, Timing, decision, duration, future_reason
from eqrn.alerts.drift import Drift, drift
from eqrn.alerts.readings import microseconds
from eqrn.alerts.tiers import Tier
from eqrn.analysis.columns import (
    conformal_columns,
    interval_columns,
    joined_table,
    risk_columns,
    stage_suffix,
    stages_of,
    warning_columns,
)
from eqrn.analysis.forecasts import Forecasts, forecast_leads, stacked
from eqrn.analysis.missing import MissingRows, missing_rows, why_no_forecast
from eqrn.analysis.rules import Rules
from eqrn.checks import Booleans, side_sign
from eqrn.data.dataset import Dataset
from eqrn.distributions.tail import widest_chance
from eqrn.errors import EqrnError
from eqrn.forecast.forecaster import flags_of, run_notes
from eqrn.forecast.inputs.future.notes import RunNotes
from eqrn.forecast.inputs.layout import Layout
from eqrn.forecast.inputs.quality import OUTSIDE
from eqrn.forecast.inputs.times import clock_of
from eqrn.forecast.postprocessing.recalibration import Recalibration
from eqrn.text import number_text, records, time_text

_NOT_SUMMARISED = ["observed", "threshold", "scale", "shape"]
_FAN_CHANCES = (0.5, 0.2, 0.1, 0.01, 0.001)


class NoForecast(EqrnError):
    """No row can be forecast. If the last observation is past a stage all the same, ``flood`` says so."""

    def __init__(self, text: str, flood: "Outlook | None" = None) -> None:
        super().__init__(text)
        self.flood = flood


@dataclass(frozen=True)
class Outlook:
    """Forecasts at each of the ``leads``, under the ``stages`` and other ``rules`` of their fit."""

    leads: Sequence[Forecasts]  # the shortest first; independent rows have one
    rules: Rules
    stages: list[Tier]  # the mildest first; none without warnings
    clock: Clock | None = None  # None judges the outlook as of the end of the data, as a fit's report does
    max_age: pd.Timedelta | None = None
    faults: Sequence[Reason] = ()  # that were found before the forecast was made
    of_all_rows: "Outlook | None" = None  # if this one leaves out rows that are dated in the future

    @property
    def forecasts(self) -> Forecasts:
        return self.leads[0]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for every forecast."""
        return self._table_of(self.leads) if self.of_all_rows is None else self.of_all_rows.table

    def columns(self, forecasts: Forecasts) -> dict[str, Any]:
        """Return the columns of some forecasts, with those that the rules add."""
        added = warning_columns(forecasts, self.stages, bool(self.reasons)) | risk_columns(
            forecasts, self.rules
        )
        return forecasts.columns(
            added | conformal_columns(forecasts, self.rules) | interval_columns(forecasts, self.rules)
        )

    @cached_property
    def coming(self) -> list[Forecasts]:
        """The forecasts of the steps after the last observation: one a lead, from the newest row.

        A model of a single lead also forecasts the steps short of it, from the rows before the newest.
        """
        wanted = [lead.ahead & lead.available for lead in self.leads]
        if any(map(np.any, wanted)) and (len(self.leads) > 1 or self.forecasts.aggregate):
            issued = [clock_of(lead.issued) for lead in self.leads]
            newest = np.concatenate([times[rows] for times, rows in zip(issued, wanted, strict=True)]).max()
            wanted = [rows & (times == newest) for times, rows in zip(issued, wanted, strict=True)]
        return [lead[_as_slice(rows)] for lead, rows in zip(self.leads, wanted, strict=True)]

    @cached_property
    def upcoming(self) -> pd.DataFrame:
        """The table of the `coming` forecasts."""
        rules = self.rules
        if rules.conformal or rules.interval or (one := stacked(self.coming)) is None:
            return self._table_of(self.coming)
        columns = self.columns(one) | {"lead": np.array([lead.horizon for lead in self.coming])}
        return joined_table([columns], self.stages, cumulative=False)

    @cached_property
    def next(self) -> list[dict[str, Any]]:
        """The rows of that table."""
        return records(self.upcoming)

    @cached_property
    def missing(self) -> MissingRows | None:
        """Why the longest lead has no forecast from the newest row, if it has none."""
        return missing_rows(self.leads[-1]) if self.forecasts.data.is_series else None

    @cached_property
    def doubts(self) -> tuple[list[str], list[str]]:
        """What makes the next forecasts guesses, and what else about the readings deserves a look."""
        forecasts = self.forecasts
        if not forecasts.data.is_series:
            return [], []
        guesses, cautions = flags_of(forecasts.estimator, self._layout, forecasts.data.frame)
        if (filled := forecasts.recently_filled) is not None:
            flaw = f"a value for {time_text(filled)} that was filled in"
            guesses.insert(0, f"The latest inputs have {flaw}, so the forecast is a guess.")
        if any(lead.out_of_range[lead.ahead].any() for lead in self.leads):
            guesses.insert(0, OUTSIDE)
        return [*guesses, *self._run_notes.suspect], [*cautions, *self._run_notes.fallbacks]

    @cached_property
    def _layout(self) -> Layout:
        forecasts = self.forecasts
        return forecasts.layout or forecasts.estimator.windowing_.lay_out(forecasts.data.frame, 1)

    @cached_property
    def _run_notes(self) -> RunNotes:
        return run_notes(self.forecasts.estimator, self._layout)

    @cached_property
    def timing(self) -> Timing | None:
        """The outlook's times beside the clock, if there is one."""
        if self.clock is None or (step := self.forecasts.step) is None:
            return None
        index = self.forecasts.data.frame.index
        last = max(
            (lead.index[lead.available][-1] for lead in self.leads if lead.available.any()), default=None
        )
        return Timing(
            self.clock.beside(index.tz), step.as_of(index), self.forecasts.latest[0], last, self.max_age
        )

    @cached_property
    def reasons(self) -> list[Reason]:
        """All that stands in the way of an all-clear."""
        of_time = list(self.timing.reasons()) if self.timing else []
        of_rows = [Reason("missing", str(self.missing))] if self.missing else []
        of_inputs = [
            Reason("run" if text in self._run_notes.suspect else "inputs", text) for text in self.doubts[0]
        ]
        return [*self.faults, *of_rows, *of_time, *of_inputs]

    @cached_property
    def runs(self) -> list[pd.Timestamp] | None:
        """The starts of the runs that the next forecasts use, the newest first; None if they take none."""
        if self.forecasts.run is None:
            return None
        return sorted({row["run"] for row in self.next if pd.notna(row["run"])}, reverse=True)

    @cached_property
    def drift(self) -> Drift | None:
        """Whether the shortest lead has lately been exceeded significantly too often."""
        first = self.forecasts
        if first.state is None or first.step is None:
            return None
        ages = (microseconds(first.latest[0]) - np.array(first.state.exceeded)) / first.step.microseconds
        return drift(ages.tolist(), Recalibration.chance, first.horizon or 1)

    @cached_property
    def passed(self) -> list[Tier]:
        """The stages that the last observation is beyond."""
        return [stage for stage in self.stages if self.forecasts.stands_beyond(stage.level)]

    def next_at(self, stage: Tier) -> list[dict[str, Any]]:
        """Return the `next` rows, with one stage's own columns under the plain names."""
        suffix = stage_suffix(stage) if len(self.stages) > 1 else ""
        names = ("probability", "risk_ratio", "warning", "probability_is_bound")
        return [row | {name: row[name + suffix] for name in names} for row in self.next]

    def warning_at(self, stage: Tier) -> bool | None:
        """Whether to warn of a stage. False is an all-clear, and None is "unknown"."""
        name = "warning" + (stage_suffix(stage) if len(self.stages) > 1 else "")
        return decision(stage in self.passed or any(row[name] for row in self.next), self.reasons)

    @property
    def warning(self) -> bool | None:
        """Whether to warn of any stage, which the lowest then does; None without stages."""
        return self.warning_at(self.stages[0]) if self.stages else None

    @cached_property
    def warned(self) -> list[Tier]:
        """The stages that warn."""
        return [stage for stage in self.stages if self.warning_at(stage)]

    @property
    def newest(self) -> pd.Timestamp:
        """The time of a series' last forecast at its shortest lead."""
        return self.forecasts.index[self.forecasts.available][-1]

    @cached_property
    def out_of_date(self) -> bool:
        """Whether that time has passed. It has a step of grace: a day is stamped with its start."""
        return self.timing is not None and bool(self.timing.end_of(self.newest) < self.timing.now)

    def metrics(self) -> dict[str, Any]:
        """Return what the JSON of a run and of a prediction say about the next steps."""
        if not self.forecasts.data.is_series:
            return {}
        return {
            "warning": self.warning,
            "reasons": [reason._asdict() for reason in self.reasons],
            "warning_rule": vars(self.stages[0]) if self.stages else None,
            "stages": [
                vars(stage) | {"beyond_level": stage in self.passed, "warning": self.warning_at(stage)}
                for stage in self.stages
            ],
            **self._present(),
            "next": self.upcoming.drop(columns="observed"),
        }

    def validity(self) -> dict[str, Any]:
        """Return when a prediction of a series was issued, when it lapses, and whether its model drifts."""
        if self.clock is None or self.timing is None:
            return {}
        return {
            "as_of": self.clock.time,
            "valid_until": self.clock.zoned(self.timing.valid_until),
            "drift": self.drift is not None,
        }

    def summary(self) -> dict[str, Any]:
        """Return single values for a table of many gauges: of several steps, those of the most dangerous."""
        if not self.forecasts.data.is_series:
            return {}
        worst = {}
        if self.next:
            row = max(reversed(self.next), key=_danger) if self.stages else self.next[-1]
            worst = {key: value for key, value in row.items() if key not in _NOT_SUMMARISED}
        if self.stages:
            worst["warning"] = self.warning
            if self.warning is None:
                worst["risk_ratio"] = None  # Not knowing is no all-clear.
        return self._present() | worst

    def job_summary(self) -> dict[str, Any]:
        """Add to the `summary` what the daily job's list of gauges needs."""
        summary, stages = self.summary(), self.stages
        if self.forecasts.data.is_series:
            summary |= {"drift": self.drift is not None, "digits": self.forecasts.digits}
            summary["reason"] = self.reasons[0].kind if self.reasons and self.warning is None else None
            # A warning stands despite its reasons, so the list has to say them.
            doubted = [reason.text for reason in self.reasons if reason.kind in ("inputs", "run", "future")]
            summary["cautions"] = [*(doubted if self.warning else []), *(self.doubts[1] if self.next else [])]
            summary["no_run"] = self.runs == [] and bool(self.next)
            summary["stale"] = any(reason.kind in ("stale", "expired") for reason in self.reasons)
            summary["out_of_date"] = bool(self.forecasts.available.any()) and self.out_of_date
        if stages:
            summary |= {"warning_level": stages[0].level, "return_period": stages[0].return_period}
            summary["warning_level_name"] = stages[0].name
        if len(stages) > 1:
            highest = self.warned[-1] if self.warned else None
            summary |= {"stage": highest and highest.level, "stage_name": highest and highest.name}
        return summary

    def _table_of(self, leads: Sequence[Forecasts]) -> pd.DataFrame:
        return joined_table([self.columns(lead) for lead in leads], self.stages, self.forecasts.is_cumulative)

    def _present(self) -> dict[str, Any]:
        time, value = self.forecasts.latest
        return {
            "last_observation": time,
            "last_value": value,
            "beyond_level": bool(self.passed) if self.stages else None,
            "latest_rows_missing": self.missing is not None,
        }


def _as_slice(marked: Booleans) -> Booleans | slice:
    """Pandas selects by a slice far faster."""
    rows = np.flatnonzero(marked)
    return slice(rows[0], rows[-1] + 1) if len(rows) and rows[-1] - rows[0] < len(rows) else marked


def _danger(row: Mapping[str, Any]) -> tuple[bool, float]:
    return bool(row["warning"]), row["probability"] if np.isnan(row["risk_ratio"]) else row["risk_ratio"]


def fan(leads: Sequence[Forecasts], issued: pd.Timestamp) -> pd.DataFrame:
    """Return the forecasts that were made at one time: a row for each lead, and a column for each level."""
    made = [lead[np.asarray(lead.issued == issued) & lead.available] for lead in leads]
    tails = [lead.tail for lead in made if len(lead)]
    widest = min(map(widest_chance, tails))
    chances = np.array([chance for chance in _FAN_CHANCES if chance <= widest + 1e-12])
    levels = 1 - chances if tails[0].side == "upper" else chances
    return pd.concat([pd.DataFrame(tail.quantile(levels), tail.index, levels) for tail in tails])


def predict(
    estimator: Any,
    data: Dataset,
    levels: Sequence[float],
    rules: Rules,
    warning: Mapping[str, Any] | None = None,
    coming_only: bool = False,
    clock: Clock | None = None,
    faults: Sequence[Reason] = (),
) -> Outlook:
    """Forecast new rows under the ``rules`` of a fit, and refuse data from which no forecast can be made.

    ``warning`` changes the rules' `settable` keys. Rows that the ``clock`` puts in the future give no
    all-clear. The forecast does without them, unless they lead to a higher warning.
    """
    max_age = (warning or {}).get("max_age", rules.alerts and rules.alerts.settings.max_age)
    age = None if max_age is None else duration("warning.max_age", max_age)

    def made(rows: Dataset, *reasons: Reason) -> Outlook:
        leads = forecast_leads(estimator, rows, levels, coming_only)
        return Outlook(leads, rules, stages_of(rules, leads, warning), clock, age, [*reasons, *faults])

    if clock is None or not data.is_series:
        return _checked(made(data))
    now = clock.beside(data.frame.index.tz)
    if assumed := clock.assumption(now.tz):
        data = replace(data, notes=[*data.notes, assumed])
    past, future = data.up_to(now, list(estimator.known_ahead or []))
    if future is None:
        return _checked(made(data if past is None else past))
    whole = made(data, future_reason(future, now, left_out=False))
    if past is not None:
        without = replace(made(past, future_reason(future, now, left_out=True)), of_all_rows=whole)
        if (without.passed or without.forecasts.available.any()) and len(without.warned) >= len(whole.warned):
            return _checked(without)
    return _checked(whole)


def _checked(result: Outlook) -> Outlook:
    if result.forecasts.available.any():
        return result
    forecasts, flood = result.forecasts, ""
    if forecasts.data.is_series and forecasts.data.observed.notna().any() and result.passed:
        (time, value), word = forecasts.latest, "above" if side_sign(forecasts.tail.side) > 0 else "below"
        shown, level = (number_text(number, forecasts.digits) for number in (value, result.passed[-1].level))
        flood = f"{forecasts.data.target} is {shown} on {time_text(time)}, {word} {level}. "
    raise NoForecast(flood + why_no_forecast(forecasts), result if flood else None)
