"""The windows of a series at one lead. A step that the frame lacks is never passed over in silence."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api import types

from eqrn.checks import Booleans, Floats, Integers
from eqrn.errors import EqrnError, TooFewRows, suggest
from eqrn.forecast.inputs.future.archive import Archive, Runs
from eqrn.forecast.inputs.future.trust import Past, Trust
from eqrn.forecast.inputs.layout import Layout
from eqrn.forecast.inputs.leads import Lead
from eqrn.forecast.inputs.times import DAYS_A_YEAR, timestamps
from eqrn.models.encoding import MOST_CATEGORIES, Column, Encoder, is_categorical
from eqrn.models.preprocessing.rows import Rows
from eqrn.timegrid import TimeStep


@dataclass(frozen=True)
class Windows:
    """The forecasts that a frame allows at one lead."""

    layout: Layout
    lead: Lead
    outcomes: Floats  # at each time of the ``index``; NaN where the target is missing or still to come
    origins: Integers  # the place in the index of the row that each time is forecast from, or -1
    present: Booleans  # the times that have a window
    rows: Rows  # one for each of those
    outside: Booleans  # an input of that window lies far outside the training range
    thresholds: Floats | None = None  # the user's own, for each window

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def index(self) -> pd.Index:
        """Every time of the frame, and the steps of the lead after the last."""
        return self.layout.index[: len(self.present)]

    @property
    def times(self) -> pd.Index:
        """The time that each window is for."""
        return self.index[self.present]

    @property
    def y(self) -> Floats:
        """The outcome of each window."""
        return self.outcomes[self.present]

    @property
    def usable(self) -> Booleans:
        """Marks the windows that can be trained on: their outcome is known, and so is a given threshold."""
        return ~np.isnan(self.y if self.thresholds is None else self.y + self.thresholds)

    @property
    def clock(self) -> Integers:
        """The time that each window is for, as a whole number."""
        return self.layout.clock[: len(self.present)][self.present]

    @property
    def issue_clock(self) -> Integers:
        """The time of each window's newest row, as a whole number."""
        return self.layout.clock[self.origins[self.present]]

    @property
    def issue_steps(self) -> Integers:
        """The place of each window's newest row in the arrays that `column` returns."""
        return self.layout.steps[self.rows.last]

    @property
    def coming(self) -> Booleans:
        """Marks the windows of the times after the last observation."""
        newest = self.layout.newest
        return np.flatnonzero(self.present) > (-1 if newest is None else self.layout.kept[newest])

    @property
    def lost(self) -> int:
        """The rows of the frame that gaps and missing values make useless for training."""
        possible = int(self.layout.real.sum()) - self.rows.window - self.lead.steps + 1
        return max(possible - int(np.sum(~np.isnan(self.y))), 0)

    @property
    def run_times(self) -> pd.DatetimeIndex:
        """The start of the run of a weather or river model that each window uses, or NaT."""
        future = self.layout.future
        return (
            future.issue_times(self.rows.last, self.lead)
            if future
            else pd.DatetimeIndex([pd.NaT] * len(self))
        )

    def column(self, place: int = 0) -> Floats:
        """Return a column of the table, by default the target, at every step of time. Gaps are NaN."""
        return self.layout.on_grid(self.rows.table[:, place])

    def only(self, chosen: Booleans) -> "Windows":
        """Keep some of the windows. Their past stays whole."""
        return replace(
            self,
            present=self.marks(chosen),
            rows=self.rows[chosen],
            outside=self.outside[chosen],
            thresholds=None if self.thresholds is None else self.thresholds[chosen],
        )

    def marks(self, marked: Booleans) -> Booleans:
        """Spread a mark of each window over all times."""
        every = np.zeros(len(self.present), dtype=bool)
        every[self.present] = marked
        return every


@dataclass(frozen=True)
class Windowing:
    """How windows are cut, as learnt from the training frame."""

    encoder: Encoder  # the target is its first column
    step: TimeStep | None  # None for numbered rows
    window: int
    horizon: int  # the longest, if its model serves several
    known_ahead: list[str]
    cycles: list[str]  # among "year" and "day"
    shared: bool = False  # whether its model serves several leads, and so takes the lead as an input
    bridges: bool = False  # whether a window needs only its newest value of the target; never in training
    trust: Trust | None = None  # in the runs of a weather or river model
    _runs: Runs | None = field(default=None, repr=False, compare=False)  # those of this call; never saved

    @classmethod
    def learn(
        cls,
        frame: pd.DataFrame,
        target: str,
        window: int,
        horizon: int,
        known_ahead: list[str],
        season: bool,
        gaps: bool = False,
    ) -> "Windowing":
        """``frame`` comes from `in_time_order`. With ``gaps``, covariates may be missing."""
        if target not in frame:
            raise EqrnError(
                f"target is {target!r}, but the columns are {', '.join(frame)}.{suggest(target, frame)}"
            )
        if len(frame) <= window + horizon:
            raise TooFewRows(
                f"There are only {len(frame)} rows, too few for a window of {window} and a horizon of "
                f"{horizon}. Add rows."
            )
        names = [target, *(name for name in frame if name != target and _is_covariate(frame[name]))]
        for name in known_ahead:
            if name not in names[1:]:
                raise EqrnError(
                    f"known_ahead has {name!r}, which is not among the covariates {names[1:]}."
                    f"{suggest(name, names[1:])}"
                )
        encoder = Encoder.learn(frame[names], gaps)
        if encoder.columns[0].categories is not None:
            raise EqrnError(f"The target {target!r} holds categories or text; it must hold numbers.")
        times = timestamps(frame.index)
        step = None if times is None else TimeStep.infer(times)
        cycles = _cycles(step, len(frame)) if step and season else []
        return cls(encoder, step, window, horizon, known_ahead, cycles)

    def lay_out(self, frame: pd.DataFrame, ahead: int) -> Layout:
        """Do the part of `cut` that all leads up to ``ahead`` share. ``frame`` comes from `in_time_order`."""
        layout = Layout.of(frame, self.encoder, self.step, ahead, self.window, self.bridges)
        if self.trust is None or not self.trust.checks or not (self.trust.trained or self._runs):
            return layout
        archive = self.archive(frame, self.trust.totals)
        return replace(layout, future=self.trust.future(self.past(layout), archive, ahead))

    def with_runs(self, runs: Runs | None) -> "Windowing":
        """Return a copy that reads these runs for every frame."""
        return self if runs is self._runs else replace(self, _runs=runs)

    def archive(self, frame: pd.DataFrame, totals: list[str]) -> Archive | None:
        """Return its runs on the steps of a frame, if it has any."""
        if self._runs is None:
            return None
        if self.step is None or (times := timestamps(frame.index)) is None:
            raise EqrnError("forecasts needs a frame with a time index, but its rows are numbered.")
        lowest = {one.name: _lowest(one) for one in self.encoder.columns if one.categories is None}
        return self._runs.archive(self.step, times, totals, frame.attrs.get("stamp") == "start", lowest)

    def past(self, layout: Layout) -> Past:
        """Return the part of a layout that its future depends on."""
        return Past(layout.times, layout.steps, self.numeric_columns(layout), layout.newest)

    def cut(self, layout: Layout, lead: Lead) -> Windows:
        """Return the windows at one lead."""
        times = layout.frame_rows + lead.steps
        last, found = layout.row_before(lead.steps, times)
        present = found & layout.whole[last]
        outside = layout.outside_in_window[last]
        static = self._season(layout, times)
        if self.shared:
            static["lead (logarithm)"] = np.full(times, np.log(lead.steps))
        if self.known_ahead:
            coming, known, unlike = self._known_ahead(layout, lead, times)
            static, present, outside = static | coming, present & known, outside | unlike
        if layout.future and self.trust and self.trust.trained:
            weather = layout.future.inputs(self.numeric_columns(layout), layout.steps, lead, self.horizon)
            static |= {name: values[last] for name, values in weather.items()}
        values = np.column_stack([np.empty((times, 0)), *static.values()])[present]
        shape, positions = (self.window, self.horizon), layout.positions[:times][present]
        rows = Rows(layout.table, last[present], self.encoder.names, values, tuple(static), *shape, positions)
        origins = np.where(found, layout.kept[last], -1)
        return Windows(layout, lead, layout.outcomes(lead), origins, present, rows, outside[present])

    def windows(self, frame: pd.DataFrame, lead: Lead) -> Windows:
        """Lay out a frame that comes from `in_time_order`, and cut it at one lead."""
        return self.cut(self.lay_out(frame, lead.steps), lead)

    def example(self, ahead: int) -> pd.DataFrame:
        """Return a made-up frame that allows a forecast ``ahead`` steps ahead."""
        frame = self.encoder.example(self.window + ahead)
        return (
            frame.set_axis(self.step.following(pd.Timestamp("2001-01-01"), len(frame)))
            if self.step
            else frame
        )

    def varying_covariates(self, layout: Layout) -> dict[str, Floats]:
        """Return the numeric covariates that varied in training, with a value for each row of the table."""
        columns, names = self.encoder.columns[1:], self.encoder.names
        varying = (one.name for one in columns if one.categories is None and one.low < one.high)
        return {name: layout.table[:, names.index(name)] for name in varying}

    def numeric_columns(self, layout: Layout) -> dict[str, Floats]:
        """Return each numeric column at every step of time, the target first. Gaps are NaN."""
        names = (column.name for column in self.encoder.columns if column.categories is None)
        return {name: layout.on_grid(layout.table[:, self.encoder.names.index(name)]) for name in names}

    def _known_ahead(
        self, layout: Layout, lead: Lead, times: int
    ) -> tuple[dict[str, Floats], Booleans, Booleans]:
        """Return the inputs from after each issue time, where all are there, and where one is far out."""
        columns = [column for column in self.encoder.columns if column.name in self.known_ahead]
        places = {name: self.encoder.names.index(name) for column in columns for name in column.names}
        unlike = layout.outside[:, [self.encoder.columns.index(column) for column in columns]]
        inputs: dict[str, Floats] = {}
        known, outside = np.ones(times, dtype=bool), np.zeros(times, dtype=bool)
        for back in range(self.horizon):
            # At a shorter lead, the earlier ones of these inputs repeat the newest that has been observed.
            row, found = layout.row_before(min(back, lead.steps), times)
            for name, place in places.items():
                inputs[f"{name} (t-{back})" if back else f"{name} (t)"] = values = layout.table[row, place]
                known &= found & self.encoder.usable_cells(values)
            outside |= unlike[row].any(axis=1)
        return inputs, known, outside

    def _season(self, layout: Layout, times: int) -> dict[str, Floats]:
        inputs: dict[str, Floats] = {}
        for cycle in self.cycles:
            sine, cosine = layout.time_of_year if cycle == "year" else layout.time_of_day
            inputs |= {f"time of {cycle} (sine)": sine[:times], f"time of {cycle} (cosine)": cosine[:times]}
        return inputs


def _lowest(column: Column) -> float:
    """Return the least forecast that is no code for a gap. A model's rain may be slightly negative."""
    is_amount = 0 <= column.low < 0.02 * column.high
    return -0.005 * column.high if is_amount else column.low - 10 * (column.high - column.low)


def _is_covariate(values: pd.Series) -> bool:
    if values.isna().all():
        return False
    if types.is_numeric_dtype(values) or isinstance(values.dtype, pd.CategoricalDtype):
        return True
    # Text counts as categories, unless it is free text or a flag that is mostly absent.
    text = types.infer_dtype(values) == "string" and values.notna().mean() > 0.9
    return text and is_categorical(values) and values.nunique() <= MOST_CATEGORIES


def _cycles(step: TimeStep, rows: int) -> list[str]:
    """Return the cycles that the step resolves and that the record has been through often enough."""
    years, a_day = rows / step.per_year, step.per_year / DAYS_A_YEAR
    usable = {"year": step.per_year >= 4 and years >= 3, "day": a_day >= 2 and rows / a_day >= 14}
    return [cycle for cycle, wanted in usable.items() if wanted]
