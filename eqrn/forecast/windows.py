"""From a frame with a time index to windows. A step that the frame lacks is never passed over in silence."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from eqrn.checks import Booleans, Floats, Integers
from eqrn.errors import EqrnError, TooFewRows, suggest
from eqrn.forecast.leads import Lead
from eqrn.models.encoding import MOST_CATEGORIES, Encoder, is_categorical
from eqrn.models.frames import as_frame, as_pandas
from eqrn.models.rows import Rows
from eqrn.timegrid import TimeStep

_DAYS_A_YEAR = 365.25
_LONGEST_GAP = 4000


@dataclass(frozen=True)
class Windows:
    """The forecasts that a frame allows at one lead."""

    index: pd.Index  # every time of the frame, and the steps after the last
    outcomes: Floats  # at each time; NaN where the target is missing or still to come
    origins: Integers  # the place in the index of the row that each time is forecast from, or -1
    present: Booleans  # the times that have a window
    rows: Rows  # one for each of those
    outside: Booleans  # an input of that window lies far outside the training range
    kept: Integers  # the place in the index of each row of the windows' table, or of the next if it is absent
    steps: Integers  # and its step, counted from the first
    lost: int  # rows of the frame that gaps and missing values make useless for training

    @property
    def times(self) -> pd.Index:
        return self.index[self.present]

    @property
    def y(self) -> Floats:
        return self.outcomes[self.present]

    @property
    def newest(self) -> int | None:
        """The last row of the table that has a value of the target."""
        observed = np.flatnonzero(~np.isnan(self.rows.table[:, 0]))
        return int(observed[-1]) if len(observed) else None

    def only(self, chosen: Booleans) -> "Windows":
        """Keep some of the windows. Their past stays whole."""
        return replace(self, present=self.marks(chosen), rows=self.rows[chosen], outside=self.outside[chosen])

    def on_grid(self, values: Floats) -> Floats:
        """Lay one value for each row of the table on every step, with NaN in the gaps."""
        return _on_grid(values, self.steps)

    def marks(self, marked: Booleans) -> Booleans:
        """Spread a mark of each window over all times."""
        every = np.zeros(len(self.index), dtype=bool)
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
    aggregate: str | None = None
    shared: bool = False  # whether its model serves several leads, and so takes the lead as an input
    bridges: bool = False  # whether a window needs only its newest value of the target; never in training
    # By column: spans of steps, each with the least range of values that training had in one.
    least_ranges: dict[str, list[tuple[int, float]]] = field(default_factory=dict)

    @classmethod
    def learn(
        cls,
        frame: pd.DataFrame,
        target: str,
        window: int,
        longest: Lead,
        known_ahead: list[str],
        season: bool,
        gaps: bool = False,
    ) -> "Windowing":
        """``frame`` comes from `in_time_order`. With ``gaps``, covariates may be missing."""
        horizon = longest.steps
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
        return cls(encoder, step, window, horizon, known_ahead, cycles, longest.aggregate)

    def cut(self, frame: pd.DataFrame, ahead: int | None = None) -> Windows:
        """Return the windows of a frame that comes from `in_time_order`, by default at its longest lead."""
        lead = Lead(ahead or self.horizon, self.aggregate)
        table, unlike = self.encoder.encode(frame)
        index, positions, stretch = self._grid(frame.index, lead.steps)
        closed = np.zeros(len(table), dtype=bool)
        if self.step is not None and self.step.unit == "trading day":
            # A holiday may have an empty row. It shares its place in time with the next open day.
            closed = frame[[column.name for column in self.encoder.columns]].isna().all(axis=1).to_numpy()
            closed = closed & (_streak(closed, np.ones(len(closed), dtype=bool)) <= self.step.closure)
            closed &= not closed.all()
            passed = np.concatenate([[0], np.cumsum(closed)])
            positions = positions - passed[np.minimum(np.arange(len(index)), len(closed))]
        kept = np.flatnonzero(~closed)
        if closed.any():
            table, unlike = table[kept], unlike[kept]
        source, early = _with_absent(positions[kept], self.window - 1 if self.bridges else 0)
        kept, real = kept[source], early == 0
        if not real.all():
            table, unlike = np.where(real[:, None], table[source], np.nan), unlike[source] & real
        empty: Any = ~self.encoder.usable_cells(table)
        unknown = np.isnan(table[:, 0])
        empty[:, 0] = unknown & (not self.bridges)
        steps = positions[kept] - early
        dense, joined = dense_steps(steps), np.diff(steps, prepend=steps[:1]) == 1
        whole = (_streak(~empty.any(axis=1), joined) >= self.window) & ~unknown
        outcomes = np.full(len(index), np.nan)
        values = lead.outcomes(_on_grid(table[:, 0], dense))[dense] if lead.span > 1 else table[:, 0]
        outcomes[kept[real]] = values[real]

        def row_at(back: int) -> tuple[Integers, Booleans]:
            """The row of the table that lies ``back`` steps before each time, and whether there is one."""
            row = np.searchsorted(steps, positions - back).clip(max=len(steps) - 1)
            return row, (steps[row] == positions - back) & real[row] & (stretch[kept[row]] == stretch)

        last, present = row_at(lead.steps)
        origins = np.where(present, kept[last], -1)
        present &= whole[last]
        count = np.concatenate([[0], np.cumsum(unlike)])
        outside = count[last + 1] > count[np.maximum(last + 1 - self.window, 0)]
        static = self._season(index)
        if self.shared:
            static["lead (logarithm)"] = np.full(len(index), np.log(lead.steps))
        unlike_ahead = self._unlike_ahead(frame) if self.known_ahead else unlike
        for back in range(self.horizon if self.known_ahead else 0):
            # At a shorter lead, the earlier ones of these inputs repeat the newest that has been observed.
            row, found = row_at(min(back, lead.steps))
            for place, name in self._known_columns():
                static[f"{name} (t-{back})" if back else f"{name} (t)"] = table[row, place]
                present &= found & ~empty[row, place]
            outside |= unlike_ahead[kept[row]]
        values = np.column_stack([np.empty((len(index), 0)), *static.values()])[present]
        names, shape = self.encoder.names, (self.window, self.horizon)
        rows = Rows(table, last[present], names, values, tuple(static), *shape, positions[present])
        possible = max(int(real.sum()) - self.window - lead.steps + 1, 0)
        lost = max(possible - int(np.sum(present & ~np.isnan(outcomes))), 0)
        return Windows(index, outcomes, origins, present, rows, outside[present], kept, dense, lost)

    def after(self, index: pd.Index, steps: int) -> Any:
        """Return the time that lies ``steps`` after the end of ``index``."""
        return self._grid(index, steps)[0][-1]

    def example(self, ahead: int) -> pd.DataFrame:
        """Return a made-up frame that allows a forecast ``ahead`` steps ahead."""
        frame = self.encoder.example(self.window + ahead)
        return (
            frame.set_axis(self.step.following(pd.Timestamp("2001-01-01"), len(frame)))
            if self.step
            else frame
        )

    def _known_columns(self) -> list[tuple[int, str]]:
        wanted = {name for c in self.encoder.columns if c.name in self.known_ahead for name in c.names}
        return [(place, name) for place, name in enumerate(self.encoder.names) if name in wanted]

    def _unlike_ahead(self, frame: pd.DataFrame) -> Booleans:
        return Encoder([c for c in self.encoder.columns if c.name in self.known_ahead], True).encode(frame)[1]

    def _grid(self, index: pd.Index, count: int) -> tuple[pd.Index, Integers, Integers]:
        """Add the steps ahead. Return the index, the step of each time, and its stretch of regular times."""
        times = timestamps(index)
        if (times is None) != (self.step is None):
            kind = "numbered rows" if self.step is None else "rows with times"
            raise EqrnError(f"The model was fitted on {kind}; the frame's index must be of that kind too.")
        ahead = np.arange(1, count + 1)
        if times is None or self.step is None:
            longer = index.append(pd.Index(index[-1] + ahead)).rename(index.name)
            return longer, longer.to_numpy(dtype=np.int64), np.zeros(len(longer), dtype=np.int64)
        self._check_step(times, self.step)
        following = self.step.as_of(times).following(times[-1], count).as_unit(times.unit)
        extended = times.append(following)
        added = following.to_period(index.freq) if isinstance(index, pd.PeriodIndex) else following
        stretch = np.cumsum(~self.step.on_grid(extended))
        return index.append(added).rename(index.name), self.step.positions(extended), stretch

    @staticmethod
    def _check_step(times: pd.DatetimeIndex, step: TimeStep) -> None:
        if len(times) < 3 or np.mean(np.diff(step.positions(times)) == 1) >= 0.5:
            return
        found = TimeStep.infer(times)
        # A few rows cannot tell days from trading days.
        if found != step and {found, step} != {TimeStep("day"), TimeStep("trading day")}:
            raise EqrnError(
                f"The rows are {found} apart, but the model was fitted on steps of {step}. Resample them."
            )

    def _season(self, index: pd.Index) -> dict[str, Floats]:
        times, features = timestamps(index), {}
        for cycle in self.cycles if times is not None else []:
            local: Any = times
            if cycle == "year":
                share = np.asarray(local.day_of_year) / _DAYS_A_YEAR
            else:
                share = np.asarray(local.hour * 60 + local.minute) / 1440
            features[f"time of {cycle} (sine)"] = np.sin(2 * np.pi * share)
            features[f"time of {cycle} (cosine)"] = np.cos(2 * np.pi * share)
        return features


def in_time_order(data: Any) -> pd.DataFrame:
    """Return a frame sorted by its index, which is times or row numbers, each at most once."""
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame | pd.Series):
        raise EqrnError(
            f"frame is of type {type(data).__name__}; it must be a DataFrame with a time index. In a "
            'Pipeline, call set_output(transform="pandas").'
        )
    frame = as_frame(data)[0]
    if not len(frame):
        raise EqrnError("The frame has no rows.")
    if timestamps(frame.index) is None:
        clocks = [name for name in frame if types.is_datetime64_any_dtype(frame[name])]
        if len(clocks) == 1:
            frame = frame.set_index(clocks[0])
        elif types.infer_dtype(frame.index) in ("date", "datetime"):
            frame = frame.set_axis(pd.DatetimeIndex(frame.index))
        elif clocks or not types.is_integer_dtype(frame.index) or any(map(_holds_dates, frame.items())):
            raise EqrnError(
                "The frame has no time index. Make one, as in "
                "frame.set_index(pd.to_datetime(frame.pop('date'))), or read the file with eqrn.read_table."
            )
    if frame.index.hasnans:
        raise EqrnError(f"{frame.index.isna().sum()} rows have no time. Remove them.")
    if frame.index.has_duplicates:
        raise EqrnError(
            f"The time {frame.index[frame.index.duplicated()][0]} has several rows. Keep one of them."
        )
    return frame if frame.index.is_monotonic_increasing else frame.sort_index()


def dense_steps(positions: Integers) -> Integers:
    """Count steps from the first position. A gap too long to remember anything across is cut short."""
    return np.cumsum(np.minimum(np.diff(positions, prepend=positions[0]), _LONGEST_GAP))


def _with_absent(steps: Integers, most: int) -> tuple[Integers, Integers]:
    """Add up to ``most`` absent steps before each row. Return each step's row, and its distance back."""
    absent = (np.diff(steps, prepend=steps[:1]) - 1).clip(0, most)
    source = np.repeat(np.arange(len(steps)), absent + 1)
    return source, (np.cumsum(absent + 1) - 1)[source] - np.arange(len(source))


def _on_grid(values: Floats, steps: Integers) -> Floats:
    every = np.full(steps[-1] + 1, np.nan)
    every[steps] = values
    return every


def _holds_dates(column: tuple[Any, pd.Series]) -> bool:
    """Dates left as text would hide the gaps between numbered rows."""
    first = column[1].head(20).dropna()
    return types.infer_dtype(first) in ("string", "date") and bool(
        first.astype(str).str.match(r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}").all()
    )


def timestamps(index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if isinstance(index, pd.DatetimeIndex) else None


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
    years, a_day = rows / step.per_year, step.per_year / _DAYS_A_YEAR
    usable = {"year": step.per_year >= 4 and years >= 3, "day": a_day >= 2 and rows / a_day >= 14}
    return [cycle for cycle, wanted in usable.items() if wanted]


def _streak(good: Booleans, joined: Booleans) -> Integers:
    """Count the unbroken run of good rows up to each row. A row that is not ``joined`` starts a new run."""
    place = np.arange(len(good))
    start = np.where(good, np.where(joined, 0, place), place + 1)
    return place - np.maximum.accumulate(start) + 1
