"""What each stage of the default fit is worth: the error with it switched off, over that with it on.

Real series are fitted and scored within their first halves, by the quantile score at 0.99 and 0.999.
Simulations are scored by the RMSE against their true 0.999 quantile.
"""

import argparse
import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from accuracy import OTHER
from claims import NOISES, portfolio
from common import print_table, reference_data
from scipy import stats

import eqrn
from eqrn.data import simulate
from eqrn.forecast.experts.rivers.expert import RiversExpert
from eqrn.forecast.experts.series.expert import SeriesExpert
from eqrn.forecast.postprocessing.combination import Blend
from eqrn.models.recipes import RECIPES, Plan
from eqrn.models.tail.guide import Guide
from eqrn.validation import quantile_score

LEVELS, FITTED, SCORED = [0.99, 0.999], 3500, 6000
RIVERS = ("eden", "french-broad", "blanco", "flathead")
SERIES = {"waves": "hs", "electricity-demand": "demand", "wye-hourly": "flow"}
MARKETS = ("sp500", "wti")
REAL, LOCAL = ("rivers", "series", "markets"), ("rivers", "series", "sequence", "rows")
IN_TIME = ("rivers", "series", "sequence")


class Case(NamedTuple):
    group: str
    name: str
    error: Callable[..., float]  # of a fit with the given settings


def series_case(group: str, name: str, frame: pd.DataFrame, target: str, truth: Any = None) -> Case:
    fitted = min(FITTED, len(frame) // 2)

    def error(**settings: Any) -> float:
        forecaster = eqrn.Forecaster(**settings).fit(frame[:fitted], target)
        forecast = forecaster.predict(frame, LEVELS).reindex(frame.index).to_numpy()[fitted:]
        if truth is not None:
            return np.sqrt(np.mean((forecast[:, -1] - truth[fitted:]) ** 2))
        return stats.gmean(quantile_score(frame[target][fitted:], forecast, LEVELS))

    return Case(group, name, error)


def rows_case(name: str, X: pd.DataFrame, y: Any, truth: np.ndarray) -> Case:
    def error(**settings: Any) -> float:
        forecast = eqrn.EQRN(**settings).fit(X[:FITTED], y[:FITTED]).predict(X[FITTED:], LEVELS[-1])
        return np.sqrt(np.mean((forecast - truth[FITTED:]) ** 2))

    return Case("rows", name, error)


def cases(seed: int) -> Iterator[Case]:
    real = dict.fromkeys(RIVERS, "flow"), SERIES, dict.fromkeys(MARKETS, "loss")
    for group, targets in zip(REAL, real, strict=True):
        for name, target in targets.items():
            frame = pd.read_csv(reference_data() / group / f"{name}.csv", index_col=0, parse_dates=True)
            yield series_case(group, name, frame[: min(len(frame) // 2, FITTED + SCORED)], target)
    size, rng = 2 * FITTED, np.random.default_rng(300 + seed)
    data = simulate.sequence(size, 300 + seed)
    yield series_case("sequence", "sequence", data.frame, "y", data.quantile(LEVELS[-1]))
    for number in (1, 2):
        data = simulate.independent(number, size, 300 + seed)
        yield rows_case(
            f"model {number}", data.frame.drop(columns="y"), data.frame["y"], data.quantile(0.999)
        )
    noise, parameters = OTHER["normal, wavy location"]
    X = pd.DataFrame(rng.uniform(-1, 1, (size, 10)))
    location, scale = parameters(X.to_numpy().T)
    yield rows_case(
        "wavy", X, location + scale * noise.rvs(size, random_state=rng), location + scale * noise.ppf(0.999)
    )
    (X, scale), noise = portfolio(size, rng), NOISES["log-normal"]
    yield rows_case("claims", X, scale * noise.rvs(size, random_state=rng), scale * noise.ppf(0.999))


class Switch(NamedTuple):
    """How to do without a stage, which slow fit that changes, and the groups of cases that have the stage."""

    changes: str = ""
    groups: tuple[str, ...] = LOCAL
    patch: AbstractContextManager = nullcontext()
    settings: dict[str, Any] = {}  # noqa: RUF012


def planned(step: str, change: Callable[[Plan], Plan], groups: tuple[str, ...] = LOCAL) -> Switch:
    recipe = RECIPES["default"]
    changed = recipe._replace(**{step: lambda rows: change(getattr(recipe, step)(rows))})
    return Switch(step, groups, patch.dict(RECIPES, default=changed))


def off(step: str, field: str, groups: tuple[str, ...] = LOCAL) -> Switch:
    return planned(step, lambda plan: replace(plan, **{field: False}), groups)


def untrained(plan: Plan) -> Plan:
    return replace(plan, schedule=replace(plan.schedule, max_epochs=1, learning_rate=1e-12))


def prior_weight(first: Any, second: Any, y: Any, prior: Any, learn: Any = Blend.learn) -> Blend:
    return learn(first, second, y, prior._replace(spread=0))


def nothing(*_: object) -> None:
    return None


SWITCHES = {
    "Local model": Switch("", (*REAL, "sequence"), settings={"pretrained_weight": 1}),
    "Pretrained expert": Switch("", (*REAL, "sequence"), settings={"pretrained_weight": 0}),
    "Fitted weights": Switch("", (*REAL, "sequence"), patch.object(Blend, "learn", prior_weight)),
    "Recalibration": Switch("", (*REAL, "sequence"), settings={"tracking": False}),
    'Tuning of "rivers"': Switch(
        "tuning", ("rivers",), patch("eqrn.forecast.experts.rivers.expert.tune", nothing)
    ),
    'Tail correction of "rivers"': Switch(
        "tuning", ("rivers",), patch("eqrn.nn.training.fine_tuning.correct_tail", nothing)
    ),
    'Tuning of "series"': Switch(
        "tuning", ("series", "sequence"), patch("eqrn.forecast.experts.series.expert.tune", nothing)
    ),
    "Keeping only part of the tuning": Switch(
        "tuning", IN_TIME, patch("eqrn.nn.training.fine_tuning._HALF_KEPT", 0)
    ),
    "Warped scales": off("intermediate", "warp"),
    "Derived inputs": off("intermediate", "derived"),
    "Running means": off("intermediate", "means", IN_TIME),
    "Further quantile levels": off("intermediate", "other_levels"),
    "Linear start": off("intermediate", "linear_start"),
    "Spreading of ties": off("intermediate", "untie", ("rivers", "series")),
    "Choice of the intermediate level": Switch(
        "",
        IN_TIME,
        patch(
            "eqrn.models.estimator.level_scores",
            lambda sample, levels, rng: pd.DataFrame({"level": levels[:1], "discrepancy": 0.0}),
        ),
    ),
    "Starting tail that follows step 1": off("tail", "follows"),
    "Sparse effects": Switch(patch=patch("eqrn.models.tail.start._ROUNDS", 0)),
    "Headroom": Switch(
        patch=patch.object(Guide, "headroom", lambda _, quantiles: np.ones(len(quantiles.values)))
    ),
    "Training of step 2": planned("tail", untrained),
    "Linear growth": off("tail", "linear_growth"),
    "Final correction": off("tail", "correct"),
}


def remembered(owner: type, method: str, kept: dict, reuse: bool) -> AbstractContextManager:
    """Make a slow fit return its first result again, and leave its generator as that did."""
    fit = getattr(owner, method)

    def again(self: object, *arguments: Any) -> Any:
        rng = getattr(arguments[-1], "rng", arguments[-1])
        if owner not in kept:
            kept[owner] = fit(self, *arguments), rng.bit_generator.state
        result, rng.bit_generator.state = kept[owner]
        return copy.deepcopy(result)

    return patch.object(owner, method, again) if reuse else nullcontext()


def errors(case: Case, seed: int, chosen: list[str]) -> Iterator[tuple[str, float]]:
    """Yield the default's error, and then that without each stage. What a switch leaves alone is shared."""
    kept: dict = {}
    for name, switch in {
        "default": Switch(groups=(case.group,)),
        **{name: SWITCHES[name] for name in chosen},
    }.items():
        if case.group not in switch.groups:
            continue
        tuned = switch.changes != "tuning" and switch.settings.get("pretrained_weight") != 1
        with (
            switch.patch,
            remembered(eqrn.QuantileNetwork, "_fit", kept, switch.changes != "intermediate"),
            remembered(RiversExpert, "fit", kept, tuned),
            remembered(SeriesExpert, "fit", kept, tuned),
        ):
            yield name, case.error(random_state=seed, **switch.settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stages", nargs="*", default=list(SWITCHES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--save", type=Path, help="write each fit's error to this file")
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", eqrn.EqrnWarning)
    for seed in arguments.seeds:
        for case in cases(seed):
            rows += [(case.group, case.name, seed, *found) for found in errors(case, seed, arguments.stages)]
            table = pd.DataFrame(rows, columns=["group", "case", "seed", "stage", "error"])
            if arguments.save:
                table.to_csv(arguments.save, index=False)
    logs = np.log(table.pivot(index=["group", "case", "seed"], columns="stage", values="error"))
    by_seed = logs.sub(logs["default"], axis=0).groupby(["group", "seed"]).mean().groupby("group")
    cells = np.exp(by_seed.mean()).map("{:.3f}".format) + by_seed.std().fillna(0).map(" ({:.3f})".format)
    cells = cells.mask(by_seed.count() == 0, "").T.reindex(arguments.stages).dropna()
    print_table("Geometric means, and their spread over seeds", cells.reset_index(names="Without"))


if __name__ == "__main__":
    main()
