"""A year of daily jobs on 30-day files with a log, against one `predict` and against `evaluate`."""

import argparse
import sqlite3
import tempfile
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table, reference_data
from jobs.river_runs import LEVELS, MORNING, QUICK, command

import eqrn

OPTIONS, FILE_DAYS = {"horizon": [1, 2, 3]}, 30


def largest_change(own: pd.DataFrame, other: pd.DataFrame) -> str:
    return f"{np.abs(own.to_numpy() / other.to_numpy() - 1).max():.0e}"


def replayed(river: str, days: int, root: Path) -> dict[str, object]:
    frame = pd.read_csv(reference_data() / "rivers" / f"{river}.csv", index_col=0, parse_dates=True)
    run, file, log, start = root / "run", root / "rows.csv", root / "issued.sqlite", len(frame) - days
    # A level that the river passes several times a year gives floods to count.
    warning = {"level": round(float(frame["flow"][:start].quantile(0.99)), 2), "return_period": 2}
    settings = [
        *(f"{key}={value}" for key, value in OPTIONS.items()),
        "refit=true",
        *(f"warning.{key}={value}" for key, value in warning.items()),
    ]
    frame[:start].to_csv(file)
    command("fit", file, "--target", "flow", "--out", run, *QUICK, *settings)
    for row in range(start - max(OPTIONS["horizon"]), len(frame) - 1):
        frame[row + 1 - FILE_DAYS : row + 1].to_csv(file)
        command("predict", run, file, "--log", log, "--as-of", (frame.index[row] + MORNING).isoformat())
    frame.to_csv(file)
    command("predict", run, file, "--out", root / "whole.csv")
    whole = pd.read_csv(
        root / "whole.csv", parse_dates=["time"], index_col=["time", "lead"], low_memory=False
    )
    verified, columns = eqrn.verify(log, frame), [f"q{level}" for level in LEVELS]
    logged = verified.forecasts.set_index(["time", "lead"])[columns]

    evaluated = eqrn.evaluate(eqrn.Forecaster(**OPTIONS), frame, "flow", days, warning=warning).metrics
    with closing(sqlite3.connect(log)) as tables, tables:  # Keep the times that were held out.
        tables.execute("DELETE FROM forecasts WHERE time < ?", [frame.index[start].value // 1000])
    (own,) = eqrn.verify(log, frame).metrics["gauges"]
    counts, events = ["seen", "verdict"], ("caught", "missed", "false_warnings_per_year")
    return {
        "river": river,
        "forecasts": len(logged),
        "quantiles differ by": largest_change(logged, whole.loc[logged.index, columns]),
        "scores differ by": largest_change(*(one["leads"][["quantile_score"]] for one in (own, evaluated))),
        "same counts and verdicts": own["leads"][counts].equals(evaluated["leads"][counts]),
        "caught, missed, false a year: verify": ", ".join(f"{own['tiers'][0][key]:.3g}" for key in events),
        "evaluate": ", ".join(f"{evaluated['floods'][key]:.3g}" for key in events),
        "log, MB": log.stat().st_size / 1e6,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivers", nargs="+", default=["sitter"])
    parser.add_argument("--days", type=int, default=365)
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", eqrn.EqrnWarning)
    for river in arguments.rivers:
        with tempfile.TemporaryDirectory() as scratch:
            rows.append(replayed(river, arguments.days, Path(scratch)))
    print_table("The largest relative differences", pd.DataFrame(rows), 2)


if __name__ == "__main__":
    main()
