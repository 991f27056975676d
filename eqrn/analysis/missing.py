"""Why some rows have no forecast, and what to add."""

from dataclasses import dataclass

import pandas as pd

from eqrn.analysis.forecasts import Forecasts
from eqrn.text import counted, listed, span_text, time_text


@dataclass(frozen=True)
class MissingRows:
    """Why the step that is ``due`` has no forecast."""

    due: pd.Timestamp
    latest: pd.Timestamp | None  # of the forecasts that could be made
    holes: dict[str, pd.Index]  # by column: the times in the last window without a value
    unknown: dict[str, pd.Index]  # by column known ahead: the coming times without one
    needed: int  # the newest steps that must be complete

    def __str__(self) -> str:
        holes = [
            f"{name} on {counted(len(times), 'row')}, last on {time_text(times[-1])}"
            for name, times in self.holes.items()
        ]
        unknown = [
            f"{name} for {span_text(times) if len(times) > 1 else time_text(times[0])}"
            for name, times in self.unknown.items()
        ]
        remedy = "Add the rows, or bridge short gaps with data.fill_gaps=N."
        if unknown and not holes:
            remedy = "Add a row for each coming step, with only the values that are known ahead."
        holes += unknown
        cause = f"no value of {'; '.join(holes[:3])}" if holes else "some times are absent from the file"
        fallback = ""
        if self.latest is not None:
            fallback = (
                f" The latest forecast that can be made is for {time_text(self.latest)}, from older rows."
            )
        needs = f": it needs the last {self.needed} steps complete" if self.needed > 1 else ""
        return (
            f"The latest rows are missing ({cause}), so there is no forecast for "
            f"{time_text(self.due)}{needs}."
            f"{fallback} {remedy}"
        )


def why_no_forecast(forecasts: Forecasts) -> str:
    """Say why not one row can be forecast."""
    data, inputs = forecasts.data, forecasts.data.inputs
    required = [data.target] if forecasts.takes_gaps else inputs
    if empty := [name for name in required if name in inputs and inputs[name].isna().all()]:
        return f"No forecast can be made: no row has a value of {listed(empty)}. Fill them in."
    if not data.is_series:
        return "Every row has a missing covariate, so none can be forecast. Fill them in."
    forecaster = forecasts.estimator
    needed = f"steps of {forecaster.step_}. Add rows."
    if not forecaster.windowing_.bridges:
        remedy = "Add rows, or bridge short gaps with data.fill_gaps=N."
        needed = f"complete steps of {forecaster.step_} in a row. {remedy}"
    return (
        f"No forecast can be made from {counted(len(data.frame), 'row')}: rows are missing. The model needs "
        f"{forecaster.window} {needed}"
    )


def missing_rows(forecasts: Forecasts) -> MissingRows | None:
    """Return what keeps a lead from a forecast that is issued with the newest row, if anything does."""
    data, forecaster = forecasts.data, forecasts.estimator
    known_ahead = list(forecaster.known_ahead or [])
    # Rows that only carry a value known ahead are expected to have no observation yet.
    last = data.last_valid if known_ahead else data.frame.index[-1]
    coming = forecaster.step_.as_of(data.frame.index).following(last, forecasts.horizon)
    due = coming[-1]
    made: pd.Index = forecasts.index[forecasts.available]
    if len(made) and made[-1] >= due:
        return None
    latest = data.frame.loc[:last, [data.target] if forecasts.takes_gaps else slice(None)]
    needed = 1 if forecaster.windowing_.bridges else forecaster.window
    latest = latest.iloc[-needed:]
    holes = {name: times for name in latest if len(times := latest.index[latest[name].isna()])}
    unknown = {
        name: times for name in known_ahead if len(times := coming[data.frame[name].reindex(coming).isna()])
    }
    return MissingRows(due, made[-1] if len(made) else None, holes, unknown, needed)
