"""Value at risk, expected shortfall, and the expected loss in a layer."""

from typing import Any

import numpy as np
import pandas as pd

from eqrn.analysis.findings import Findings
from eqrn.analysis.forecasts import Forecasts
from eqrn.analysis.holdout import Fit
from eqrn.analysis.risk import RiskDetails
from eqrn.checks import side_sign
from eqrn.report.page import Block, Facts, Notice, Plot, Section, Table
from eqrn.report.parts import Part, combine
from eqrn.report.plots.risk import layer_plot, value_at_risk_plot
from eqrn.text import counted, level_text, number_text


def risk_part(fit: Fit, found: Findings[RiskDetails]) -> Part:
    """Set the forecast shortfall, and a layer's expected loss, beside the held-out rows."""
    parts = [_shortfall_part(fit.forecasts.scored(), found)]
    if "layer" in found.metrics:
        parts.append(_layer_part(fit, found.metrics["layer"], found.details.groups))
    return combine(parts)


def _shortfall_part(scored: Forecasts, found: Findings[RiskDetails]) -> Part:
    table, returns = found.metrics["shortfall"], found.details.losses is not None
    name = "value at risk" if returns else "quantile"
    headings = ["Quantile level", f"Mean {name}", "Mean expected shortfall", "Rows beyond"]
    headings += ["Their forecast shortfall", "Their observed mean"]
    intro = f"The expected shortfall is the mean of the values beyond the {name}."
    if returns:
        intro = (
            f"{_meaning_of_a_loss(scored)} The value at risk is the given quantile of the loss, and the "
            "expected shortfall is the mean loss beyond it."
        )
    caption = "The last two columns should agree, but the mean of a few heavy-tailed values is very noisy."
    if np.any(scored.known.get("censored")):
        caption += " Censored rows enter at their limit, so the observed figures understate the truth."
    blocks: list[Block] = [intro, Table(table.set_axis(headings, axis=1), caption)]
    if infinite := int((scored.tail.shape >= 1).sum()):
        text = f"On {counted(infinite, 'row')} the tail is so heavy that the expected shortfall is infinite."
        blocks.append(Notice(text, "caution"))
    first = table.iloc[0]
    if returns:
        caption = f"Held-out losses and the forecasts at quantile level {level_text(first['level'])}."
        blocks.append(Plot(value_at_risk_plot(found.details.losses, scored.data.target), caption))
    line = (
        f"At quantile level {level_text(first['level'])}, the mean {name} is "
        f"{number_text(first['mean_quantile'])} and the mean expected shortfall "
        f"{number_text(first['mean_shortfall'])}."
    )
    title = "Value at risk" if returns else "Expected shortfall"
    return Part(lines=[line], sections=[Section(title, blocks)])


def _meaning_of_a_loss(scored: Forecasts) -> str:
    lower = scored.tail.side == "lower"
    if not scored.data.is_converted:
        return f"The loss is {'minus ' * lower}{scored.data.target}."
    move, holder = ("fall", "a holder") if lower else ("rise", "a short seller")
    return f"Losses are those of {holder}: a {move} in the price is a positive loss."


def _layer_part(fit: Fit, metrics: dict[str, Any], groups: pd.DataFrame | None) -> Part:
    attachment, limit, bound = metrics["attachment"], metrics["limit"], metrics["rows_bound"]
    sign, example = side_sign(fit.forecasts.tail.side), fit.settings.risk.attachment is None
    extent = "without limit" if limit is None else f"paying at most {number_text(limit)} a row"
    layer = f"{'above' if sign > 0 else 'below'} {number_text(attachment)}, {extent}"
    advice = " It is an example: set your own with risk.attachment and risk.limit." if example else ""
    mean = "at least " * bool(bound) + number_text(metrics["expected"])
    cut = metrics.get("rows_censored", 0)
    observed = "at least " * bool(cut) + number_text(metrics["observed"])
    facts = {
        "Expected loss a row": mean,
        "Observed loss a row": observed,
        "Held-out rows that reach the layer": metrics["rows_reaching"],
    }
    if "expected_a_year" in metrics:
        facts["Expected loss a year"] = "at least " * bool(bound) + number_text(metrics["expected_a_year"])
    blocks: list[Block] = [f"The layer pays what lies {layer}.{advice}", Facts(facts)]
    if bound:
        blocks.append(
            f"On {counted(bound, 'row')} the layer starts short of the modelled tail, so their expected "
            "loss is a lower bound. A higher attachment avoids that."
        )
    if cut:
        blocks.append(
            f"The observed loss is too low, because it counts {counted(cut, 'censored row')} only up to the "
            "limit. The expected loss is for uncensored values."
        )
    if groups is not None:
        caption = "If the model tells risky rows from safe ones, the observed loss rises with the expected."
        blocks.append(Plot(layer_plot(groups), caption))
    line = f"Layer {layer}: expected loss {mean} a row, observed {observed}."
    if "Expected loss a year" in facts:
        line += f" The expected loss is {facts['Expected loss a year']} a year."
    return Part(lines=[] if example else [line], sections=[Section("Expected loss in a layer", blocks)])
