"""The forecast for the steps after a series' last observation, or the reason that there is none."""

from typing import Any

import pandas as pd

from eqrn.app.forecasts import Forecasts
from eqrn.app.parts import Part
from eqrn.report.page import Block, Notice, Section, Table
from eqrn.report.text import counted, level_text, time_text

_PARAMETERS = ["observed", "threshold", "scale", "shape", "out_of_range"]


def outlook_part(forecasts: Forecasts, columns: dict[str, Any]) -> Part:
    """Describe the next steps. ``columns`` are other topics' values, such as a warning, for every row."""
    if not forecasts.data.is_series:
        return Part()
    last = forecasts.data.observed.last_valid_index()
    upcoming = forecasts.ahead & forecasts.available
    table = forecasts.table(columns)[upcoming]
    missing = missing_rows(forecasts)
    notices = [Notice(missing, "caution")] if missing else []
    if table["out_of_range"].any():
        text = "The latest inputs lie far outside those the model was fitted on, so its forecast is a guess."
        notices.append(Notice(text, "caution"))
    metrics = {
        "last_observation": last,
        "latest_rows_missing": bool(missing),
        "next": table.drop(columns="observed"),
    }
    if table.empty:
        return Part(notices=notices, metrics=metrics)
    shown = table.drop(columns=[*_PARAMETERS, "probability_is_bound"], errors="ignore")
    shown = shown.rename(columns=_headings(forecasts, columns))
    intro = f"The last observation of {forecasts.data.target} is from {time_text(last)}."
    blocks: list[Block] = [intro, Table(shown)]
    # Of several steps ahead, the index of many gauges must show the most dangerous.
    ordered = table.sort_values("risk_ratio", kind="stable") if "risk_ratio" in table else table
    summary = ordered.drop(columns=_PARAMETERS[:-1]).to_dict("records")[-1]
    return Part(
        notices=notices,
        tables=[shown],
        metrics=metrics,
        sections=[Section("The next forecast", blocks)],
        summary=summary,
    )


def _headings(forecasts: Forecasts, columns: dict[str, Any]) -> dict[str, str]:
    levels = {f"q{level_text(level)}": f"{level_text(level)} quantile" for level in forecasts.levels}
    return {"time": "Forecast for", **levels, **{key: key.replace("_", " ").capitalize() for key in columns}}


def missing_rows(forecasts: Forecasts) -> str:
    """Say what is missing at the end of the series; say nothing if the next step has its forecast."""
    data, forecaster = forecasts.data, forecasts.estimator
    known_ahead = list(forecaster.known_ahead or [])
    # Rows that only carry a value known ahead are expected to have no observation yet.
    last = data.observed.last_valid_index() if known_ahead else data.frame.index[-1]
    due = forecaster.step_.following(last, forecaster.horizon)[-1]
    made: pd.Index = forecasts.index[forecasts.available]
    if len(made) and made[-1] >= due:
        return ""
    window = forecaster.window
    latest = data.frame.loc[:last].iloc[-window:]
    holes = [
        f"{name} on {counted(int(empty.sum()), 'row')}, last on {time_text(latest.index[empty][-1])}"
        for name in latest
        if (empty := latest[name].isna().to_numpy()).any()
    ]
    upcoming = data.frame.reindex([due])
    holes += [f"{name} for {time_text(due)}" for name in known_ahead if upcoming[name].isna().any()]
    cause = f"no value of {'; '.join(holes[:3])}" if holes else "some times are absent from the file"
    fallback = f" The latest forecast that can be made is for {time_text(made[-1])}." if len(made) else ""
    return (
        f"The latest rows are missing ({cause}), so there is no forecast for "
        f"{time_text(due)}: it needs the last {counted(window, 'step')} complete.{fallback} "
        "Add the rows, or bridge short gaps with data.fill_gaps=N."
    )
