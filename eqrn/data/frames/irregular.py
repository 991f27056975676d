"""Dated rows that are not one value a step: events, annual peaks, totals of days, a month in a row."""

import numpy as np
import pandas as pd

from eqrn.checks import Floats
from eqrn.data.cells import names
from eqrn.data.cells.base import Cells, Notes
from eqrn.data.cells.options import Options
from eqrn.data.cells.vocabulary import CLAIM_NAME, PERIOD_NAME, RAIN_NAME, TOTAL_NAME, words
from eqrn.data.frames.resampling import parse_step
from eqrn.data.frames.roles import flagged
from eqrn.errors import EqrnError
from eqrn.text import counted, quoted
from eqrn.timegrid import TimeStep

_FEWEST_EVENTS = 20
_ACCUMULATED = frozenset(["a", "acc", "accumulated", "accumulation"])
_UNREAD = frozenset(["c", "l"])  # Environment Canada writes 0 with these on the days before a total.


def are_events(times: pd.DatetimeIndex) -> bool:
    """Tell events that come at random, such as claims, from a series in which some times recur.

    Half the mean square of the change in the count from one step to the next, over the mean count, is 1 for
    a Poisson process and near 0 for a series. Stations that share their dates keep the same count.
    """
    distinct, counts = np.unique(times, return_counts=True)
    if len(distinct) < _FEWEST_EVENTS:
        return False
    index = pd.DatetimeIndex(distinct)
    step = TimeStep.infer(index)
    adjacent = np.diff((TimeStep("day") if step.unit == "trading day" else step).positions(index)) == 1
    dispersion = (counts @ counts - (counts[1:] * counts[:-1]) @ adjacent) / counts.sum()
    several = counts[:-1] > 1
    return bool(dispersion > 0.6 and np.sum(several & (np.diff(counts) == 0)) <= several.sum() / 2)


def are_claims(times: pd.DatetimeIndex, cells: Cells) -> bool:
    """Amounts that are called claims or losses, and that often share a time, need not come at random."""
    named = [column for column, name in enumerate(cells.names) if CLAIM_NAME.search(words(name))]
    amounts = (pd.to_numeric(cells.frame[column], errors="coerce") for column in named)
    # A market's losses have both signs, and a table of several markets is no list of events.
    return any(own.min() >= 0 for own in amounts) and times.duplicated().mean() > 0.1 and times.nunique() > 2


def years_spanned(events: pd.DatetimeIndex) -> float:
    """Return the time from the first event to the last, with one mean wait for what lies beyond them."""
    count = events.nunique()
    return (events.max() - events.min()) / pd.Timedelta(days=365.25) * count / (count - 1)


def is_annual(times: pd.DatetimeIndex) -> bool:
    """Say whether there is one time a year, on any day, in years that begin in some month.

    Events that come once a year on average would often share a year. A peak of unknown month may too.
    """
    months = np.asarray(times.year * 12 + times.month)
    for start in range(12):
        apart = np.diff(np.sort((months - start) // 12))
        if apart.size and np.mean(apart == 0) <= 0.05 and np.mean(apart == 1) > 0.5:
            return True
    return False


def without_totals(
    frame: pd.DataFrame, cells: Cells, columns: dict[str, int], options: Options, record: Notes
) -> pd.DataFrame:
    """A gauge that went unread gives the total of several days, which would pass for one day's extreme.

    It is known by a column that gives its length or flags it, and by the days without a value before it.
    """
    if (
        options.resample
        and parse_step(options.resample).per_year < 365
        and "sum" in options.aggregate.values()
    ):
        return frame
    for name, marker, length in _lengths(frame, cells, columns, options):
        values = frame[name].to_numpy()
        totals = (length > 1) & (length < 366) & (values > 0)
        if not 0 < totals.sum() < np.isfinite(values).sum() / 2:
            continue
        days = frame.index.tz_localize(None).to_numpy().astype("M8[D]").astype(np.int64)
        read = np.sort(days[(values > 0) | ((values == 0) & (length >= 1))])
        within = np.searchsorted(read, days[totals]) - np.searchsorted(
            read, days[totals] - length[totals] + 1
        )
        if np.mean(within == 0) >= 0.8 and np.unique(days).size >= len(days) / 2:
            frame = frame.assign(**{name: np.where(totals, np.nan, values)})
            record.doubt(
                f"Column {quoted(name)} has {counted(totals.sum(), 'total')} over several days, up to "
                f"{values[totals].max():g}, by column {quoted(marker)}. Read as missing, though a wet "
                "day may hide there; to keep them, list that column in data.exclude."
            )
            if marker in frame and marker not in (options.columns or ()):
                frame = frame.drop(columns=marker)
    return frame


def _lengths(
    frame: pd.DataFrame, cells: Cells, columns: dict[str, int], options: Options
) -> list[tuple[str, str, Floats]]:
    """Pair each column that may hold totals with one that may tell of them, and the days that it gives."""
    excluded = {name for key in options.exclude for name in names.matches(key, list(columns))}
    markers = {column: name for name, column in columns.items() if name not in excluded}
    periods = [name for name in markers.values() if PERIOD_NAME.search(words(name))]
    pairs = []
    for name in sorted(set(_numeric(frame)) - set(periods)):
        rain = RAIN_NAME.search(words(name))
        for period in (period for period in periods if rain or TOTAL_NAME.search(words(period))):
            length = pd.to_numeric(cells.frame[columns[period]], errors="coerce").astype(float)
            pairs.append((name, period, length.to_numpy() / (24 if (length == 24).mean() > 0.5 else 1)))
        if rain and (flag := markers.get(columns[name] + 1)):
            accumulated = flagged(cells, columns[name], _ACCUMULATED)
            # Elsewhere A stands for approved, and is then common.
            if accumulated.mean() < 0.1:
                unread = flagged(cells, columns[name], _UNREAD)
                pairs.append((name, flag, np.select([accumulated, unread], [2, np.nan], 1)))
    return pairs


def refuse_month_a_row(frame: pd.DataFrame) -> None:
    """The days of a month would pass for 31 monthly series."""
    numeric = _numeric(frame)
    if len(numeric) < 31 or len(frame) < 6 or TimeStep.infer(frame.index) != TimeStep("month"):
        return
    numbers = frame[numeric]
    short = frame.index.days_in_month < 31
    if (numbers[short].isna().all() & numbers[~short].notna().any()).any():
        raise EqrnError(
            "the table has one month a row and a column for each day, which is not read. Reshape it to one "
            "row a day, as with pandas' melt."
        )


def _numeric(frame: pd.DataFrame) -> list[str]:
    """Name the columns of numbers, without the copy that `select_dtypes` makes of them."""
    return [str(name) for name, dtype in frame.dtypes.items() if dtype.kind in "iuf"]
