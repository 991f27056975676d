"""The words of an `Outlook`: where the river stands, the warnings, and the next forecasts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from eqrn.alerts.drift import Drift
from eqrn.alerts.tiers import PLAIN_CHANCE, Tier
from eqrn.analysis.forecasts import Forecasts
from eqrn.analysis.outlook import Outlook
from eqrn.forecast.postprocessing.recalibration import KEPT_EXCEEDANCES
from eqrn.report.page import Facts, Notice, Section, Table
from eqrn.report.parts import UNDERSTATING, Part
from eqrn.text import counted, level_text, number_text, percent, small_text, time_text

_MEASURES = ("value_at_risk", "expected_shortfall", "layer_loss", "conformal")
SHORT_REASONS = {
    "stale": "the newest observation is too old",
    "future": "some observations are dated in the future",
    "expired": "the forecast's time has passed",
    "missing": "the latest rows are missing",
    "inputs": "the latest readings are incomplete or look wrong",
    "run": "the forecast run is missing or looks wrong",
}


def outlook_part(outlook: Outlook, table: bool = True) -> Part:
    """Describe the next steps of a series, and whatever limits the columns of any forecast."""
    forecasts, part = outlook.forecasts, _warning_part(outlook)
    if forecasts.data.is_series:
        part.lines.insert(0, f"Latest observation: {_latest_text(outlook)}.")
    part.lines += _column_lines(outlook)
    if forecasts.data.options.get("fill_gaps") and forecasts.data.is_series and forecasts.incomplete.any():
        part.lines.append(
            "Of the filled values, only the target's are used: the model allows for the other gaps."
        )
    part.notices += [Notice(reason.text, "caution") for reason in outlook.reasons]
    if not outlook.next:
        return part
    guesses, cautions = outlook.doubts
    if outlook.runs is not None:
        part.lines.insert(1, f"Forecast run used: {runs_text(outlook)}.")
    part.notices += [Notice(text, "caution") for text in cautions]
    if not guesses and any(row["incomplete"] for row in outlook.next):
        part.lines.append("Some inputs of the last steps are missing, and the forecast allows for that.")
    if not table:
        return part
    shown = _shown(outlook)
    values = Facts(shown.to_dict("records")[0]) if len(shown) == 1 else Table(shown)
    part.sections.append(Section("The next forecast", [" ".join(part.lines), values]))
    part.tables.append(shown)
    return part


def prediction_part(outlook: Outlook, verdict: str | None, table: bool = True) -> Part:
    """Add what the reader of a saved model's forecast must know, who may never have seen its report."""
    part, forecasts = outlook_part(outlook, table), outlook.forecasts
    if not forecasts.data.is_series:
        if outside := int(forecasts.out_of_range.sum()):
            rows = counted(outside, "row")
            part.lines.append(f"Inputs lie far outside the training range on {rows}, marked out_of_range.")
        if empty := int((~forecasts.available).sum()):
            part.lines.append(f"No forecast for {counted(empty, 'row')} with a missing covariate.")
        if partial := int(forecasts.incomplete.sum()):
            part.lines.append(
                f"A covariate is missing on {counted(partial, 'row')}, marked incomplete. The forecasts "
                "allow for that."
            )
    elif outlook.out_of_date and all(reason.kind != "expired" for reason in outlook.reasons):
        text = f"The forecast starts on {time_text(outlook.newest)}, which has passed."
        part.notices.append(Notice(f"{text} A current forecast needs newer readings.", "caution"))
    part.notices += [Notice(text, "caution") for text in _max_age_advice(outlook)]
    if outlook.drift:
        part.notices.append(Notice(_drift_text(outlook.drift, forecasts), "caution"))
    judged = verdict if verdict in UNDERSTATING else ""
    if (failed := outlook.rules.unreliable_leads) and verdict != "unreliable":
        judged = f"unreliable {' and '.join(lead_text(forecasts, lead) for lead in failed)} ahead"
    if judged:
        text = f"On its held-out rows this model was judged {judged}: it may understate the risk."
        part.notices.append(Notice(f"{text} See its report.", "caution"))
    return part


def runs_text(outlook: Outlook) -> str:
    """Write when the runs of a weather or river model started that the next forecasts use."""
    times = [
        f"{time_text(time)[:10]} {time:%H:%M} {time.tzname() or ''}".strip() for time in outlook.runs or ()
    ]
    return " and ".join(times) or "none"


def level_name(stage: Tier, digits: int = 4, common: str = "the alert threshold of ") -> str:
    """Write ``the 100-year level of 413.1``. A value that most years pass is introduced by ``common``."""
    start = (
        f"the {number_text(stage.return_period, 3)}-year level of " if stage.return_period >= 2 else common
    )
    return start + number_text(stage.level, digits) + (f" ({stage.name})" if stage.name else "")


def digits_of(outlook: Outlook) -> int:
    """Return the digits that the record needs, and that tell the thresholds and the latest value apart."""
    forecasts = outlook.forecasts
    values = {stage.level for stage in outlook.stages} | ({forecasts.latest[1]} if outlook.stages else set())
    digits = range(forecasts.digits, forecasts.digits + 4)
    return next(
        (n for n in digits if len({number_text(value, n) for value in values}) == len(values)), digits[-1]
    )


def _max_age_advice(outlook: Outlook) -> Iterator[str]:
    """A daily value is a day old once it is complete, so a limit such as ``6h`` can never be met."""
    timing, limit = outlook.timing, outlook.max_age
    if timing is None or limit is None or timing.step.per_year > 366:
        return
    step = timing.end_of(timing.observed) - timing.observed
    if limit <= step and timing.fresh_until < timing.now <= timing.fresh_until + step:
        yield (
            "The age of a reading is counted from its time stamp. If each reading is stamped with the start "
            f"of its time step, as a daily mean is, warning.max_age must be longer than {timing.step}."
        )


def _drift_text(found: Drift, forecasts: Forecasts) -> str:
    level = level_text(1 - found.chance if forecasts.tail.side == "upper" else found.chance)
    return (
        "The forecasts have lately been exceeded too often. In the last "
        f"{lead_text(forecasts, found.steps)}, the {level} quantile was exceeded "
        f"{'at least ' * (found.seen >= KEPT_EXCEEDANCES)}{found.seen} times, where "
        f"{number_text(found.expected, 2)} would be expected. Check the gauge, and refit the model."
    )


def lead_text(forecasts: Forecasts, lead: int) -> str:
    """Write so many steps as ``3 days`` or ``12 hours``."""
    step = forecasts.estimator.step_
    return str(replace(step, size=step.size * int(lead)))


def aggregate_name(forecasts: Forecasts) -> str:
    """Name how the steps of a forecast are joined."""
    return {"max": "maximum", "min": "minimum"}.get(str(forecasts.aggregate), "sum")


def _latest_text(outlook: Outlook) -> str:
    time, value = outlook.forecasts.latest
    return f"{outlook.forecasts.data.label} was {number_text(value, digits_of(outlook))} on {time_text(time)}"


def _warning_part(outlook: Outlook) -> Part:
    stages, rules, forecasts, part = outlook.stages, outlook.rules, outlook.forecasts, Part()
    if not stages:
        if rules.warnings_refused:
            part.notices.append(Notice(rules.warnings_refused, "caution"))
        if rules.no_warnings:
            part.lines.append(rules.no_warnings)
        return part
    digits = digits_of(outlook)
    if outlook.passed:
        beyond = _beyond(forecasts)
        if forecasts.warns_of_aggregate:
            beyond = f"which leaves the {aggregate_name(forecasts)} {beyond}"
        text = f"WARNING: {_latest_text(outlook)}, {beyond} {level_name(outlook.passed[-1], digits)}."
        part.notices.append(Notice(text, "bad"))
    warned = [stage for stage in outlook.warned if stage not in outlook.passed]
    part.notices += [Notice(_warning_text(outlook, stage), "bad") for stage in reversed(warned)]
    if outlook.warning is None:
        levels = level_name(stages[0], digits) if len(stages) == 1 else "any alert tier"
        doubt = SHORT_REASONS[outlook.reasons[0].kind]
        part.lines.append(f"Unknown: there is no all-clear for {levels}, because {doubt}.")
    elif not outlook.warning:
        reason = "no alert tier reaches its trigger"
        if len(stages) == 1 and stages[0].is_rated:
            ratio = number_text(stages[0].ratio, 3)
            reason = f"the risk ratio of {level_name(stages[0], digits)} is not above {ratio}"
        # A fit's report is read long after the rows that it ends with.
        when = "" if outlook.clock else f" as of {time_text(forecasts.latest[0])}, where these data end"
        part.lines.append(f"No warning{when}: {reason}.")
    if unrated := [number_text(stage.level, digits) for stage in stages if not stage.is_rated]:
        text = (
            f"The run folder does not record how rare {' or '.join(unrated)} is, so a warning is raised at "
            f"a chance above {percent(PLAIN_CHANCE)}. That rule was not tested. For a risk ratio, also give "
            "warning.return_period."
        )
        part.notices.append(Notice(text, "caution"))
    return part


def _beyond(forecasts: Forecasts) -> str:
    return "above" if forecasts.tail.side == "upper" else "below"


def _warning_text(outlook: Outlook, stage: Tier) -> str:
    forecasts, raised = outlook.forecasts, [row for row in outlook.next_at(stage) if row["warning"]]
    worst, verb = max(raised, key=lambda row: row["probability"]), "passing"
    when, subject = time_text(worst["time"]), forecasts.data.target
    if forecasts.tail.side == "lower":
        verb = "falling below"
    if forecasts.aggregate:
        when = f"the {lead_text(forecasts, worst['lead'])} to {when}"
        subject = f"the {aggregate_name(forecasts)} of {subject}"
    ratio = (
        f", which is {number_text(worst['risk_ratio'], 3)} times the ordinary probability" * stage.is_rated
    )
    sooner = ""
    if (first := min(row["time"] for row in raised)) < worst["time"] and not forecasts.aggregate:
        sooner = f" The warning begins on {time_text(first)}."
    return (
        f"WARNING for {when}: the probability of {subject} {verb} {level_name(stage, digits_of(outlook))} is "
        f"{'at least ' * bool(worst['probability_is_bound'])}{number_text(100 * worst['probability'], 2)}%"
        f"{ratio}. It is forecast {lead_text(forecasts, worst['lead'])} ahead, from the readings up to "
        f"{time_text(worst['issued'])}.{sooner}"
    )


def _column_lines(outlook: Outlook) -> Iterator[str]:
    if outlook.rules.risk and (bound := int(np.sum(outlook.table.get("layer_loss_is_bound", 0)))):
        yield (
            f"On {counted(bound, 'row')}, marked layer_loss_is_bound, the layer starts short of the modelled "
            "tail, so its expected loss is at least the figure given."
        )
    if (margins := outlook.rules.conformal) is not None:
        for name in map(level_text, outlook.forecasts.levels):
            if name not in margins:
                yield f"No conformal bound at {name}: the fit has margins for {', '.join(margins)}."


def _shown(outlook: Outlook) -> pd.DataFrame:
    """Keep what a reader acts on, under plain headings. The files and the JSON have the rest."""
    table, forecasts = outlook.upcoming, outlook.forecasts
    about = f"{aggregate_name(forecasts).capitalize()} up to" if forecasts.aggregate else "Forecast for"
    shown = {
        "Readings to": _times(table["issued"], forecasts),
        "Lead": [lead_text(forecasts, lead) for lead in table["lead"]],
        about: _times(table["time"], forecasts),
    }
    measures = [
        name for name in table.loc[:, "observed":] if name.startswith(_MEASURES) and "_is_" not in name
    ]
    if not any(name.startswith("value_at_risk") for name in measures):  # Those are the same numbers.
        shown |= {f"{name} quantile": table[f"q{name}"] for name in map(level_text, forecasts.levels)}
        if (digits := digits_of(outlook)) > 4:  # which is all that a table gives a number
            quantiles = [name for name in shown if name.endswith("quantile")]
            shown |= {name: [number_text(value, digits) for value in shown[name]] for name in quantiles}
    shown |= _shown_stages(outlook) | {name.replace("_", " ").capitalize(): table[name] for name in measures}
    if table["incomplete"].any():
        shown["Inputs missing"] = table["incomplete"]
    return pd.DataFrame({name: pd.Series(values).array for name, values in shown.items()})


def _shown_stages(outlook: Outlook) -> dict[str, list[object]]:
    shown: dict[str, list[object]] = {}
    several, word = len(outlook.stages) > 1, _beyond(outlook.forecasts)
    # Several stages must fit the screen's width.
    heading, at_least, least = (
        (word.capitalize(), ">= ", 0.01) if several else (f"Chance {word}", "at least ", 1e-4)
    )
    warned: list[list[str]] = [[] for _ in outlook.upcoming.index]
    for stage in outlook.stages:
        rows, level = outlook.next_at(stage), number_text(stage.level, digits_of(outlook))
        shown[f"{heading} {level}" + (f" ({stage.name})" if stage.name else "")] = [
            f"{at_least * row['probability_is_bound']}{small_text(100 * row['probability'], least)}%"
            for row in rows
        ]
        if stage.is_rated and not several:
            shown["Risk ratio"] = [small_text(row["risk_ratio"], 0.01) for row in rows]
        for names, row in zip(warned, rows, strict=True):
            names += [stage.name or level] * bool(row["warning"])
    if outlook.stages:
        answers = zip(warned, outlook.upcoming["warning"], strict=True)
        shown["Warning"] = [
            ", ".join(levels) if levels and several else "unknown" if answer is pd.NA else answer
            for levels, answer in answers
        ]
    return shown


def _times(times: pd.Series, forecasts: Forecasts) -> pd.Series:
    if forecasts.estimator.step_.unit != "microsecond":
        return times
    return times.dt.strftime("%Y-%m-%d %H:%M:%S %Z").str.replace(":00 ", " ").str.strip()
