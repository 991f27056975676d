"""From prices to log returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from eqrn.checks import as_floats
from eqrn.errors import EqrnError, suggest
from eqrn.timegrid import TimeStep

_TRADING_DAY = TimeStep("trading day")


def log_returns(prices: Any, columns: Sequence[str] | str | None = None) -> Any:
    """Return ``log(price / previous price)`` for a time-indexed Series or DataFrame; 0.01 is about 1%.

    ``columns`` names the prices of a DataFrame, by default every numeric column. The others stay as they
    are. The first row has no return and is dropped, and so are the days on which a market was closed. The
    return across a gap in the record would span several steps, so it is missing.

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
    step = _step(frame.index[quoted])
    for name in names:
        frame[name] = _returns(frame[name].dropna(), step)
    keep = np.arange(len(frame)) > quoted.argmax()
    if step == _TRADING_DAY:
        # Empty rows at the end stay: they are late prices, of which a forecast must tell.
        keep &= quoted | (frame.index > frame.index[quoted][-1])
    return frame[keep]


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


def _step(times: pd.DatetimeIndex) -> TimeStep:
    step = TimeStep.infer(times)
    # A file of the last few prices is too short for its weekends to be recognised otherwise.
    return _TRADING_DAY if step.unit == "day" and _on_consecutive_weekdays(times) else step


def _on_consecutive_weekdays(times: pd.DatetimeIndex) -> bool:
    days = times.tz_localize(None).to_numpy().astype("M8[D]")
    return bool(np.is_busday(days).all() and np.median(np.busday_count(days[:-1], days[1:])) < 2)


def _returns(prices: pd.Series, step: TimeStep) -> pd.Series:
    values = as_floats(str(prices.name), prices)
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        raise EqrnError(
            f"{prices.name} is {values[bad][0]:g} on {prices.index[bad][0]:%Y-%m-%d}; a price must be "
            "positive to have a log return. Mark that value as missing, or name only the columns of prices."
        )
    adjacent = np.diff(step.positions(prices.index)) == 1
    return pd.Series(np.where(adjacent, np.diff(np.log(values)), np.nan), prices.index[1:])
