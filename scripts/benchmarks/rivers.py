"""Ten real rivers: fit on the first half, forecast the second a day ahead, and count the exceedances.

Needs the `benchmarks` extra. The paper's recipe takes hours at its full size, so it runs only on request.
"""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import print_table, reference_data
from lightgbm import LGBMRegressor

import eqrn
from eqrn.forecast.forecaster import with_model
from eqrn.models.refit import refit_tail
from eqrn.validation import EXQAR, AdditiveTail, BoostedTail, QuantileForest, quantile_score

LEVELS = np.array([0.99, 0.999])


def forecasts(
    frame: pd.DataFrame, half: int, arguments: argparse.Namespace
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each model's name and its forecasts for the second half."""
    training = frame[:half]

    def ahead(forecaster: eqrn.Forecaster) -> np.ndarray:
        return forecaster.predict(frame, LEVELS).to_numpy()[half:-1]

    yield "static", np.tile(np.quantile(training["flow"], LEVELS), (len(frame) - half, 1))
    if arguments.paper:
        size = {"recipe": "paper", "hidden": [arguments.units]}
        schedule = eqrn.Training(restarts=arguments.restarts)
        steps = eqrn.QuantileNetwork(training=schedule, **size), eqrn.TailNetwork(training=schedule, **size)
        yield "paper's recipe", ahead(eqrn.Forecaster(eqrn.EQRN(*steps), season=False).fit(training, "flow"))
        return
    fitted = eqrn.Forecaster(random_state=arguments.seed).fit(training, target="flow")
    yield "EQRN", ahead(fitted)
    lags = pd.concat([frame.shift(lag) for lag in range(1, 11)], axis=1).to_numpy()
    boosting = (LGBMRegressor(objective="quantile", alpha=p, verbose=-1, n_jobs=1) for p in LEVELS)
    yield (
        "LightGBM",
        np.transpose([m.fit(lags[10:half], training["flow"][10:]).predict(lags[half:]) for m in boosting]),
    )
    if arguments.no_rivals:
        return
    for name, tail in {
        "semi-conditional": eqrn.ConstantTail(),
        "EGAM": AdditiveTail(),
        "GBEX": BoostedTail(),
    }.items():
        yield name, ahead(with_model(fitted, refit_tail(fitted.model_, tail)))
    for name, model in {"EXQAR": EXQAR(), "forest": QuantileForest()}.items():
        yield name, ahead(eqrn.Forecaster(model).fit(training, target="flow"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-rivals", action="store_true", help="only the static quantile and LightGBM")
    parser.add_argument("--seed", type=int, default=0, help="of the default model")
    parser.add_argument("--paper", action="store_true", help="the paper's recipe in place of the others")
    parser.add_argument("--units", type=int, default=128, help="of the paper's LSTMs")
    parser.add_argument("--restarts", type=int, default=3, help="of the paper's LSTMs")
    arguments = parser.parse_args()
    rows = []
    for path in sorted((reference_data() / "rivers").glob("*.csv")):
        frame = pd.read_csv(path, index_col="date", parse_dates=True)
        half = len(frame) // 2
        y, scores = frame["flow"].to_numpy()[half:], {}
        for model, predicted in forecasts(frame, half, arguments):
            seen, scores[model] = (
                (y[:, None] > predicted).sum(axis=0),
                quantile_score(y, predicted, LEVELS)[1],
            )
            row = {
                "river": path.stem,
                "model": model,
                "days": len(y),
                "seen 0.99": seen[0],
                "seen 0.999": seen[1],
            }
            row |= {
                "score": scores[model] / scores["static"],
                "peak": predicted[:, 1].max() / frame["flow"].max(),
            }
            rows.append(row)
            print(row, flush=True)
    results = pd.DataFrame(rows)
    rules = {"days": "sum", "seen 0.99": "sum", "seen 0.999": "sum", "peak": "max"}
    totals = results.groupby("model", sort=False).agg(rules).reset_index()
    for table in (results, totals):
        for level in LEVELS:
            table[f"ratio {level}"] = table[f"seen {level}"] / table["days"] / (1 - level)
    print_table("All rivers; peak is the largest 0.999 forecast over the record", totals, 2)
    main_model = "paper's recipe" if arguments.paper else "EQRN"
    print_table(main_model, results[results["model"] == main_model].drop(columns=["model", "score"]), 2)
    by_river = results.pivot(index="river", columns="model", values="score")[list(totals["model"][1:])]
    print_table("Quantile score at 0.999 over the static quantile's", by_river.reset_index(), 2)


if __name__ == "__main__":
    main()
