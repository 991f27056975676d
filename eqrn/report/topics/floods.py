"""How the flood warnings fared on the held-out rows."""

import numpy as np
import pandas as pd

from eqrn.alerts.frequency import SHORTEST_PERIOD
from eqrn.alerts.tiers import Tier
from eqrn.alerts.verification import within
from eqrn.analysis.columns import warning_columns
from eqrn.analysis.findings import Findings
from eqrn.analysis.floods import RECOMMENDED_BUDGET, Floods, Trial
from eqrn.analysis.holdout import Fit
from eqrn.checks import side_sign
from eqrn.report.outlook import lead_text, level_name
from eqrn.report.page import Block, Facts, Notice, Plot, Section, Table
from eqrn.report.parts import Part
from eqrn.report.plots.floods import curve_plot, flood_plot
from eqrn.text import counted, number_text, time_text

_EVENTS, _STEPS_BEFORE, _STEPS_AFTER, _LISTED = 4, 15, 10, 15
_LONG_UNDER_WARNING = 0.02
# The summary repeats the recommendation if the default trigger is off from it by this factor.
_WORTH_A_CHANGE = 1.5


def floods_part(fit: Fit, findings: Findings[Floods | None]) -> Part:
    """Show what the warnings caught and missed, or say why there are none."""
    if (details := findings.details) is None:
        said = [findings.failure] if findings.rules.alerts else []
        return Part(lines=said, sections=[Section("Flood warnings", [findings.failure])])
    trials, noun = details.tiers, _noun(fit)
    blocks: list[Block] = [Notice(text, "caution") for text in details.unrated]
    blocks += _outcome_blocks(fit, trials[0], details)
    if len(trials) > 1:
        blocks += ["Each alert tier has its own trigger:", _trials_table(trials, fit.forecasts.digits)]
    if lower := details.lower:
        blocks.append("These are too few events to judge by, so the table adds lower alert thresholds.")
        blocks.append(_trials_table(trials[:1] + lower, fit.forecasts.digits))
    blocks += (
        _budget_blocks(fit, trials)
        + _curve_blocks(trials + lower[-1:], fit.forecasts.digits)
        + _event_blocks(fit, trials[0].stage)
    )
    lines = (
        [_outcome_line(trial, noun, fit.forecasts.digits) for trial in trials]
        + details.unrated
        + _advice(fit, trials[0])
    )
    return Part(lines=lines, sections=[Section(f"{noun.capitalize()} warnings", blocks)])


def _noun(fit: Fit) -> str:
    return "flood" if fit.forecasts.tail.side == "upper" else "low spell"


def _outcome_line(trial: Trial, noun: str, digits: int) -> str:
    found = trial.found
    outcome = f"{found.caught} of {counted(len(found.floods), noun)} caught"
    outcome = outcome if len(found.floods) else f"no held-out {noun} to catch"
    rate = number_text(found.false_warnings_per_year, 2)
    false = f"{rate} false warning{'s' * (rate != '1')} a year"
    line = f"Warnings of {level_name(trial.stage, digits)}: {outcome}, {false}."
    # A few long warnings count as few false ones.
    if found.share_warned > _LONG_UNDER_WARNING:
        line += f" {found.share_warned:.0%} of the time is under warning."
    return line


def _recommended(trial: Trial) -> pd.Series:
    assert trial.budgets is not None
    return trial.budgets.set_index("budget").loc[trial.budget or RECOMMENDED_BUDGET]


def _advice(fit: Fit, trial: Trial) -> list[str]:
    if trial.budgets is None or trial.budget or fit.settings.warning.ratio is not None:
        return []
    ratio = _recommended(trial)["ratio"]
    if abs(np.log(ratio / trial.stage.ratio)) < np.log(_WORTH_A_CHANGE):
        return []
    return [
        f"Recommended: warning.budget={RECOMMENDED_BUDGET:g} false warning a year, which warns above a "
        f"ratio of {number_text(ratio, 3)}, not {number_text(trial.stage.ratio, 3)}. It needs no new fit."
    ]


def _outcome_blocks(fit: Fit, trial: Trial, details: Floods) -> list[Block]:
    stage, found, noun, side = trial.stage, trial.found, _noun(fit), fit.forecasts.tail.side
    settings, frequency, beyond = fit.settings.warning, details.frequency, details.training_share
    source = "as set" if settings.level is not None else f"from {frequency.years:.0f} training years"
    span = fit.leads[-1].exposure
    chance = f", or {number_text(100 * stage.ratio * within(stage.probability, span), 2)}%"
    if span > 1:
        chance = f" for such a span{chance} within {lead_text(fit.forecasts, span)}"
    intro = (
        f"The {'lowest ' * (len(details.tiers) > 1)}alert threshold is "
        f"{level_name(stage, fit.forecasts.digits, common='')}, {source}. Its ordinary probability of being "
        f"exceeded in one time step is 1 in {1 / stage.probability:,.0f}. A warning is raised when the "
        f"forecast probability{' at any lead' * bool(fit.later)} is over {number_text(stage.ratio, 3)} "
        f"times the ordinary one{chance}."
    )
    if beyond > 5 * stage.probability:
        intro += (
            f" The ordinary probability counts each {noun} once, however long it lasts. In all, 1 in "
            f"{1 / beyond:,.0f} of the training rows was past the alert threshold."
        )
    if settings.return_period is None and settings.level is None and stage.return_period < 100:
        intro += " The record is too short for the 100-year level."
    facts = {
        f"{noun.capitalize()}s in {number_text(found.years, 2)} held-out years": len(found.floods),
        "Caught": found.caught,
        "False warnings a year": number_text(found.false_warnings_per_year, 2),
        "Time under warning": f"{number_text(100 * found.share_warned, 2)}%",
    }
    meaning = (
        f"A {noun} is caught if a warning for it was issued before the alert threshold was passed. "
        f"Exceedances at most {frequency.run_length} steps apart count as one {noun}, and warnings are "
        "grouped likewise."
    )
    blocks: list[Block] = [intro, Facts(facts), meaning]
    if trial.surprising:
        text = (
            f"The alert threshold was passed {len(found.floods)} times, where its return period implies "
            f"{number_text(trial.expected_floods, 2)}. It is probably less rare than stated: a record of "
            "this length gives only a rough return period, and rivers change."
        )
        blocks.append(Notice(text, "caution"))
    if len(found.floods):
        severity = side_sign(side) * found.floods["peak"]
        listed = found.floods.loc[severity.nlargest(_LISTED).index.sort_values()]
        headings = ["Began", "Peak" if side == "upper" else "Lowest", "Outcome", "Risk ratio beforehand"]
        headings.append(f"Lead, in steps of {frequency.step}")
        more = (
            f"The {_LISTED} most severe; metrics.json lists all." if len(listed) < len(found.floods) else ""
        )
        blocks.append(Table(listed.drop(columns="peak_time").set_axis(headings, axis=1), more))
    return blocks


def _trials_table(trials: list[Trial], digits: int) -> Table:
    rows = [
        {
            "Return period, years": round(trial.stage.return_period, 2),
            "Alert threshold": number_text(trial.stage.level, digits)
            + (f" ({trial.stage.name})" if trial.stage.name else ""),
            "Caught": f"{trial.found.caught} of {len(trial.found.floods)}",
            "False warnings a year": round(trial.found.false_warnings_per_year, 2),
            "Trigger, as a risk ratio": round(trial.stage.ratio, 1),
        }
        for trial in trials
    ]
    return Table(pd.DataFrame(rows))


def _budget_blocks(fit: Fit, trials: list[Trial]) -> list[Block]:
    first, table = trials[0], trials[0].budgets
    if table is None:
        return []

    def caught(prefix: str) -> list[str]:
        counts = table[[f"{prefix}caught", f"{prefix}missed"]].to_numpy()
        return [f"{hits} of {hits + misses}" for hits, misses in counts]

    shown = {
        "Budget, false warnings a year": table["budget"],
        "Trigger, as a risk ratio": table["ratio"].round(1),
        "Training: caught": caught("training_"),
        "Held out: caught": caught(""),
        "Held out: false warnings a year": table["false_warnings_per_year"].round(2),
        "Held out: time under warning, %": (100 * table["share_warned"]).round(1),
    }
    budget, ratio = first.budget or RECOMMENDED_BUDGET, number_text(_recommended(first)["ratio"], 3)
    text = (
        f"In use: warning.budget={budget:g}." if first.budget else f"Recommended: warning.budget={budget:g}."
    )
    text += (
        f" On out-of-sample forecasts of the training rows, {ratio} is the lowest ratio that keeps the false "
        f"warnings of {level_name(first.stage, fit.forecasts.digits)} to {budget:g} a year. Other budgets "
        "need no new fit."
    )
    caption = "Each trigger is chosen on the training rows alone, so the held-out columns have no hindsight."
    return [Notice(text), Table(pd.DataFrame(shown), caption)]


def _curve_blocks(trials: list[Trial], digits: int) -> list[Block]:
    blocks: list[Block] = []
    caption = (
        "A lower trigger catches more events and warns more often. The dotted line is the trigger in use."
    )
    for trial in trials:
        title = level_name(trial.stage, digits).capitalize()
        blocks.append(Plot(curve_plot(trial.curve, trial.stage.ratio, title), caption))
        caption = "The same curve for another alert threshold."
    return blocks


def _event_blocks(fit: Fit, stage: Tier) -> list[Block]:
    forecasts, sign = fit.forecasts, side_sign(fit.forecasts.tail.side)
    table = pd.DataFrame(warning_columns(forecasts, [stage]), forecasts.index).assign(
        observed=forecasts.observed
    )
    positions = forecasts.estimator.step_.positions(table.index)
    severity = sign * np.where(forecasts.available, forecasts.observed, np.nan)
    period = f"{number_text(max(stage.return_period, SHORTEST_PERIOD), 3)}-year"
    blocks: list[Block] = [
        f"These are the most severe held-out events. The forecast {period} level is the value that would be "
        "exceeded once in that period if the conditions of that moment held all the time."
    ]
    while len(blocks) <= _EVENTS and not np.isnan(severity).all():
        peak = int(np.nanargmax(severity))
        distance = positions - positions[peak]
        event = table[(distance >= -_STEPS_BEFORE) & (distance <= _STEPS_AFTER)]
        title = (
            f"{time_text(table.index[peak])}: {number_text(table['observed'].iloc[peak], forecasts.digits)}"
        )
        passed = "passed" if severity[peak] > sign * stage.level else "stayed short of"
        ratio = number_text(table["risk_ratio"].iloc[peak], 3)
        caption = f"The peak {passed} the alert threshold. The risk ratio for that step itself was {ratio}."
        blocks.append(
            Plot(flood_plot(event, fit.data.target, stage.level, period, stage.ratio, title), caption)
        )
        severity = np.where(np.abs(distance) <= _STEPS_BEFORE, np.nan, severity)
    return blocks
