"""The columns that a fit's stored rules add to any forecasts: warnings, tail risk and conformal bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eqrn.analysis.forecasts import Forecasts
from eqrn.analysis.settings import StageSettings, WarningSettings, settable
from eqrn.checks import number, side_sign
from eqrn.errors import EqrnError
from eqrn.forecast.frequency import SHORTEST_PERIOD
from eqrn.forecast.risk import risk_measures
from eqrn.forecast.stages import Ladder, Stage
from eqrn.forecast.verification import within
from eqrn.forecast.warning import warning_ratio
from eqrn.text import level_text

_DAMAGED = "The run's warning rule is damaged. Restore it from a copy, or fit again."
# Each of these pairs fixes one thing in two ways, so to change one of them lets go of the run's other.
_PAIRS = (("level", "return_period"), ("ratio", "budget"))


def stages_of(
    stored: Mapping[str, Any], leads: Sequence[Forecasts], warning: Mapping[str, Any] | None = None
) -> list[Stage]:
    """Return a run's stages, the mildest first, or those that other values of its `settable` keys give."""
    forecasts, own = leads[-1], settable(stored)
    stages = in_order(_stored_stages(stored, forecasts.exposure), forecasts.tail.side)
    changed = {key: value for key, value in (warning or {}).items() if value != own[key]}
    if not changed:
        return stages
    if not forecasts.data.is_series or (forecasts.warns_of_aggregate and len(leads) > 1):
        raise EqrnError("The run's forecasts have no one level to warn of. Leave the warning keys out.")
    let_go = [key for pair in _PAIRS if any(changed.get(key) is not None for key in pair) for key in pair]
    asked: dict[str, Any] = own | dict.fromkeys(let_go) | changed
    if asked["level"] is None and asked["return_period"] is None:
        if not stages:
            raise EqrnError("The run has no level to warn of. Give one, as in warning.level=400.")
        asked["level"] = [stage.level for stage in stages]
    stated = max(np.size(np.array(asked[key])) for key in _PAIRS[0])
    for key in _PAIRS[1]:
        if key not in changed and np.ndim(asked[key]) and len(asked[key]) != stated:
            raise EqrnError(
                f"The run was fitted with warning.{key}={asked[key]}, one for each of its stages. For other "
                f"stages, give warning.{key} too."
            )
    same_trigger = not changed.keys() & {"ratio", "budget"} and not np.ndim(own["ratio"] or own["budget"])
    try:
        ladder = Ladder(**stored["ladder"]) if "ladder" in stored else None
        made = []
        for one in WarningSettings(**asked).stages():
            known = _known(one, stages)
            if known and same_trigger:
                made.append(known)
            else:
                made.append(
                    _triggered(known or _rated(one, ladder, forecasts), one, ladder, forecasts.exposure)
                )
    except EqrnError:
        raise
    except (TypeError, ValueError, IndexError):
        raise EqrnError(_DAMAGED) from None
    return in_order(made, forecasts.tail.side)


def in_order(stages: Sequence[Stage], side: str) -> list[Stage]:
    """Sort stages from the mildest, and refuse two whose columns would have one name."""
    if len({stage_suffix(stage) for stage in stages}) < len(stages):
        raise EqrnError("Two stages have the same level. Give each value of warning.level once.")
    return sorted(stages, key=lambda stage: side_sign(side) * stage.level)


def stage_suffix(stage: Stage) -> str:
    """Return what ends the names of a stage's columns where there are several: ``_50`` or ``_20.1834``."""
    return "_" + np.format_float_positional(stage.level, precision=6, fractional=False, trim="-")


def _stored_stages(stored: Mapping[str, Any], span: int) -> list[Stage]:
    try:
        rules = (
            [stored["warning_rule"], *stored.get("further_stages", [])] if "warning_rule" in stored else []
        )
        unrated = [Stage(number("level", level)) for level in stored.get("unrated_levels", [])]
        names = ("level", "return_period", "probability")
        stages = [Stage(*(number(name, rule[name]) for name in names)) for rule in rules]
        ordinary = [within(number("probability", stage.probability, 1e-300, 1), span) for stage in stages]
        # A run of the first release keeps only the ratio that was asked for.
        ratios = [rule.get("ratio", stored["warning"]["ratio"]) for rule in rules]
        return unrated + [
            replace(stage, ratio=warning_ratio(ratio, chance))
            for stage, ratio, chance in zip(stages, ratios, ordinary, strict=True)
        ]
    except (KeyError, TypeError, EqrnError):
        raise EqrnError(_DAMAGED) from None


def _known(asked: StageSettings, stages: Sequence[Stage]) -> Stage | None:
    """Find a stage of the fit, whose numbers are exact."""
    for stage in stages:
        same = asked.level in (None, stage.level) and asked.return_period in (None, stage.return_period)
        if same and stage.is_rated:
            return stage
    return None


def _rated(asked: StageSettings, ladder: Ladder | None, forecasts: Forecasts) -> Stage:
    level, period = asked.level, asked.return_period
    if level is not None and period is None:
        return Stage(float(level), *(ladder.rarity(level) if ladder else ()))
    assert period is not None
    if level is None:
        if ladder is None:
            raise EqrnError("The run does not keep how rare other levels are. Give warning.level too.")
        level = ladder.level(period)
    return Stage(float(level), float(period), 1 / (period * forecasts.estimator.step_.per_year))


def _triggered(stage: Stage, asked: StageSettings, ladder: Ladder | None, span: int) -> Stage:
    if not stage.is_rated:
        return stage
    if asked.budget is None:
        return replace(stage, ratio=warning_ratio(asked.ratio, within(stage.probability, span)))
    chance = ladder.chance(stage.level, asked.budget) if ladder else np.nan
    if np.isnan(chance):
        raise EqrnError(
            f"The run keeps no trigger for a budget at the level {stage.level:g}. Set warning.ratio, or fit "
            "again with that level and warning.budget."
        )
    return replace(stage, ratio=max(chance / stage.probability, 1.0))


def warning_columns(forecasts: Forecasts, stages: Sequence[Stage], unsure: bool = False) -> dict[str, Any]:
    """Return the mildest stage's conditional return level, probability and risk ratio, and any warning.

    With several stages, each also has columns of its own. If ``unsure``, no coming step gets an all-clear.
    """
    if not stages:
        return {}
    tables = [_stage_table(forecasts, stage, unsure) for stage in stages]
    levels = np.full(len(forecasts), np.nan)
    if stages[0].is_rated:
        steps = max(stages[0].return_period, SHORTEST_PERIOD) * forecasts.estimator.step_.per_year
        levels = forecasts.tail.return_level(1 / within(1 / steps, forecasts.exposure))
    columns = {"return_level": levels, **{name: tables[0][name].array for name in tables[0]}}
    for stage, table in zip(stages, tables, strict=True) if len(stages) > 1 else ():
        columns["warning"] = columns["warning"] | table["warning"].array
        columns |= {name + stage_suffix(stage): table[name].array for name in table}
    return columns


def _stage_table(forecasts: Forecasts, stage: Stage, unsure: bool) -> pd.DataFrame:
    table, ahead = stage.table(forecasts.tail, forecasts.exposure), forecasts.ahead
    # False is an all-clear, which neither a river in flood nor a doubtful forecast may give.
    if forecasts.stands_beyond(stage.level):
        table.loc[ahead, "warning"] = True
    elif unsure:
        table.loc[ahead & ~table["warning"].to_numpy(dtype=bool, na_value=False), "warning"] = pd.NA
    return table


def risk_columns(forecasts: Forecasts, stored: dict[str, Any]) -> dict[str, Any]:
    """Return the measures of tail risk, if the fit gave them. Losses are named by their confidence."""
    if "risk" not in stored:
        return {}
    settings = stored["risk"]
    if not isinstance(settings, dict) or settings.keys() != {"losses", "attachment", "limit"}:
        raise EqrnError("The run's risk settings are damaged. Restore it from a copy, or fit again.")
    columns: dict[str, Any] = {}
    tail = forecasts.tail
    for level in forecasts.levels:
        if settings["losses"]:
            confidence = max(level, 1 - level)
            measures = risk_measures(tail, confidence)
            columns |= {f"{name}_{level_text(confidence)}": measures[name].to_numpy() for name in measures}
        else:
            columns[f"expected_shortfall_{level_text(level)}"] = tail.expected_shortfall(level)
    if settings["attachment"] is not None:
        limit = np.inf if settings["limit"] is None else settings["limit"]
        columns["layer_loss"] = tail.layer_loss(settings["attachment"], limit)
        columns["layer_loss_is_bound"] = tail.is_bound(settings["attachment"])
    return columns


def conformal_columns(forecasts: Forecasts, stored: dict[str, Any]) -> dict[str, Any]:
    """Add the fit's margins to the levels that they were learned for, if the fit was asked to keep them."""
    try:
        own = stored.get("later_conformal", {}).get(str(forecasts.horizon), stored.get("conformal", {}))
        margins = {name: float(margin) for name, margin in own.items()}
    except (AttributeError, TypeError, ValueError):
        raise EqrnError(
            "The run's conformal margins are damaged. Restore it from a copy, or fit again."
        ) from None
    if not margins:
        return {}
    quantiles = zip(map(level_text, forecasts.levels), forecasts.quantiles().T, strict=True)
    return {f"conformal_{name}": values + margins[name] for name, values in quantiles if name in margins}


def interval_columns(forecasts: Forecasts, stored: dict[str, Any]) -> dict[str, Any]:
    """Add limits to each quantile at the shortest lead, if the fit left its refits with the model."""
    if "interval" not in stored:
        return {}
    from eqrn.validation.resampling import kept_bootstrap

    estimator, data, levels = forecasts.estimator, forecasts.data, list(forecasts.levels)
    refits = kept_bootstrap(estimator)
    if refits is None or (data.is_series and forecasts.horizon != estimator.leads_[0]):
        return {}
    inputs = data.inputs_for(forecasts.index)
    rows = estimator.observed(inputs).index.get_indexer(forecasts.index) if data.is_series else slice(None)
    limits = refits.interval(inputs, levels, stored["interval"])
    return {
        f"q{level_text(level)}_{name}": limit[rows, column]
        for column, level in enumerate(levels)
        for name, limit in zip(("lower", "upper"), limits, strict=True)
    }
