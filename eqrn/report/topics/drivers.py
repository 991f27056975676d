"""Which inputs drive the forecasts and, for independent rows, the effect of each."""

import pandas as pd

from eqrn.analysis.drivers import Drivers
from eqrn.analysis.findings import Findings
from eqrn.analysis.holdout import Fit
from eqrn.report.page import Block, Notice, Plot, Section
from eqrn.report.parts import Part, not_computed
from eqrn.report.plots.drivers import effect_plot, inputs_plot, lags_plot
from eqrn.text import level_text, number_text

_INPUTS_SHOWN, _EFFECTS_SHOWN = 15, 12
_MARGIN = 0.06


def drivers_part(fit: Fit, found: Findings[Drivers | None]) -> Part:
    """Show what moves the first level's forecast on the held-out rows."""
    if found.details is None:
        return not_computed("What drives the tail", found.failure)
    data, level, drivers = fit.data, fit.forecasts.levels[0], found.metrics["drivers"].set_index("input")
    shown = drivers.head(_INPUTS_SHOWN)
    blocks: list[Block] = [
        f"How far the most extreme {level_text(level)} forecasts move when one input is replaced by its "
        "values on rows drawn at random. This describes the model, not causes: inputs that say the same "
        "thing share their effect, or one takes it all."
    ]
    if found.details.negligible:
        largest = drivers["all"].max()
        text = f"No input matters much: the strongest moves the forecast by {number_text(largest, 2)}."
        blocks.append(Notice(text))
    if len(shown) > 1:
        which = "The strongest inputs" if len(shown) < len(drivers) else "Each input"
        caption = (
            f"{which}, replaced at every lag at once." if data.is_series else f"{which}, replaced alone."
        )
        blocks.append(Plot(inputs_plot(shown["all"], f"Mean change in {data.noun}"), caption))
    sections = [Section("What drives the tail", blocks)]
    if found.details.by_lag is not None:
        figure = lags_plot(found.details.by_lag.head(_INPUTS_SHOWN), str(fit.forecasts.estimator.step_))
        blocks.append(Plot(figure, "One lag replaced at a time."))
    else:
        sections.append(_effects_section(found.metrics["effects"], list(drivers.index), data.target, level))
    return Part(sections=sections)


def _effects_section(effects: pd.DataFrame, names: list[str], target: str, level: float) -> Section:
    shown = names[:_EFFECTS_SHOWN]
    values = effects.loc[effects["covariate"].isin(shown), ["threshold", "quantile"]].to_numpy()
    margin = _MARGIN * (values.max() - values.min()) or 1.0
    limits = (values.min() - margin, values.max() + margin)
    more = f" These are the strongest of {len(names)}; metrics.json has all." if shown != names else ""
    blocks: list[Block] = [
        "The mean forecast when all rows are given the same value of one covariate. The plots share their "
        f"scale, so a flat one means no effect.{more}"
    ]
    for name in shown:
        figure = effect_plot(effects[effects["covariate"] == name], name, target, level, limits)
        blocks.append(Plot(figure, f"The effect of {name} on {target}."))
    return Section("The effect of each covariate", blocks)
