"""From prices to log returns, and whether a series holds returns already."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqrn.checks import Booleans, as_floats
from eqrn.errors import EqrnError, suggest
from eqrn.timegrid import TimeStep, has_weekends

FEWEST_RETURNS = 250  # a year of trading days, below which a series is not judged
_FEWEST_SESSIONS = 90  # a year. Weekly and monthly prices have no closures.
_WEEK = 7


def log_returns(prices: Any, columns: Sequence[str] | str | None = None) -> Any:
    """Return ``log(price / previous price)`` for a time-indexed Series or DataFrame; 0.01 is about 1%.

    ``columns`` names the prices of a DataFrame, by default every numeric column. The others stay as they
    are. The first row has no return and is dropped, and so are the days on which a market was closed. The
    market's nights, weekends and holidays are learnt from the times. Any other break is a gap in the record:
    the return across it would span several steps, so it is missing.

    >>> days = pd.to_datetime(["2024-01-04", "2024-01-05", "2024-01-08"])
    >>> log_returns(pd.Series([100.0, 102.0, 99.0], days)).round(4).tolist()
    [0.0198, -0.0299]
    """
    if not isinstance(getattr(prices, "index", None), pd.DatetimeIndex):
        raise EqrnError("Log returns need prices with a time index, and these rows have no times. Add them.")
    if isinstance(prices, pd.Series):
        name = "prices" if prices.name is None else prices.name
        return log_returns(prices.to_frame(name), [name])[name].rename(prices.name)
    if prices.index.hasnans or prices.index.has_duplicates:
        raise EqrnError("Some times of the prices are missing or repeated. Give each row its own time.")
    names = _price_columns(prices, columns)
    frame = prices.sort_index()
    quoted = frame[names].notna().any(axis=1).to_numpy()
    times = frame.index[quoted]
    step = TimeStep.infer(times)
    for name in names:
        frame[name] = _returns(frame[name].dropna(), step)
    # Empty rows at the end stay: they are late prices, of which a forecast must tell.
    closed = np.concatenate([[True], _is_closure(times, step), [False]])[np.cumsum(quoted) - quoted]
    return frame[(quoted | ~closed) & (frame.index > times[0])]


def looks_like_returns(values: ArrayLike) -> bool:
    """Say whether a series swings evenly about 0, and its last values say little about the next one's sign.

    Flows, temperatures, anomalies that persist and prices themselves do not. NaN is skipped.
    """
    x = as_floats("values", values).ravel()
    x = x[np.isfinite(x)]
    if x.size <= FEWEST_RETURNS or np.mean(x == 0) > 0.5:
        return False
    low, middle, high = np.quantile(x, [0.05, 0.5, 0.95])
    if not (0 < -low / 2 < high < -2 * low and abs(middle) < 0.1 * (high - low)):
        return False
    ranks = pd.Series(x).rank().to_numpy() - (x.size + 1) / 2
    correlations = [ranks[lag:] @ ranks[:-lag] / (ranks @ ranks) for lag in range(1, 11)]
    # Thin markets reach 0.2 at the first lag. The second term allows for chance.
    return bool(np.max(np.abs(correlations)) < 0.2 + 2 / np.sqrt(x.size))


def _price_columns(frame: pd.DataFrame, columns: Sequence[str] | str | None) -> list[Any]:
    if columns is None:
        names = list(frame.select_dtypes("number"))
    else:
        names = [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))
    for name in names:
        if name not in frame:
            raise EqrnError(f"There is no column {name!r} to turn into log returns.{suggest(name, frame)}")
    if not names:
        raise EqrnError("There is no numeric column to turn into log returns. Name the column of prices.")
    return names


def _is_closure(times: pd.DatetimeIndex, step: TimeStep) -> Booleans:
    """Say of each price but the first whether the market's calendar explains the time since the last."""
    if len(times) < 2 or step.per_year < _FEWEST_SESSIONS:
        return np.zeros(max(len(times) - 1, 0), dtype=bool)
    local = times.tz_localize(None)
    if step.unit != "microsecond":
        # A market that is open every day has no holidays either.
        holiday = (np.diff(TimeStep.of_market(times).positions(times)) == 1) & has_weekends(times)[1:]
        return holiday | (np.diff(TimeStep("day").positions(times)) == 1)
    # A session opens at a time of the day, or of the week, that often follows a break.
    breaks, clock = pd.Series(np.diff(step.positions(times)) > 1), (local - local.normalize())[1:]
    opens = np.zeros(len(breaks), dtype=bool)
    for slot in (breaks.groupby(clock), breaks.groupby([clock, local.day_of_week[1:]])):
        opens |= ((slot.transform("mean") > 0.25) & (slot.transform("sum") > 1)).to_numpy()
    days, day = np.unique(local.normalize(), return_inverse=True)
    sessions = np.concatenate([[True], _is_closure(pd.DatetimeIndex(days), TimeStep("day"))])
    return breaks.to_numpy() & opens & ((np.diff(day) == 0) | sessions[day[1:]])


def _returns(prices: pd.Series, step: TimeStep) -> pd.Series:
    values = as_floats(str(prices.name), prices)
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        raise EqrnError(
            f"{prices.name} is {values[bad][0]:g} on {prices.index[bad][0]:%Y-%m-%d}; a price must be "
            "positive to have a log return. Mark that value as missing, or name only the columns of prices."
        )
    adjacent = (np.diff(step.positions(prices.index)) == 1) & (step.unit != "trading day")
    if step.unit == "day" and step.size >= _WEEK:  # A holiday moves a week's close by a day or two.
        adjacent |= np.diff(TimeStep("day").positions(prices.index)) < 1.5 * step.size
    adjacent |= _is_closure(prices.index, step)
    return pd.Series(np.where(adjacent, np.diff(np.log(values)), np.nan), prices.index[1:])
