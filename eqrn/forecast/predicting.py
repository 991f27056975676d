"""A frame through the pipelines of several leads. Every forecast of a series takes this path."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqrn.checks import Booleans, FrameLike
from eqrn.distributions import Tail
from eqrn.distributions.joining import scattered
from eqrn.errors import ShortHistory
from eqrn.forecast.inputs.thresholds import with_thresholds
from eqrn.forecast.inputs.times import in_time_order
from eqrn.forecast.inputs.windows import Windows
from eqrn.forecast.pipeline import Pipeline
from eqrn.forecast.postprocessing.recalibration import MEMORY, RecalibrationState
from eqrn.forecast.postprocessing.spans import in_order
from eqrn.text import counted


class LeadForecast(NamedTuple):
    """The forecasts of a frame at one lead."""

    windows: Windows
    tail: Tail  # a row for each time of the windows' index, or for its last ones; NaN where none was made
    state: RecalibrationState | None  # after the frame


def forecast_leads(
    pipelines: Sequence[Pipeline],
    frame: FrameLike,
    threshold: ArrayLike | None = None,
    *,
    coming_only: bool = False,
) -> list[LeadForecast]:
    """Forecast every time of ``frame`` and the steps after it, with pipelines of one forecaster.

    With ``coming_only``, only the outlook from the last observation is forecast or, failing that, the latest
    that can be. Its rows get the same values, and rows that have no bearing on them may be left out.
    """
    data = in_time_order(frame)
    forgotten = _forgotten(pipelines, data) if coming_only else 0
    leads = _cut(pipelines, data.iloc[forgotten:] if forgotten else data)
    if forgotten and not all(windows.coming.any() for windows in leads):
        leads = _cut(pipelines, data)
    leads = [with_thresholds(windows, threshold, frame) for windows in leads]
    _check_history(pipelines[0], leads[0])
    wanted = _coming(leads) if coming_only else [np.ones(len(windows), dtype=bool) for windows in leads]
    needed = list(map(Pipeline.needed, pipelines, leads, wanted))
    computed = [windows.only(rows) for windows, rows in zip(leads, needed, strict=True)]
    results, shorter = [], None
    for place, tails in enumerate(_expert_tails(pipelines, computed)):
        pipeline, windows, kept = pipelines[place], leads[place], wanted[place][needed[place]]
        tail, state = pipeline.postprocessed(computed[place], tails)
        tail, issued = tail if kept.all() else tail[kept], windows.issue_clock[wanted[place]]
        if pipeline.over_shorter and shorter is not None:
            tail = in_order(tail, issued, *shorter, pipeline.over_shorter)
        shorter = tail, issued
        made, first = windows.marks(wanted[place]), 0
        if coming_only and made.any() and (newest := windows.layout.newest) is not None:
            first = min(int(made.argmax()), int(windows.layout.kept[newest]) + 1)
        results.append(LeadForecast(windows, scattered(tail, made[first:], windows.index[first:]), state))
    return results


def _cut(pipelines: Sequence[Pipeline], data: pd.DataFrame) -> list[Windows]:
    layout = pipelines[-1].windowing.lay_out(data, pipelines[-1].lead.steps)
    return [pipeline.windowing.cut(layout, pipeline.lead) for pipeline in pipelines]


def _expert_tails(pipelines: Sequence[Pipeline], leads: Sequence[Windows]) -> list[list[Tail]]:
    """Ask each expert once, for all the leads that it serves."""
    asked = [pipeline.asked(windows) for pipeline, windows in zip(pipelines, leads, strict=True)]
    tails: dict[tuple[int, int], Tail] = {}
    for key, expert in {id(expert): expert for experts in asked for expert in experts}.items():
        places = [place for place, experts in enumerate(asked) if key in map(id, experts)]
        found = expert.tails([leads[place] for place in places])
        tails |= {(key, place): tail for place, tail in zip(places, found, strict=True)}
    return [[tails[id(expert), place] for expert in experts] for place, experts in enumerate(asked)]


def _coming(leads: Sequence[Windows]) -> list[Booleans]:
    """Mark the windows of the coming times or, of several leads, those that are issued with a lead's last."""
    last = [windows.issue_clock[-1] for windows in leads if len(windows)]
    return [np.isin(windows.issue_clock, last) | (windows.coming & (len(leads) == 1)) for windows in leads]


def _forgotten(pipelines: Sequence[Pipeline], data: pd.DataFrame) -> int:
    """Count the first rows, which have no bearing on what follows the last observation."""
    column = pipelines[0].windowing.encoder.columns[0]
    if len(data) <= MEMORY or column.name not in data:
        return 0
    target = column.encode(data[column.name])[0][:, 0]
    end = np.flatnonzero(~np.isnan(target)).max(initial=0) + 1
    index = data.index[:end]
    return min(pipeline.forgotten(index, target[:end]) for pipeline in pipelines)


def _check_history(pipeline: Pipeline, windows: Windows) -> None:
    held, wanted = windows.layout.steps[-1] + 1, pipeline.history_wanted(windows)
    if len(windows) and held < wanted:
        warnings.warn(
            f"More history would change these forecasts: the data span {counted(held, 'step')}, and the "
            f"model needs the last {wanted:,}. Give more of the past, if you have it.",
            ShortHistory,
            stacklevel=4,
        )
