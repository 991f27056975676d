"""The fit of a `Forecaster`: which experts its settings and its data call for, and their training."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from eqrn.checks import FrameLike, Integers, Seed, generator, number, usual_level, whole_number
from eqrn.data.frames.irregular import uneven_steps
from eqrn.data.returns import looks_like_returns
from eqrn.distributions import Tail
from eqrn.errors import EqrnError, EqrnWarning, TooFewRows
from eqrn.forecast.experts.base import Expert, Task
from eqrn.forecast.experts.choice import proposed_experts
from eqrn.forecast.experts.rivers.expert import seasons_of_rows
from eqrn.forecast.experts.rivers.roles import rain_among, temperature_among
from eqrn.forecast.inputs.future.archive import Runs
from eqrn.forecast.inputs.future.trust import Trust
from eqrn.forecast.inputs.layout import Layout
from eqrn.forecast.inputs.leads import Lead, leads_of
from eqrn.forecast.inputs.quality import InputChecks
from eqrn.forecast.inputs.thresholds import with_thresholds
from eqrn.forecast.inputs.times import in_time_order
from eqrn.forecast.inputs.windows import Windowing, Windows
from eqrn.forecast.pipeline import Pipeline
from eqrn.forecast.postprocessing.spans import in_order
from eqrn.forecast.runs import assumed_trust, delay_of, with_archive
from eqrn.models.estimator import EQRN
from eqrn.models.intermediate.network import QuantileNetwork
from eqrn.models.level import NoSkill
from eqrn.models.preprocessing.floor import floor_of
from eqrn.models.preprocessing.frames import as_pandas
from eqrn.models.tail.network import TailNetwork
from eqrn.text import listed

_LOSS_WORTH_A_WARNING = 0.1  # the share of the rows that gaps may cost in silence
_FEWEST_ROWS = 30  # even where nothing is trained


@dataclass(frozen=True)
class Settings:
    """The arguments of a `Forecaster`, which explains them."""

    model: BaseEstimator | None
    window: int
    horizon: int | Sequence[int]
    random_state: Seed
    known_ahead: Sequence[str] | None
    season: bool
    aggregate: str | None
    level: float | None
    pretrained: object
    pretrained_columns: Mapping[str, str | None] | None
    pretrained_weight: float | None
    tracking: bool | str
    floor: float | str | None
    forecast_delay: object


@dataclass(frozen=True)
class Fit:
    """The pipeline of each lead, and by lead the out-of-fold forecasts of the training rows."""

    pipelines: list[Pipeline]
    out_of_fold: dict[int, Tail]
    input_checks: InputChecks
    rows_used: int
    rows_lost: int


def default_model() -> EQRN:
    return EQRN(intermediate_level="auto")


def fit(
    settings: Settings, frame: FrameLike, target: object, threshold: ArrayLike | None, runs: Runs | None
) -> Fit:
    """Check every setting, fit the experts, and then learn the other steps of each lead's pipeline."""
    task = _task(settings, frame, target, threshold, runs)
    first, cost = task.windows, _cost(task.frame, task.windowing, task.windows)
    floor = floor_of(settings.floor, first.rows.table[:, 0], first.rows.columns[0])
    default = threshold is None and _has_default_recipe(task.model)
    recalibrates, proposed = _recalibrates(settings, task.model, default), proposed_experts(task, default)
    try:
        if not task.trains:
            _require_rows(first)
        # The local model goes first: its refusal of a short record should cost no other training.
        with warnings.catch_warnings():
            # Returns are forecast by their volatility, and a local model is not expected to add much.
            if len(proposed) > 1 and looks_like_returns(first.column()):
                warnings.simplefilter("ignore", NoSkill)
            experts = [expert.fit(task) for expert in reversed(proposed)][::-1]
    except TooFewRows as error:
        raise TooFewRows(f"{error} The series has {len(task.frame)} rows.{cost}") from None
    if first.lost > _LOSS_WORTH_A_WARNING * len(task.frame):
        warnings.warn(cost.strip(), EqrnWarning, stacklevel=3)

    rains = _rains(task.windowing, first.layout)
    trust = task.windowing.trust or _unasked_trust(settings, task, experts[0], rains)
    _check_inputs_are_read(task, experts)

    pipelines, out_of_fold = [], {}
    shorter: tuple[Tail, Integers] | None = None
    for lead in task.leads:
        windowing, windows = task.windowing_at(lead), first
        if lead != first.lead:
            _require_rows(windows := windowing.cut(first.layout, lead))
        serving = [expert for expert in experts if expert.serves(lead)]
        weight = settings.pretrained_weight if serving[0] is experts[0] else None
        # A model that takes gaps also forecasts across those of the target, though it is trained on none.
        in_use = replace(windowing, bridges=windowing.encoder.gaps, trust=trust).with_runs(None)
        pipeline, tail = Pipeline.learn(in_use, serving, windows, task.side, floor, weight, recalibrates)
        pipelines.append(pipeline)
        if tail is not None:
            issued = windows.issue_clock[windows.usable]
            if pipeline.over_shorter and shorter is not None:
                tail = in_order(tail, issued, *shorter, pipeline.over_shorter)
            out_of_fold[lead.steps], shorter = tail, (tail, issued)
    if trust and not any(pipeline.guidance for pipeline in pipelines):
        kept = trust.without(first.rows.columns[0])
        pipelines = [replace(one, windowing=replace(one.windowing, trust=kept)) for one in pipelines]
    checks = InputChecks.learn(
        task.windowing, first.layout, rains, _temperature(task.windowing, first.layout, rains)
    )
    return Fit(pipelines, out_of_fold, checks, int(first.usable.sum()), first.lost)


def _task(
    settings: Settings, frame: FrameLike, target: object, threshold: ArrayLike | None, runs: Runs | None
) -> Task:
    data, leads = in_time_order(frame), leads_of(settings.horizon, settings.aggregate)
    model = default_model() if settings.model is None else clone(settings.model)
    if settings.random_state is not None and "random_state" in model.get_params(deep=False):
        model.set_params(random_state=settings.random_state)
    rng, side = (
        generator(getattr(model, "random_state", settings.random_state)),
        getattr(model, "side", "upper"),
    )
    usual_level(side, settings.level)
    if threshold is not None and len(leads) > 1:
        raise EqrnError("threshold is for one lead, but horizon has several. Fit each by itself.")
    weight = settings.pretrained_weight
    trains = weight is None or number("pretrained_weight", weight, 0, 1) < 1
    windowing = _windowing(settings, data, target, leads, isinstance(model, EQRN))
    layout, delay = (
        windowing.lay_out(data, leads[-1].steps),
        delay_of(settings.forecast_delay, windowing.step),
    )
    if runs is not None:
        windowing, layout = with_archive(windowing, layout, data, runs, _rains(windowing, layout), delay, rng)
    windows = with_thresholds(windowing.cut(layout, leads[0]), threshold, frame)
    pretrained = settings.pretrained, settings.pretrained_columns
    return Task(data, windowing, windows, leads, side, model, trains, *pretrained, rng)


def _windowing(
    settings: Settings, data: pd.DataFrame, target: object, leads: list[Lead], gaps: bool
) -> Windowing:
    known = [settings.known_ahead] if isinstance(settings.known_ahead, str) else settings.known_ahead
    names = [] if known is None else [str(name) for name in known]
    window, name = whole_number("window", settings.window), _target_name(data, as_pandas(target))
    longest = Windowing.learn(data, name, window, leads[-1].steps, names, bool(settings.season), gaps)
    return replace(longest, horizon=leads[0].steps)


def _unasked_trust(settings: Settings, task: Task, first: Expert, rains: list[str]) -> Trust | None:
    """A pretrained network may be able to read a weather forecast even if the fit had none."""
    delay = delay_of(settings.forecast_delay, task.windowing.step)
    columns = [
        name
        for name in first.reads_ahead(task.windows.rows.columns)
        if name not in task.windowing.known_ahead
    ]
    return assumed_trust(task.windowing, task.windows.layout, columns, rains, delay) if columns else None


def _check_inputs_are_read(task: Task, experts: list[Expert]) -> None:
    """Without a local model, a column about the future counts only if the pretrained network takes it."""
    read = {name for expert in experts for name in expert.reads_ahead(task.windows.rows.columns)}
    unread = [
        name for name in [*task.windowing.known_ahead, *task.windows.layout.foreseen] if name not in read
    ]
    if unread and not task.trains:
        warnings.warn(
            f"The coming values of {listed(unread)} have no effect: with pretrained_weight=1 there is no "
            "local model, and the pretrained network does not read them. Leave the weight out or, for a "
            "river's rain or temperature, name the column in pretrained_columns.",
            EqrnWarning,
            stacklevel=4,
        )


def _rains(windowing: Windowing, layout: Layout) -> list[str]:
    """Return the covariates that hold rain, beginning with the one that the river follows best."""
    left, found = windowing.varying_covariates(layout), []
    while (name := rain_among(left, layout.table[:, 0], [])) is not None:
        found.append(name)
        del left[name]
    return found


def _temperature(windowing: Windowing, layout: Layout, rains: list[str]) -> str | None:
    left = {
        name: values for name, values in windowing.varying_covariates(layout).items() if name not in rains
    }
    return temperature_among(left, seasons_of_rows(layout)) if rains else None


def _recalibrates(settings: Settings, model: object, default: bool) -> bool:
    if settings.tracking == "auto":
        return default
    if not isinstance(settings.tracking, bool | np.bool_):
        raise EqrnError(f'tracking is {settings.tracking!r}; it must be True, False or "auto".')
    if settings.tracking and not hasattr(model, "predict_tail"):
        raise EqrnError(
            f"The recalibration (tracking) stretches a tail, which {type(model).__name__} does not have."
        )
    return bool(settings.tracking)


def _has_default_recipe(model: object) -> bool:
    if not isinstance(model, EQRN):
        return False
    steps = (model.intermediate, QuantileNetwork), (model.tail, TailNetwork)
    return all(step is None or (isinstance(step, kind) and step.recipe == "default") for step, kind in steps)


def _require_rows(windows: Windows) -> None:
    if (usable := windows.usable.sum()) < _FEWEST_ROWS:
        raise TooFewRows(
            f"There are only {usable} usable rows; at least {_FEWEST_ROWS} are needed. Add rows."
        )


def _target_name(frame: pd.DataFrame, target: object) -> str:
    if isinstance(target, pd.Series) and str(target.name) in frame:
        return str(target.name)
    if target is None and frame.shape[1] == 1:
        return str(frame.columns[0])
    if target is None or np.asarray(target, dtype=object).ndim:
        raise EqrnError(f"Name the column to forecast with target=; the columns are {', '.join(frame)}.")
    return str(target)


def _cost(frame: pd.DataFrame, windowing: Windowing, windows: Windows) -> str:
    """Say what gaps and missing values cost, and name the column most to blame."""
    if not windows.lost:
        return ""
    if uneven := uneven_steps(frame.index):
        return f" {uneven}"
    needed = windowing.encoder.columns[: 1 if windowing.encoder.gaps else None]
    missing = frame[[column.name for column in needed]].isna().sum()
    worst = f"; {missing.idxmax()!r} is missing on {missing.max()}" if missing.max() else ""
    step = f" steps of {windowing.step}" if windowing.step else " rows"
    remedy = "shorten the window" + ("" if windowing.encoder.gaps else ", or leave sparse columns out")
    return (
        f" Gaps and missing values cost {windows.lost} of {len(frame)} rows{worst}. Training needs "
        f"{windowing.window} complete{step} in a row: {remedy}."
    )
