"""What the forecasts depend on: which inputs and lags move the tail, and in which direction.

Both describe the model and not the world: inputs that carry the same information share their effect.
"""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqrn.checks import Floats, FrameLike, Integers, Seed, generator, number, side_sign, usual_level
from eqrn.errors import EqrnError, EqrnWarning
from eqrn.forecast.forecaster import Forecaster, default_level, with_forecasts
from eqrn.forecast.inputs.future.climate import Foresight
from eqrn.forecast.inputs.windows import Windows
from eqrn.models.encoding import Column, Encoder
from eqrn.models.estimator import EQRN, encoder_of
from eqrn.models.preprocessing.frames import as_pandas
from eqrn.models.preprocessing.rows import Rows
from eqrn.saving.saveable import require_fit
from eqrn.text import counted

# The rows that are probed: this share of them, and at least so many. None of these numbers was tuned.
_RISKIEST_SHARE, _FEWEST_RISKIEST = 0.05, 20
_ROWS, _DRAWS = 200, 2  # the most rows in a probe, and the replacements that are drawn for each
_GRID = np.linspace(0.02, 0.98, 13)  # the quantiles of a covariate at which its effect is shown
_MOST_CATEGORIES = 20
_FEWEST_TYPICAL = 10  # rows, whose medians stand for a typical one


@dataclass(frozen=True)
class _Input:
    """Where one input of the user's lies in `Rows`: columns of the table, and static columns by lag."""

    columns: list[int] = field(default_factory=list)
    static: dict[int, list[int]] = field(default_factory=dict)
    weather: str | None = None  # the column that it is a weather forecast of


class _Case(NamedTuple):
    """Some rows, and by column the weather forecasts that were issued on each row of their table."""

    rows: Rows
    weather: dict[str, Foresight]

    def only(self, places: Integers) -> "_Case":
        return self._replace(rows=self.rows[places])


_Quantile = Callable[[_Case], Floats]


class _Probe(NamedTuple):
    """The rows that a model can forecast, the places of its inputs, and its quantile."""

    case: _Case
    labels: pd.Index
    inputs: dict[str, _Input]
    sign: float
    quantile: _Quantile
    refitted: list[_Quantile]  # with each of the bootstrap's refits, if they have a part in the forecast
    in_place: bool  # An expert may remember more than a window, so rows must stay in their series.


def tail_drivers(
    model: Forecaster | EQRN,
    X: FrameLike,
    level: float | None = None,
    random_state: Seed = 0,
    *,
    at: Hashable | None = None,
    spread: bool = False,
    forecasts: FrameLike | None = None,
) -> pd.DataFrame:
    """Return how far each input moves the most extreme forecasts, or one forecast, the strongest input first.

    On the twentieth of the rows of ``X`` with the most extreme quantile at ``level``, an input is replaced by
    its values on rows drawn at random. The column ``all`` is the quantile's mean absolute change, in the
    target's unit. For a `Forecaster`, the columns ``t-1``, ``t-2`` and so on replace one lag alone; ``t`` is
    for inputs known at the forecast time. It is the shortest lead that is described, without recalibration.

    Parameters
    ----------
    level
        By default 0.99, or 0.01 on the lower side.
    at
        The time that one forecast is for, or the label of one independent row. Each number is then that
        forecast minus what it would be with the input at its median in ``X``, or in its most frequent
        category. A positive one means that the input raised the forecast. Inputs interact, so the numbers do
        not add up. Only the window is replaced, and the season is left out.
    spread
        Whether to add ``least`` and ``most``: the range of ``all`` over the refits that
        `eqrn.validation.bootstrap` left with the model, each on half the rows and with its own seed. A
        pretrained network is not refitted, and where it forecasts alone both are NaN.
    forecasts
        The runs of a weather or river model, as `Forecaster.predict` takes them. What they say of ``rain`` is
        the input ``forecast of rain``.

    Examples
    --------
    >>> import eqrn
    >>> river = eqrn.data.simulate.catchment(800).frame
    >>> forecaster = eqrn.Forecaster(window=3, pretrained_weight=1).fit(river, target="flow")
    >>> tail_drivers(forecaster, river)["all"].idxmin()
    'temp'
    """
    if forecasts is not None:
        if not isinstance(model, Forecaster):
            raise EqrnError(f"forecasts is for a Forecaster, not {type(model).__name__}. Leave it out.")
        model = with_forecasts(model, forecasts)
    probe = _probe(model, X, level)
    if spread and not kept_refits(model):
        raise EqrnError("spread needs refits of the model. Call eqrn.validation.bootstrap(model) first.")
    rows, inputs = probe.case.rows, probe.inputs
    if at is None:
        case, donors = _riskiest(probe, generator(random_state))
    else:
        inputs = {name: where for name, where in inputs.items() if where.columns or where.weather}
        case, donors = _one_forecast(probe, at)

    def changes(quantile: _Quantile, by_lag: bool) -> pd.DataFrame:
        before = quantile(case)

        def change(where: _Input, lags: list[int]) -> float:
            after = [quantile(_swapped(case, donor, where, lags, probe.in_place)) for donor in donors]
            return float(np.mean(np.abs(before - after) if at is None else before - after))

        found = {}
        for name, where in inputs.items():
            lags = [*where.static, *(rows.horizon + np.arange(rows.window * bool(where.columns))).tolist()]
            found[name] = {"all": change(where, lags)}
            found[name] |= {lag_name(lag): change(where, [lag]) for lag in lags if by_lag}
        return pd.DataFrame.from_dict(found, orient="index").rename_axis("input")

    table = changes(probe.quantile, rows.ordered)
    if rows.static_names and lag_name(0) not in table and probe.in_place:
        table[lag_name(0)] = np.nan  # The season is known at that time, but was not swapped.
    if spread:
        others = pd.DataFrame([changes(refit, False)["all"] for refit in probe.refitted], columns=table.index)
        table = table.assign(least=others.min().astype(float), most=others.max().astype(float))
    names = ["all", "least", "most", *map(lag_name, range(rows.horizon + rows.window))]
    lowest_first = at is not None and probe.sign < 0
    return table[[name for name in names if name in table]].sort_values(
        "all", ascending=lowest_first, kind="stable"
    )


def kept_refits(model: Forecaster | EQRN) -> list[EQRN]:
    """Return the fits to halves of the rows that the bootstrap left with a model, if there are any."""
    refits = getattr(model.model_ if isinstance(model, Forecaster) else model, "refits_", None)
    return [] if refits is None else refits.models


def covariate_effects(
    model: EQRN, X: FrameLike, level: float | None = None, random_state: Seed = 0
) -> pd.DataFrame:
    """Return the partial dependence of the ``threshold`` and of the ``quantile`` at ``level``.

    Each row is one ``value`` of one ``covariate``, with the mean forecast of up to 200 rows of ``X`` when all
    of them are given that value. The values are a covariate's quantiles, or its 20 most frequent categories.

    >>> import eqrn
    >>> from sklearn.linear_model import QuantileRegressor
    >>> rows = eqrn.data.simulate.independent(1, 300).frame
    >>> model = eqrn.EQRN(QuantileRegressor(alpha=0), eqrn.ConstantTail()).fit(rows[["x1"]], rows["y"])
    >>> list(covariate_effects(model, rows[["x1"]]))
    ['covariate', 'value', 'threshold', 'quantile']
    """
    if not isinstance(model, EQRN):
        raise EqrnError(
            f"model is a {type(model).__name__}; it must be an EQRN of independent rows. For a series, use "
            "tail_drivers."
        )
    probe = _probe(model, X, level)
    rows, inputs, level, rng = probe.case.rows, probe.inputs, _level(model, level), generator(random_state)
    some = _copied(rows[rng.permutation(len(rows))[:_ROWS]])
    effects = []
    for column in encoder_of(model).columns:
        places = inputs[column.name].columns
        for value, encoded in _values(column, rows.table[rows.last][:, places]):
            table = some.table.copy()
            table[:, places] = encoded
            tail = model.predict_tail(replace(some, table=table))
            effects.append((column.name, value, tail.threshold.mean(), tail.quantile(level).mean()))
    return pd.DataFrame(effects, columns=["covariate", "value", "threshold", "quantile"])


def lag_name(lag: int) -> str:
    """Write the time ``lag`` steps before that of the forecast."""
    return f"t-{lag}" if lag else "t"


def _level(model: EQRN, level: float | None) -> float:
    return usual_level(model.side_, model.level) if level is None else number("level", level)


def _probe(model: Forecaster | EQRN, X: FrameLike, level: float | None) -> _Probe:
    if not isinstance(model, Forecaster):
        encoder = encoder_of(own := _explainable(model))
        table = encoder.encode(X := as_pandas(X))[0]
        usable, labels = encoder.usable(table), X.index if isinstance(X, pd.DataFrame) else range(len(table))
        case, labels = _Case(Rows.independent(table, encoder.names)[usable], {}), pd.Index(labels)[usable]
        inputs = _places(encoder, case.rows)
    else:
        windows = model.pipeline().windows(X)
        case, inputs = _series_inputs(model, windows)
        if not model.pipeline().is_local:
            return _joined_probe(model, windows, case, inputs, level)
        own, labels = _explainable(model.model_), windows.times

    def quantile(one: EQRN, some: _Case) -> Floats:
        return one.predict(some.rows, _level(own, level))

    first, *refitted = (partial(quantile, one) for one in (own, *kept_refits(own)))
    return _Probe(case, labels, inputs, own.sign_, first, [*refitted], in_place=False)


def _joined_probe(
    model: Forecaster, windows: Windows, case: _Case, inputs: dict[str, _Input], level: float | None
) -> _Probe:
    """Probe the combination of the experts. The recalibration is no input, and is left out."""
    pipeline, layout = replace(model.pipeline(), recalibration=None, floor=None), windows.layout
    chosen = default_level(model) if level is None else number("level", level)

    def quantile(refit: EQRN | None, some: _Case) -> Floats:
        changed = replace(windows, rows=some.rows)
        if layout.future and some.weather is not case.weather:
            future = replace(layout.future, weather=some.weather)
            changed = replace(changed, layout=replace(layout, future=future))
        local = pipeline if refit is None else pipeline.with_model(refit)
        experts = [*pipeline.experts[:-1], local.experts[-1]]
        return replace(pipeline, experts=experts).tail(changed).quantile(chosen)

    has_local = any(expert.model_at(pipeline.lead) is not None for expert in pipeline.asked(windows))
    refitted: list[_Quantile] = [partial(quantile, refit) for refit in kept_refits(model) if has_local]
    # An expert may take the season from the times, which cannot be swapped.
    inputs = {name: where for name, where in inputs.items() if where.columns or where.weather}
    sign = side_sign(getattr(model.model, "side", "upper"))
    return _Probe(case, windows.times, inputs, sign, partial(quantile, None), refitted, in_place=True)


def _series_inputs(model: Forecaster, windows: Windows) -> tuple[_Case, dict[str, _Input]]:
    """Return the windows with their weather forecasts, and the places of the inputs."""
    inputs, future = _places(model.windowing_.encoder, windows.rows), windows.layout.future
    if future is None:
        return _Case(windows.rows, {}), inputs
    for column, foresight in future.weather.items():
        where = inputs.pop(name := f"forecast of {column}", _Input(static={0: []}))
        if foresight.skill.any():
            inputs[name] = replace(where, weather=column)
    if future.archive is None:
        warnings.warn(
            "This model was fitted with forecasts, but none are given, so these are its drivers without "
            "them. Pass forecasts= to count them as inputs.",
            EqrnWarning,
            stacklevel=4,
        )
    return _Case(windows.rows, future.weather), inputs


def _riskiest(probe: _Probe, rng: np.random.Generator) -> tuple[_Case, list[_Case]]:
    """Return the rows with the most extreme forecasts, and one or more sets of random rows as donors."""
    case, rows = probe.case, probe.case.rows
    count = max(round(_RISKIEST_SHARE * len(rows)), _FEWEST_RISKIEST)
    order = np.argsort(-probe.sign * probe.quantile(case), kind="stable")[:count]
    if probe.in_place:
        apart = _apart(order, rows)
        return case.only(apart), [case.only(rng.choice(len(rows), len(apart))) for _ in range(_DRAWS)]
    return _Case(_copied(rows[rng.choice(order, _ROWS)]), {}), [case.only(rng.choice(len(rows), _ROWS))]


def _one_forecast(probe: _Probe, at: Hashable) -> tuple[_Case, list[_Case]]:
    """Return the row of one forecast, and as its donor a row whose every input is typical."""
    labels, rows = probe.labels, probe.case.rows
    try:
        (place,) = np.atleast_1d(np.arange(len(labels))[labels.get_loc(at)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        raise EqrnError(
            f"at is {at!r}; it must be the label of exactly one row that can be forecast. The first of those "
            f"is {labels[0]}, and the last is {labels[-1]}."
        ) from None
    if len(rows.table) < _FEWEST_TYPICAL:
        raise EqrnError(
            f"A row is compared with the medians of X, which has only {counted(len(rows.table), 'row')}. "
            f"Pass at least {_FEWEST_TYPICAL} typical rows, and name the one to explain with at."
        )
    typical, static = _medians(rows.table), _medians(rows.static)
    for where in probe.inputs.values():
        if len(where.columns) > 1:
            counts = np.nansum(rows.table[:, where.columns], axis=0)
            typical[where.columns] = np.arange(len(counts)) == counts.argmax()
        for places in where.static.values() if where.columns else ():
            static[places] = typical[where.columns]
    weather = {
        column: Foresight(*(np.broadcast_to(_medians(part.T)[:, None], part.shape) for part in foresight))
        for column, foresight in probe.case.weather.items()
    }
    one = probe.case.only(np.array([place]))
    donor = replace(one.rows, table=np.broadcast_to(typical, rows.table.shape), static=static[None])
    return one if probe.in_place else _Case(_copied(one.rows), {}), [_Case(donor, weather)]


def _medians(table: Floats) -> Floats:
    """Return each column's median, as one of its own values. That of an empty column is NaN."""
    return pd.DataFrame(table).quantile(interpolation="lower").to_numpy(dtype=float, copy=True)


def _apart(order: Integers, rows: Rows) -> Integers:
    """Take rows in ``order``, passing over those that share an input with one already taken."""
    taken: list[int] = []
    free = np.ones(len(rows.table), dtype=bool)
    for place, last in zip(order, rows.last[order], strict=True):
        if free[last] and len(taken) < _ROWS:
            taken.append(place)
            reach = rows.window + rows.horizon
            free[max(last - reach, 0) : last + reach] = False
    return np.sort(taken)


def _explainable(model: object) -> EQRN:
    if not isinstance(model, EQRN):
        raise EqrnError(f"model is a {type(model).__name__}; it must be an EQRN, or a Forecaster of one.")
    require_fit(model)
    if model.intermediate_ is None:
        raise EqrnError("model was fitted with your own thresholds, so it cannot tell how inputs move them.")
    return model


def _places(encoder: Encoder, rows: Rows) -> dict[str, _Input]:
    if not len(rows) or not rows.columns:
        raise EqrnError(
            "X has no row with inputs that can be forecast. Fill in its missing values, or add rows."
        )
    inputs, taken, start = {}, set(), 0
    for column in encoder.columns:
        static = {}
        for lag in range(rows.horizon):
            names = {f"{name} ({lag_name(lag)})" for name in column.names}
            if places := [place for place, name in enumerate(rows.static_names) if name in names]:
                static[lag] = places
                taken.update(places)
        inputs[column.name] = _Input(list(range(start, start + len(column.names))), static)
        start += len(column.names)
    # What is left only makes sense together: a cycle's sine and cosine, or the parts of a weather forecast.
    for place, name in enumerate(rows.static_names):
        if place not in taken:
            inputs.setdefault(name.rpartition(" (")[0], _Input()).static.setdefault(0, []).append(place)
    return inputs


def _copied(rows: Rows) -> Rows:
    """Give each window its own rows of the table, so that one can be changed without its neighbours."""
    table = rows.table[(rows.last[:, None] + np.arange(1 - rows.window, 1)).ravel()]
    return replace(rows, table=table, last=(np.arange(len(rows)) + 1) * rows.window - 1)


def _swapped(case: _Case, donor: _Case, where: _Input, lags: list[int], in_place: bool) -> _Case:
    """Give some rows the donors' input. Rows ``in_place`` in a series also have their coming steps."""
    (rows, weather), donors = case, donor.rows
    table, static = rows.table.copy(), rows.static.copy()
    for lag in lags:
        if lag in where.static:
            static[:, where.static[lag]] = donors.static[:, where.static[lag]]
        if where.columns and (in_place or lag not in where.static):
            own, theirs = ((some.last[:, None] + rows.horizon - lag) for some in (rows, donors))
            there = (np.maximum(own, theirs) < min(len(table), len(donors.table)))[:, 0] | (
                lag >= rows.horizon
            )
            table[own[there], where.columns] = donors.table[theirs[there], where.columns]
    if in_place and where.weather is not None:
        foresight = Foresight(*(part.copy() for part in weather[where.weather]))
        for part, given in zip(foresight, donor.weather[where.weather], strict=True):
            part[:, rows.last] = given[:, donors.last]
        weather = weather | {where.weather: foresight}
    return _Case(replace(rows, table=table, static=static), weather)


def _values(column: Column, encoded: Floats) -> list[tuple[float | str, float | Floats]]:
    """Return the values to try, each with its columns of the table."""
    if column.categories is None:
        encoded = encoded[~np.isnan(encoded)]
        distinct = np.unique(encoded)
        few = distinct.size <= _GRID.size
        grid = distinct if few else np.unique(np.quantile(encoded, _GRID, method="inverted_cdf"))
        return [(float(value), value) for value in grid]
    return list(zip(column.categories[:_MOST_CATEGORIES], np.eye(len(column.names)), strict=False))
