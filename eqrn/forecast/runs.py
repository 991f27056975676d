"""The part of a fit that learns from the runs of a weather or river model."""

import warnings
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from eqrn.data.cells.vocabulary import RAIN_NAME, words
from eqrn.data.forecasts.runs import KEYS
from eqrn.errors import EqrnError, EqrnWarning
from eqrn.forecast.inputs.future.archive import NO_CELL, Runs
from eqrn.forecast.inputs.future.notes import unit_mismatches
from eqrn.forecast.inputs.future.trust import Trust
from eqrn.forecast.inputs.layout import Layout
from eqrn.forecast.inputs.windows import Windowing
from eqrn.text import duration_in, listed, span_text
from eqrn.timegrid import TimeStep

_FEWEST_VALUES = 10  # different ones, of a column whose forecasts are used


def delay_of(given: object, step: TimeStep | None) -> int:
    """Check ``forecast_delay``, and return it in microseconds."""
    if (length := duration_in(given)) is not None:
        given = length
    if not isinstance(given, timedelta | np.timedelta64) or pd.isna(given):
        if given is None or (type(given) is int and given == 0):
            return 0
        raise EqrnError(
            f"forecast_delay is {given!r}; it must be a length of time with its unit, such as 6h."
        )
    delay = pd.Timedelta(given) // pd.Timedelta(microseconds=1)
    if step and delay < 0 and (step.unit == "microsecond" or -delay > step.microseconds):
        raise EqrnError(
            f"forecast_delay is {given}, so a row would use a forecast run that starts after its values are "
            "known. It may be negative only for rows labelled by their date, and by at most one step."
        )
    return delay


def with_archive(
    windowing: Windowing,
    layout: Layout,
    frame: pd.DataFrame,
    runs: Runs,
    rains: list[str],
    delay: int,
    rng: np.random.Generator,
) -> tuple[Windowing, Layout]:
    """Calibrate the runs, and return the layout with a real or a simulated one for each row."""
    windowing = windowing.with_runs(runs)
    totals = [name for name in frame if name in rains or RAIN_NAME.search(words(name))]
    archive, ahead = windowing.archive(frame, totals), len(layout.index) - layout.frame_rows
    assert archive is not None
    past = windowing.past(layout)
    usable = [name for name, series in past.columns.items() if pd.Series(series).nunique() >= _FEWEST_VALUES]
    columns = [name for name in usable if name in archive.members]
    if not columns:
        raise EqrnError(
            "forecasts has the columns "
            f"{listed([name for name in runs.table if name not in KEYS]) or 'of times alone'}, and the frame "
            f"has {listed(usable)}. A forecast must be named as the column that it forecasts: rename it, in "
            "read_forecasts or in the table."
        )
    if both := [name for name in columns if name in windowing.known_ahead]:
        raise EqrnError(f"{listed(both)} is both in known_ahead and in forecasts. Leave it out of one.")
    trust = Trust.learn(past, archive, columns, archive.step, ahead, delay, totals)
    future, said = trust.future(past, archive, ahead), []
    if unused := [name for name in archive.members if name not in columns]:
        said.append(f"The forecasts of {listed(unused)} are not used: the frame has no such numeric column.")
    if (
        trust.checks
        and len(archive.issue_times) > 1
        and all((cells == NO_CELL).all() for cells in future.cells.values())
    ):
        said.append(
            f"No training row can use a forecast run: the rows are from {span_text(frame.index)}, and the "
            f"runs from {span_text(archive.issue_times)}. So the forecasts cannot be calibrated."
        )
    for text in [*said, *unit_mismatches(trust, future, past)]:
        warnings.warn(text, EqrnWarning, stacklevel=5)
    if trust.checks:
        layout = replace(layout, future=trust.for_training(future, past, rng))
    return replace(windowing, trust=trust), layout


def assumed_trust(
    windowing: Windowing, layout: Layout, columns: list[str], totals: list[str], delay: int
) -> Trust | None:
    """Prepare a fit without an archive to be given today's run of some ``columns`` all the same."""
    if windowing.step is None:
        return None
    past, ahead = windowing.past(layout), len(layout.index) - layout.frame_rows
    columns = [name for name in columns if pd.Series(past.columns[name]).nunique() >= _FEWEST_VALUES]
    return Trust.learn(past, None, columns, windowing.step, ahead, delay, totals) if columns else None
