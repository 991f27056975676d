"""What missing covariates cost on the rivers: 5% of their cells are blanked at random.

Each model is fitted to the first half of a record and forecasts the second. With `--develop`, both parts come
from the first half. The last ratio is that of the forecasts whose newest rain is missing. A second table
blanks as much of the flow, when forecasting, and judges the forecasts whose window lacks a flow.
"""

import argparse

import numpy as np
import pandas as pd
from common import print_table, reference_data
from scipy import stats

import eqrn
from eqrn.validation import quantile_score

LEVELS, BLANKED = np.array([0.99, 0.999]), 0.05
# One draw has only some 40 exceedances due on the days without rain, over all rivers.
FURTHER_DRAWS = 4


def flow_rows(model: eqrn.Forecaster, frame: pd.DataFrame, blank: np.ndarray) -> list[dict[str, object]]:
    gappy, half = frame.assign(flow=frame["flow"].mask(blank)), len(frame) // 2
    whole, forecast = (model.predict(data, LEVELS[0]).to_numpy()[half:-1, 0] for data in (frame, gappy))
    flow, made, rows = frame["flow"].to_numpy()[half:], ~np.isnan(forecast), []
    for name, days in {
        "any": model.incomplete(gappy)[half:-1],
        "the day before": blank[half - 2 : -2],
    }.items():
        y, ours, theirs = (values[days & made] for values in (flow, forecast, whole))
        ratio = quantile_score(y, ours, LEVELS[0]) / quantile_score(y, theirs, LEVELS[0])
        rows.append({"flow missing": name, "days": len(y), "seen": np.sum(y > ours), "score": ratio})
    return rows


def river_rows(name: str, develop: bool) -> tuple[list[dict[str, object]], list[dict[str, object]]]:
    frame = pd.read_csv(reference_data() / "rivers" / f"{name}.csv", index_col="date", parse_dates=True)
    frame = frame[: len(frame) // 2] if develop else frame
    draws = np.random.default_rng(0).random((1 + FURTHER_DRAWS, *frame.shape))
    gappy, *further = (frame.mask((draw < BLANKED) & (frame.columns != "flow")) for draw in draws)
    half = len(frame) // 2
    whole, blanked = (eqrn.Forecaster().fit(data[:half], target="flow") for data in (frame, gappy))
    flow = frame["flow"].to_numpy()[half:]
    rows = []
    cases = [("none", whole, frame), ("when forecasting", whole, gappy), ("throughout", blanked, gappy)]
    for gaps, model, data in cases + [("throughout, further draws", blanked, data) for data in further]:
        # Without gaps, the same days are counted as with them.
        no_rain = (gappy if data is frame else data).get("precip", frame["flow"]).isna()
        no_rain = no_rain.to_numpy()[half - 1 : -1]
        forecast = model.predict(data, LEVELS).to_numpy()[half:-1]
        seen, score = flow[:, None] > forecast, quantile_score(flow, forecast, LEVELS)
        row = {"river": name, "gaps": gaps, "days": len(flow), "unforecast": np.isnan(forecast[:, 0]).sum()}
        row |= {"score 0.99": score[0], "score 0.999": score[1], "seen 0.99": seen[:, 0].sum()}
        row |= {"seen 0.999": seen[:, 1].sum(), "no rain": no_rain.sum(), "seen then": seen[no_rain, 0].sum()}
        rows.append(row)
    return rows, flow_rows(whole, frame, draws[0, :, frame.columns.get_loc("flow")] < BLANKED)


def totals(table: pd.DataFrame) -> pd.DataFrame:
    sums = table.groupby("gaps", sort=False).sum(numeric_only=True)
    scores = table.groupby("gaps", sort=False)[["score 0.99", "score 0.999"]].agg(stats.gmean)
    result = scores / scores.loc["none"]
    for level in LEVELS:
        result[f"seen / due, {level}"] = sums[f"seen {level}"] / sums["days"] / (1 - level)
    result["0.99, rain missing"] = sums["seen then"] / sums["no rain"] / (1 - LEVELS[0])
    return result.assign(unforecast=sums["unforecast"]).reset_index()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rivers", nargs="*")
    parser.add_argument("--develop", action="store_true")
    arguments = parser.parse_args()
    names = arguments.rivers or sorted(path.stem for path in (reference_data() / "rivers").glob("*.csv"))
    found = zip(*(river_rows(name, arguments.develop) for name in names), strict=True)
    table, flows = (pd.DataFrame([row for rows in part for row in rows]) for part in found)
    print_table("By river", table, 4)
    print_table("In all; scores are geometric means, over those without gaps", totals(table))
    flows = flows.groupby("flow missing").agg({"days": "sum", "seen": "sum", "score": stats.gmean})
    flows["seen / due"] = flows["seen"] / flows["days"] / (1 - LEVELS[0])
    print_table("Gaps in the flow, at 0.99; the score is over that without them", flows.reset_index())
