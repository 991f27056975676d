"""The 80 test rivers: fit on the first half or its last years, and forecast the second half a day ahead.

Scores are ratios to `baseline.csv`, the default of the first release. Each river's result is kept in `--out`,
so a run can be resumed. These are test rows: choose no setting by them.
"""

import argparse
import runpy
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table, reference_data

import eqrn
from eqrn.validation import quantile_score

LEVELS = np.array([0.99, 0.999, 1 - 1 / 36525])
STRESSED_DAYS, HISTORY = 25, 400


def rivers() -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Yield each river's set, name and record."""
    for folder in ("rivers", "abroad"):
        for path in sorted((reference_data() / folder).glob("*.csv")):
            yield folder, path.stem, pd.read_csv(path, index_col="date", parse_dates=True)
    for name, frame in pd.read_parquet(reference_data() / "mopex/test.parquet").groupby(
        "station", observed=True
    ):
        yield "us", str(name), frame.drop(columns="station").set_index("date").astype(float)


def camels() -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Yield the CAMELS rivers that the pretrained networks were not trained on."""
    training = runpy.run_path(str(Path(__file__).parents[1] / "train_rivers.py"))
    frames = training["basins"](reference_data(), "camels/*.parquet")
    for name in training["left_out"](frames):
        dry = frames[name]["flow"].dropna().eq(0).mean() > training["OFTEN_DRY"]
        yield "often dry" if dry else "others", name, frames[name].astype(float)


def scores(
    model: eqrn.Forecaster, frame: pd.DataFrame, start: pd.Timestamp | None = None
) -> dict[str, float]:
    """Judge the second half's days whose flow is known and whose ten rows before are complete.

    The model is not shown the rows before ``start``.
    """
    half, flow = len(frame) // 2, frame["flow"]
    forecast = model.predict(frame[start:], LEVELS).reindex(frame.index).to_numpy()
    complete = frame.notna().all(axis=1).rolling(10).sum().shift().eq(10)
    scored = (
        (complete & flow.notna()).to_numpy() & ~np.isnan(forecast[:, 0]) & (np.arange(len(frame)) >= half)
    )
    high = (flow.shift() > flow[:half].quantile(0.99)).to_numpy()[scored]
    y, forecast = flow.to_numpy()[scored], forecast[scored]
    seen, score = y[:, None] > forecast, quantile_score(y, forecast, LEVELS)
    return {
        "days": len(y),
        "score_0.99": score[0],
        "score_0.999": score[1],
        "seen_0.99": seen[:, 0].sum(),
        "seen_0.999": seen[:, 1].sum(),
        "high_days": high.sum(),
        "high_seen": seen[high, 0].sum(),
        "peak": forecast[:, 2].max() / flow.max(),
        "lowest": forecast.min(),
    }


def stress(model: eqrn.Forecaster, frame: pd.DataFrame) -> dict[str, float]:
    """On the highest held-out days, double three days of water; then set a record flow with no rain."""
    flow, water = frame["flow"], [name for name in frame if name != "temp"]
    held = flow[len(frame) // 2 :][frame.notna().all(axis=1).rolling(10).sum().eq(10)]
    steepest = (flow / flow.shift())[flow.shift() > flow.quantile(0.99)].min()
    lowered = collapsed = 0
    for day in held.nlargest(STRESSED_DAYS).index:
        past = frame[:day][-HISTORY:]
        doubled, record = past.copy(), past.copy()
        doubled.loc[past.index[-3:], water] *= 2
        record.loc[day, "flow"] = flow.max()
        if "precip" in frame:
            record.loc[past.index[-3:], "precip"] = 0.0
        before, after, alone = (model.predict(f, [0.5, 0.99]).iloc[-1] for f in (past, doubled, record))
        lowered += after[0.99] < before[0.99]
        collapsed += alone[0.5] < steepest * flow.max() / 2
    return {"stressed": STRESSED_DAYS, "lowered": lowered, "collapsed": collapsed}


def measured(frame: pd.DataFrame, years: int | None, settings: dict[str, object]) -> dict[str, float]:
    training = frame[: len(frame) // 2]
    if years:
        training = training[training.dropna().index[-round(365.25 * years)] :]
    start = time.process_time()
    model = eqrn.Forecaster(**settings).fit(training, target="flow")
    seconds = time.process_time() - start
    if not years:
        return scores(model, frame) | stress(model, frame) | {"seconds": seconds}
    earlier = {"with earlier rows": scores(model, frame)["score_0.999"]}
    return scores(model, frame, training.index[0]) | earlier | {"seconds": seconds}


def totals(results: pd.DataFrame) -> dict[str, object]:
    baseline = pd.read_csv(reference_data() / "baseline.csv", dtype={"river": str}).set_index("river")
    ratios = (
        results[["score_0.99", "score_0.999"]]
        / baseline.reindex(results.index)[["score_0.99", "score_0.999"]]
    )
    usual, rare, total = (
        100 * results["seen_0.99"],
        1000 * results["seen_0.999"],
        results.sum(numeric_only=True),
    )
    row = {
        "rivers": len(results),
        **np.exp(np.log(ratios).mean()),
        "seen / due 0.99": usual.sum() / total["days"],
        "0.999": rare.sum() / total["days"],
        "high days": 100 * total["high_seen"] / total["high_days"],
        "in band": int(((usual / results["days"]).between(0.67, 1.5) & (rare <= 2 * results["days"])).sum()),
        "peak": results["peak"].max(),
    }
    if "with earlier rows" in results:
        given = ratios["score_0.999"] * results["with earlier rows"] / results["score_0.999"]
        row["score_0.999 with earlier rows"] = np.exp(np.log(given).mean())
    return row | {
        f"{name} %": 100 * total[name] / total["stressed"]
        for name in ("lowered", "collapsed")
        if name in total
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, help="fit on only the last so many of the first half")
    parser.add_argument("--weight", type=float, help="of the pretrained network; 1 trains nothing")
    parser.add_argument(
        "--part", default="1/1", help="as in 1/2 and 2/2, to share the rivers among processes"
    )
    parser.add_argument("--camels", action="store_true", help="take 66 other rivers, which have no baseline")
    parser.add_argument("--out", type=Path, default=Path("runs/eighty-rivers"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", eqrn.EqrnWarning)
    folder = arguments.out / f"{'camels-' * arguments.camels}{arguments.years}-{arguments.weight}"
    part, parts = arguments.part.split("/")
    folder.mkdir(parents=True, exist_ok=True)
    for group, name, frame in list(camels() if arguments.camels else rivers())[int(part) - 1 :: int(parts)]:
        if not (path := folder / f"{name}.csv").exists():
            row = measured(frame, arguments.years, {"pretrained_weight": arguments.weight})
            pd.DataFrame([{"river": name, "set": group, **row}]).to_csv(path, index=False)
    results = pd.concat(pd.read_csv(path, dtype={"river": str}) for path in folder.glob("*.csv")).set_index(
        "river"
    )
    groups = {"all": results, **dict(list(results.groupby("set")))}
    print_table(
        "Against the baseline", pd.DataFrame({"set": name, **totals(g)} for name, g in groups.items())
    )


if __name__ == "__main__":
    main()
