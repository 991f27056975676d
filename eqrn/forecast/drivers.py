"""What the forecasts depend on: which inputs and lags move the tail, and in which direction.

Both describe the model and not the world: inputs that carry the same information share their effect.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqrn.checks import Floats, FrameLike, Integers, Seed, generator, number, side_sign, usual_level
from eqrn.errors import EqrnError
from eqrn.forecast.forecaster import Forecaster, default_level
from eqrn.models.encoding import Column, Encoder
from eqrn.models.estimator import EQRN, encoder_of
from eqrn.models.preprocessing.rows import Rows
from eqrn.saving.saveable import require_fit

# The rows that are probed: this share of them, and at least so many. None of these numbers was tuned.
_RISKIEST_SHARE, _FEWEST_RISKIEST = 0.05, 20
_ROWS, _DRAWS = 200, 2  # the most rows in a probe, and the replacements that are drawn for each
_GRID = np.linspace(0.02, 0.98, 13)  # the quantiles of a covariate at which its effect is shown
_MOST_CATEGORIES = 20


@dataclass(frozen=True)
class _Input:
    """Where one input of the user's lies in `Rows`: columns of the table, and static columns by lag."""

    columns: list[int] = field(default_factory=list)
    static: dict[int, list[int]] = field(default_factory=dict)


class _Probe(NamedTuple):
    """The rows that a model can forecast, the places of its inputs, and its quantile as an upper one."""

    rows: Rows
    inputs: dict[str, _Input]
    severity: Callable[[Rows], Floats]


def tail_drivers(
    model: Forecaster | EQRN, X: FrameLike, level: float | None = None, random_state: Seed = 0
) -> pd.DataFrame:
    """Return how far each input moves the most extreme forecasts, the strongest input first.

    On the twentieth of the rows of ``X`` with the most extreme quantile at ``level``, an input is replaced by
    its values on rows drawn at random. The column ``all`` is the quantile's mean absolute change, in the
    target's unit. For a `Forecaster`, the columns ``t-1``, ``t-2`` and so on replace one lag alone; ``t`` is
    for inputs known at the forecast time. ``level`` is by default 0.99, or 0.01 on the lower side.
    """
    joined = isinstance(model, Forecaster) and not model.pipeline().is_local
    probe = (
        _joined_probe(model, X, level)
        if joined and isinstance(model, Forecaster)
        else _probe(model, X, level)
    )
    rng = generator(random_state)
    rows, inputs = probe.rows, probe.inputs
    count = max(round(_RISKIEST_SHARE * len(rows)), _FEWEST_RISKIEST)
    order = np.argsort(-probe.severity(rows), kind="stable")[:count]
    if joined:
        # An expert may remember more than a window, so the riskiest rows stay in their place in the series.
        apart = rows[_apart(order, rows)]
        samples = [(apart, rows[rng.choice(len(rows), len(apart))]) for _ in range(_DRAWS)]
    else:
        samples = [(_copied(rows[rng.choice(order, _ROWS)]), rows[rng.choice(len(rows), _ROWS)])]
    before = probe.severity(samples[0][0])

    def change(where: _Input, lags: list[int]) -> float:
        after = [probe.severity(_swapped(*sample, where, lags, joined)) for sample in samples]
        return float(np.abs(np.array(after) - before).mean())

    changes = {}
    for name, where in inputs.items():
        lags = [*where.static, *(range(rows.horizon, rows.horizon + rows.window) if where.columns else [])]
        changes[name] = {"all": change(where, lags)}
        changes[name] |= {lag_name(lag): change(where, [lag]) for lag in lags if rows.ordered}
    table = pd.DataFrame.from_dict(changes, orient="index").rename_axis("input")
    if rows.static_names and lag_name(0) not in table and joined:
        table[lag_name(0)] = np.nan  # The season is known at that time, but was not swapped.
    names = ["all", *map(lag_name, range(rows.horizon + rows.window))]
    return table[[name for name in names if name in table]].sort_values("all", ascending=False, kind="stable")


def covariate_effects(
    model: EQRN, X: FrameLike, level: float | None = None, random_state: Seed = 0
) -> pd.DataFrame:
    """Return the partial dependence of the ``threshold`` and of the ``quantile`` at ``level``.

    Each row is one ``value`` of one ``covariate``, with the mean forecast of up to 200 rows of ``X`` when all
    of them are given that value. The values are a covariate's quantiles, or its 20 most frequent categories.
    """
    if not isinstance(model, EQRN):
        raise EqrnError(
            f"model is a {type(model).__name__}; it must be an EQRN of independent rows. For a series, use "
            "tail_drivers."
        )
    _, rows, inputs = _inputs(model, X)
    level, rng = _level(model, level), generator(random_state)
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
    eqrn_model, rows, inputs = _inputs(model, X)
    chosen = _level(eqrn_model, level)
    return _Probe(rows, inputs, lambda some: eqrn_model.sign_ * eqrn_model.predict(some, chosen))


def _joined_probe(model: Forecaster, X: FrameLike, level: float | None) -> _Probe:
    """Probe the combination of the experts. The recalibration is no input, and is left out."""
    pipeline = replace(model.pipeline(), recalibration=None, floor=None)
    windows = pipeline.windows(X)
    _require_rows(windows.rows)
    chosen = default_level(model) if level is None else number("level", level)

    def severity(rows: Rows) -> Floats:
        tail = pipeline.tail(replace(windows, rows=rows))
        return side_sign(tail.side) * tail.quantile(chosen)

    # An expert may take the season from the times, which cannot be swapped.
    inputs = _places(model.windowing_.encoder, windows.rows)
    return _Probe(windows.rows, {name: where for name, where in inputs.items() if where.columns}, severity)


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


def _require_rows(rows: Rows) -> None:
    if not len(rows) or not rows.columns:
        raise EqrnError(
            "X has no row with inputs that can be forecast. Fill in its missing values, or add rows."
        )


def _inputs(model: Forecaster | EQRN, X: FrameLike) -> tuple[EQRN, Rows, dict[str, _Input]]:
    """Return the fitted `EQRN`, the rows of ``X`` that it can forecast, and the places of its inputs."""
    if isinstance(model, Forecaster):
        rows = model.pipeline().windows(X).rows
        eqrn_model, encoder = model.model_, model.windowing_.encoder
    else:
        eqrn_model = model
    if not isinstance(eqrn_model, EQRN):
        raise EqrnError(
            f"model is a {type(eqrn_model).__name__}; it must be an EQRN, or a Forecaster of one."
        )
    require_fit(eqrn_model)
    if eqrn_model.intermediate_ is None:
        raise EqrnError("model was fitted with your own thresholds, so it cannot tell how inputs move them.")
    if model is eqrn_model:
        encoder = encoder_of(eqrn_model)
        table = encoder.encode(X)[0]
        rows = Rows.independent(table, encoder.names)[encoder.usable(table)]
    _require_rows(rows)
    return eqrn_model, rows, _places(encoder, rows)


def _places(encoder: Encoder, rows: Rows) -> dict[str, _Input]:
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
    # What is left are the sine and the cosine of a cycle, which only make sense together.
    for place, name in enumerate(rows.static_names):
        if place not in taken:
            inputs.setdefault(name.partition(" (")[0], _Input()).static.setdefault(0, []).append(place)
    return inputs


def _copied(rows: Rows) -> Rows:
    """Give each window its own rows of the table, so that one can be changed without its neighbours."""
    table = rows.table[(rows.last[:, None] + np.arange(1 - rows.window, 1)).ravel()]
    return replace(rows, table=table, last=(np.arange(len(rows)) + 1) * rows.window - 1)


def _swapped(rows: Rows, donors: Rows, where: _Input, lags: list[int], in_place: bool) -> Rows:
    """Give ``rows`` the donors' input. Rows ``in_place`` in a series also have their coming steps."""
    table, static = rows.table.copy(), rows.static.copy()
    for lag in lags:
        if lag in where.static:
            static[:, where.static[lag]] = donors.static[:, where.static[lag]]
        if in_place or lag not in where.static:
            own, theirs = ((some.last[:, None] + rows.horizon - lag) for some in (rows, donors))
            there = (np.maximum(own, theirs) < min(len(table), len(donors.table)))[:, 0] | (
                lag >= rows.horizon
            )
            table[own[there], where.columns] = donors.table[theirs[there], where.columns]
    return replace(rows, table=table, static=static)


def _values(column: Column, encoded: Floats) -> list[tuple[float | str, float | Floats]]:
    """Return the values to try, each with its columns of the table."""
    if column.categories is None:
        encoded = encoded[~np.isnan(encoded)]
        distinct = np.unique(encoded)
        few = distinct.size <= _GRID.size
        grid = distinct if few else np.unique(np.quantile(encoded, _GRID, method="inverted_cdf"))
        return [(float(value), value) for value in grid]
    return list(zip(column.categories[:_MOST_CATEGORIES], np.eye(len(column.names)), strict=False))
