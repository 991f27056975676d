"""The fit of a `Forecaster`: which parts its settings and its data call for, and their training."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from eqrn.checks import Booleans, generator, number, usual_level, whole_number
from eqrn.distributions import Tail
from eqrn.errors import EqrnError, EqrnWarning, TooFewRows
from eqrn.forecast.corrections import Companion, Corrections
from eqrn.forecast.doubts import least_ranges
from eqrn.forecast.leads import Lead, leads_of
from eqrn.forecast.own import OwnModel, given_thresholds, inputs_for
from eqrn.forecast.pooled.adaptation import Adapted
from eqrn.forecast.returns import Volatilities
from eqrn.forecast.windows import Windowing, Windows, in_time_order
from eqrn.models.estimator import EQRN
from eqrn.models.floor import floor_of
from eqrn.models.frames import as_pandas
from eqrn.models.intermediate.network import QuantileNetwork
from eqrn.models.tail.network import TailNetwork
from eqrn.progress import stage

_LOSS_WORTH_A_WARNING, _FEWEST_ROWS = 0.1, 30


@dataclass(frozen=True)
class Fit:
    """The fitted parts, and by lead the forecasts of the training rows by parts that did not see them."""

    first: OwnModel
    later: OwnModel
    companion: Companion | None
    corrections: list[Corrections]
    floor: float | None
    unseen: dict[int, Tail]
    rows_used: int
    rows_lost: int


def default_model() -> EQRN:
    return EQRN(intermediate_level="auto")


def fitted(settings: Any, frame: Any, target: Any, threshold: Any) -> Fit:
    """``settings`` is the forecaster. All of them are checked before anything is trained."""
    data, leads = in_time_order(frame), leads_of(settings.horizon, settings.aggregate)
    model = default_model() if settings.model is None else clone(settings.model)
    if settings.random_state is not None and "random_state" in model.get_params(deep=False):
        model.set_params(random_state=settings.random_state)
    rng = generator(getattr(model, "random_state", settings.random_state))
    usual_level(getattr(model, "side", "upper"), settings.level)
    if threshold is not None and len(leads) > 1:
        raise EqrnError("threshold is for one lead, but horizon has several. Fit each by itself.")
    windowing = _windowing(settings, data, target, leads, isinstance(model, EQRN))
    windows = windowing.cut(data)
    floor = floor_of(settings.floor, windows.rows.table[:, 0], windows.rows.columns[0])
    usable, given = ~np.isnan(windows.y), given_thresholds(threshold, frame, windows)
    for values in given.values():
        usable &= ~np.isnan(values)
    default = threshold is None and _has_default_recipe(model)
    tracks, cost = _tracks(settings, model, default), _cost(data, windowing, windows)
    companion = _companion(settings, model, default, threshold, windowing, windows, leads)
    own_weight = _own_weight(settings, companion, leads)

    first = OwnModel(windowing, None if own_weight == 0 else model, [leads[0].steps])
    later = OwnModel(windowing, None, [lead.steps for lead in leads[1:]])
    try:
        if first.model is None:
            _require_rows(usable)
        else:
            if len(leads) > 1:
                with stage("Later leads"):
                    later = OwnModel.of_later_leads(model, windowing, data, leads[1:], rng)
            thresholds = {name: values[usable] for name, values in given.items()}
            model.fit(inputs_for(model, windows.rows[usable]), windows.y[usable], **thresholds)
    except TooFewRows as error:
        raise TooFewRows(f"{error} The series has {len(data)} rows.{cost}") from None
    if isinstance(companion, Adapted) and first.model is not None:
        companion = companion.tuned(windows, leads, rng)
    if windows.lost > _LOSS_WORTH_A_WARNING * len(data):
        warnings.warn(cost.strip(), EqrnWarning, stacklevel=3)

    # A model that takes gaps also forecasts across those of the target, though it is trained on none.
    use: dict[str, Any] = {
        "bridges": windowing.encoder.gaps,
        "least_ranges": least_ranges(windowing, windows),
    }
    in_use = [replace(own, windowing=replace(own.windowing, **use)) for own in (first, later)]
    fit = Fit(in_use[0], in_use[1], companion, [], floor, {}, int(usable.sum()), windows.lost)
    for lead in leads:
        own = first if lead == leads[0] else later
        if own is later:
            windows = later.windowing.cut(data, lead.steps)
            _require_rows(usable := ~np.isnan(windows.y))
        serving = companion if companion is not None and companion.serves(lead) else None
        corrections, tail = Corrections.learn(own, serving, windows, lead, usable, own_weight, tracks)
        fit.corrections.append(corrections)
        if tail is not None:
            fit.unseen[lead.steps] = tail.replace(index=windows.times[usable])
    return fit


def _windowing(settings: Any, data: pd.DataFrame, target: Any, leads: list[Lead], gaps: bool) -> Windowing:
    known = [settings.known_ahead] if isinstance(settings.known_ahead, str) else settings.known_ahead
    names = [] if known is None else [str(name) for name in known]
    window, name = whole_number("window", settings.window), _target_name(data, as_pandas(target))
    longest = Windowing.learn(data, name, window, leads[-1], names, bool(settings.season), gaps)
    return replace(longest, horizon=leads[0].steps)


def _companion(
    settings: Any,
    model: Any,
    default: bool,
    threshold: Any,
    windowing: Windowing,
    windows: Windows,
    leads: list[Lead],
) -> Companion | None:
    auto = isinstance(settings.pretrained, str) and settings.pretrained == "auto"
    if settings.pretrained is None or (auto and not default):
        return None
    if not isinstance(model, EQRN) or threshold is not None:
        raise EqrnError(
            "A pretrained network is joined to an EQRN that has its own thresholds. Set pretrained=None."
        )
    network = Adapted.learn(
        settings.pretrained, settings.pretrained_columns, windowing, windows, leads, model.side
    )
    return network or Volatilities.learn(windows, leads, model.side)


def _own_weight(settings: Any, companion: Companion | None, leads: list[Lead]) -> float | None:
    if settings.pretrained_weight is None:
        return None
    weight = number("pretrained_weight", settings.pretrained_weight, 0, 1)
    if weight == 1 and (companion is None or not companion.serves(leads[-1])):
        raise EqrnError(
            "pretrained_weight is 1, but no pretrained network applies to this series at all its leads. "
            'Leave the weight out, or set pretrained="rivers" to learn why.'
        )
    return 1 - weight


def _tracks(settings: Any, model: Any, default: bool) -> bool:
    if settings.tracking == "auto":
        return default
    if not isinstance(settings.tracking, bool | np.bool_):
        raise EqrnError(f'tracking is {settings.tracking!r}; it must be True, False or "auto".')
    if settings.tracking and not hasattr(model, "predict_tail"):
        raise EqrnError(f"Tracking stretches a tail, which {type(model).__name__} does not have.")
    return bool(settings.tracking)


def _has_default_recipe(model: Any) -> bool:
    if not isinstance(model, EQRN):
        return False
    steps = (model.intermediate, QuantileNetwork), (model.tail, TailNetwork)
    return all(step is None or (isinstance(step, kind) and step.recipe == "default") for step, kind in steps)


def _require_rows(usable: Booleans) -> None:
    if usable.sum() < _FEWEST_ROWS:
        raise TooFewRows(
            f"There are only {usable.sum()} usable rows; at least {_FEWEST_ROWS} are needed. Add rows."
        )


def _target_name(frame: pd.DataFrame, target: Any) -> str:
    if isinstance(target, pd.Series) and str(target.name) in frame:
        return str(target.name)
    if target is None and frame.shape[1] == 1:
        return str(frame.columns[0])
    if target is None or np.ndim(target):
        raise EqrnError(f"Name the column to forecast with target=; the columns are {', '.join(frame)}.")
    return str(target)


def _cost(frame: pd.DataFrame, windowing: Windowing, windows: Windows) -> str:
    """Say what gaps and missing values cost, and name the column most to blame."""
    if not windows.lost:
        return ""
    needed = windowing.encoder.columns[: 1 if windowing.encoder.gaps else None]
    missing = frame[[column.name for column in needed]].isna().sum()
    worst = f"; {missing.idxmax()!r} is missing on {missing.max()}" if missing.max() else ""
    step = f" steps of {windowing.step}" if windowing.step else " rows"
    remedy = "shorten the window" + ("" if windowing.encoder.gaps else ", or leave sparse columns out")
    return (
        f" Gaps and missing values cost {windows.lost} of {len(frame)} rows{worst}. Training needs "
        f"{windowing.window} complete{step} in a row: {remedy}."
    )
