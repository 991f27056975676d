"""The time step of a series: how it is found, where the gaps are, and what comes next."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from eqrn.checks import Booleans, Floats, Integers, number, one_of, whole_number
from eqrn.errors import EqrnError

_DAY = 86_400_000_000  # microseconds, the unit of all times here
_DAYS_A_YEAR = 365.25

# Absent trading days that count as a holiday where the dates show no regular week to learn from.
LONGEST_CLOSURE = 4
# Where they do: anything under a fortnight, and up to a month if it comes back with the season.
_LONG_HOLIDAY, _YEARLY_HOLIDAY = 9, 23
_LUNAR_DRIFT = 25  # days by which a holiday such as the lunar new year moves from one year to the next
_FEWEST_TRADING_DAYS = 15
_WEEKS = 8  # over which a weekday is judged: enough that holidays do not pass for a weekend
_THURSDAY = 3  # the weekday of day 0


@dataclass(frozen=True)
class TimeStep:
    """The distance between the rows of a series: ``size`` times ``unit``.

    The units are ``"microsecond"`` (elapsed time), ``"day"`` and ``"month"`` (on the local calendar, so
    daylight saving makes no gap) and ``"trading day"`` (days, with weekends and holidays passed over).
    The other fields are the calendar of a market. Steps that differ only in it are equal.
    """

    unit: str
    size: int = 1
    week: str = field(default="1111100", compare=False, repr=False)  # open days of late, from Monday
    closure: int = field(default=LONGEST_CLOSURE, compare=False, repr=False)  # most days in a holiday
    days_a_week: float = field(default=5.0, compare=False, repr=False)  # over the whole record

    def __post_init__(self) -> None:
        # A saved model may have been edited.
        one_of("unit", self.unit, ("microsecond", "day", "trading day", "month"))
        whole_number("size", self.size)
        whole_number("closure", self.closure, minimum=0)
        number("days_a_week", self.days_a_week, 1, 7)
        if not re.fullmatch("(?=.*1)[01]{7}", str(self.week)):
            raise EqrnError(
                f"week is {self.week!r}; it must mark the open days from Monday, as 1111100 does."
            )

    @classmethod
    def infer(cls, index: pd.DatetimeIndex) -> "TimeStep":
        """Find the most common step of a sorted index without repeated times."""
        if len(index) < 2:
            raise EqrnError(f"A time step cannot be found from {len(index)} row; at least 2 are needed.")
        elapsed = np.diff(_elapsed(index))
        # Two hours of slack allow for daylight saving, also in a record kept in UTC.
        if np.median(elapsed) < _DAY * 22 / 24:
            return cls("microsecond", _most_common(elapsed))
        months = np.diff(_months(index))
        if months.min() >= 1 and np.mean(elapsed % (28 * _DAY) == 0) < 0.9:
            return cls("month", _most_common(months))
        days = _days(index)
        size = _most_common(np.diff(days))
        if size == 1 and len(index) >= _FEWEST_TRADING_DAYS:
            shares = _shares(_weeks(days))
            # A week with a weekend: four days are nearly always there, and one hardly ever.
            if np.mean(((shares > 0.7).sum(axis=1) >= 4) & (shares.min(axis=1) < 0.2)) > 0.5:
                return cls.of_market(index)
            if np.is_busday(days.astype("M8[D]")).all():
                return cls("trading day")
        return cls("day", size)

    @classmethod
    def of_market(cls, index: pd.DatetimeIndex) -> "TimeStep":
        """Learn the calendar of days that are known to be a market's."""
        days, step = _days(index), cls("trading day").as_of(index)
        absent = np.diff(step.ticks(index)) - 1
        long = np.flatnonzero((absent > _LONG_HOLIDAY / 2) & (absent <= _YEARLY_HOLIDAY))
        yearly = [
            absent[row]
            for row in long[absent[long] > _LONG_HOLIDAY]
            if (abs(abs(days[long] - days[row]) - _DAYS_A_YEAR) <= _LUNAR_DRIFT).any()
        ]
        open_days = (_shares(_weeks(days), 3 * _WEEKS) > 0.5).sum(axis=1).mean()
        return replace(
            step, closure=int(max(yearly, default=_LONG_HOLIDAY)), days_a_week=max(float(open_days), 1.0)
        )

    def as_of(self, index: pd.DatetimeIndex) -> "TimeStep":
        """Return the step with the trading week that holds at the end of ``index``, if that shows one."""
        if self.unit != "trading day" or len(index) < _FEWEST_TRADING_DAYS:
            return self
        days = _days(index[-14 * _WEEKS :])
        usual = _shares(_weeks(days), 2 * _WEEKS)[-1] > 0.5
        weekdays = (days + _THURSDAY) % 7
        lately = np.bincount(weekdays[days > days[-1] - 21], minlength=7)
        # Holidays only take days away, so three like weeks that are no shorter are a new calendar.
        if np.isin(lately, (0, 3)).all() and np.count_nonzero(lately) >= usual.sum():
            usual = lately > 0
        return replace(self, week="".join(map(str, usual.astype(int)))) if usual.sum() >= 4 else self

    def __str__(self) -> str:
        unit, size = self.unit, float(self.size)
        if unit == "microsecond":
            lengths = {"hour": 3_600_000_000, "minute": 60_000_000, "second": 1_000_000}
            unit = next((name for name, length in lengths.items() if size % length == 0), "second")
            size /= lengths[unit]
        elif unit == "month" and size % 12 == 0:
            unit, size = "year", size / 12
        return f"{size:g} {unit}{'s' * (size != 1)}"

    @property
    def per_year(self) -> float:
        """The number of steps in a year."""
        trading = 252 * self.days_a_week / 5
        units = {"microsecond": _DAYS_A_YEAR * _DAY, "day": _DAYS_A_YEAR, "trading day": trading, "month": 12}
        return units[self.unit] / self.size

    @property
    def microseconds(self) -> float:
        """The mean length of a step."""
        return _DAYS_A_YEAR * _DAY / self.per_year

    def positions(self, index: pd.DatetimeIndex) -> Integers:
        """Count the steps from the first row to each row; neighbours in time differ by exactly 1.

        A row that is not a whole number of steps after the one before it starts anew, after a gap.
        """
        distance = np.diff(self.ticks(index))
        if self.unit == "trading day":
            steps = np.where(self.on_grid(index)[1:] & (distance <= self.closure + 1), 1, distance.clip(2))
        else:
            whole = (distance > 0) & (distance % self.size == 0)
            steps = np.where(whole, distance // self.size, distance // self.size + 2)
        return np.concatenate([[0], np.cumsum(steps)])[: len(index)].astype(np.int64)

    def on_grid(self, index: pd.DatetimeIndex) -> np.ndarray:
        """Mark the rows that are a whole number of steps after the row before them, and the first."""
        # A market may open on any day, whatever its usual week.
        distance = np.diff(_days(index) if self.unit == "trading day" else self.ticks(index))
        return np.concatenate([[True], (distance > 0) & (distance % self.size == 0)])[: len(index)]

    def following(self, last: pd.Timestamp, count: int) -> pd.DatetimeIndex:
        """Return the ``count`` times after ``last``. Future holidays are not known, and count as open."""
        steps = [self.size * ahead for ahead in range(1, count + 1)]
        if self.unit == "microsecond":
            return pd.DatetimeIndex([last + pd.Timedelta(microseconds=step) for step in steps])
        if self.unit == "day" and last.tz is None:
            return pd.DatetimeIndex(last.to_datetime64() + np.array(steps, "m8[D]"))
        local = last.tz_localize(None)
        if self.unit == "trading day":
            today = local.to_datetime64().astype("M8[D]")
            times = list(
                local + pd.to_timedelta(np.busday_offset(today, steps, "backward", self.week) - today)
            )
        elif self.unit == "day":
            times = [local + pd.Timedelta(days=step) for step in steps]
        elif local.is_month_end:
            times = [local + pd.offsets.MonthEnd(step) for step in steps]
        else:
            times = [local + pd.DateOffset(months=step) for step in steps]
        summer = np.ones(count, dtype=bool)
        return pd.DatetimeIndex(times).tz_localize(last.tz, ambiguous=summer, nonexistent="shift_forward")

    def after_weekend(self, index: pd.DatetimeIndex, ahead: int) -> Booleans:
        """Mark, for each time, which of the next ``ahead`` trading days follow closed days of the week."""
        days = np.busday_offset(
            _days(index).astype("M8[D]")[:, None], range(ahead + 1), "backward", self.week
        )
        return np.diff(days).astype(int) > 1

    def ticks(self, index: pd.DatetimeIndex) -> Integers:
        """Count the ``unit`` from a fixed origin to each time of a sorted index."""
        if self.unit == "microsecond":
            return _elapsed(index)
        if self.unit == "month":
            return _months(index)
        days = _days(index)
        if self.unit == "day":
            return days
        return np.busday_count(np.datetime64(0, "D"), days.astype("M8[D]"), self.week)


def has_weekends(index: pd.DatetimeIndex) -> Booleans:
    """Mark the days that lie in a stretch of weeks in which some weekday hardly ever occurs."""
    days = _days(index)
    weeks = _weeks(days)
    closed = _shares(weeks).min(axis=1) < 0.2
    in_any = np.convolve(closed, np.ones(len(weeks) - len(closed) + 1)) > 0
    return in_any[np.unique((days + _THURSDAY) // 7, return_inverse=True)[1]]


def _weeks(days: Integers) -> Floats:
    """Lay out the weeks that have a row, from Monday: 1 for a day that is there, NaN beyond the record."""
    numbers, weekdays = np.divmod(days + _THURSDAY, 7)
    rows = np.unique(numbers, return_inverse=True)[1]
    weeks = np.zeros((rows.max() + 1, 7))
    weeks[0, : weekdays[0]] = weeks[-1, weekdays[-1] :] = np.nan
    weeks[rows, weekdays] = 1
    return weeks


def _shares(weeks: Floats, span: int = _WEEKS) -> Floats:
    """Return how often each weekday is there, in every stretch of ``span`` weeks."""
    stretches = sliding_window_view(weeks, min(span, len(weeks)), axis=0)
    return np.nansum(stretches, axis=2) / np.isfinite(stretches).sum(axis=2).clip(1)


def _elapsed(index: pd.DatetimeIndex) -> Integers:
    return index.as_unit("us").asi8


def _days(index: pd.DatetimeIndex) -> Integers:
    """Number the local days. Whole days are counted between rows, so 23:00 and 00:00 are the same stamp."""
    local = _elapsed(index.tz_localize(None))
    if len(local) == 0:
        return local
    time_of_day = local % _DAY
    crosses_midnight = np.abs(np.diff(time_of_day)) >= _DAY * 22 / 24
    shift = np.concatenate([[0], np.cumsum(np.sign(np.diff(time_of_day)) * crosses_midnight)])
    return local // _DAY + shift


def _months(index: pd.DatetimeIndex) -> Integers:
    return np.asarray(index.year, dtype=np.int64) * 12 + np.asarray(index.month)


def _most_common(distances: Integers) -> int:
    values, counts = np.unique(distances[distances > 0], return_counts=True)
    if values.size == 0:
        raise EqrnError("All rows have the same time, so there is no time step. Give each row its own time.")
    return int(values[counts.argmax()])


def union(first: pd.DatetimeIndex, second: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the times of both. pandas 2 invents others if both have a ``freq`` and are not nanoseconds."""
    return pd.DatetimeIndex(first, freq=None).union(second)


def steps_a_week(step: TimeStep) -> int:
    """Return the number of steps in a week, at least 1."""
    return max(1, round(step.per_year / (_DAYS_A_YEAR / 7)))
