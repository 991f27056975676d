"""Whether a record is a river's, and which of its columns are its rain and its temperature."""

import re

import numpy as np

from eqrn.checks import Floats, Integers
from eqrn.data.cells.vocabulary import FLOW_NAME, RAIN_NAME, words
from eqrn.forecast.experts.rivers.gauge import SEASONS, correlation, lagged

_TEMPERATURE_NAME = re.compile(r"temp|^t ?(min|max|mean|avg|air|2m|as|mk|[gmnx])?( |$)")
_NOT_OF_THE_AIR = re.compile(r"water|wasser|eau|agua|soil|boden|dew|sea|range")
_EXTREME = re.compile(r"min|max|^t ?[nx]$")


def is_flow(name: str, values: Floats) -> bool:
    """A river remembers yesterday, and falls on more days than it rises. A name excuses a regulated one."""
    roots = np.sqrt(values.clip(0))
    change, memory = roots - lagged(roots, 1), correlation(roots, lagged(roots, 1))
    if FLOW_NAME.search(words(name)):
        return memory > 0.1
    falls, rises = np.count_nonzero(change < 0), np.count_nonzero(change > 0)
    return bool(memory > 0.5 and falls > 0.58 * (falls + rises))


def rain_among(columns: dict[str, Floats], flow: Floats, known_ahead: list[str]) -> str | None:
    """Return the column that the river's rises follow best, of those that are named or behave as rain."""
    rise = np.sqrt(np.maximum(flow - lagged(flow, 1), 0))
    ranks = {}
    for name, values in columns.items():
        known = values[~np.isnan(values)]
        if known.min() < 0 or FLOW_NAME.search(words(name)):
            continue
        roots, named = np.sqrt(values), RAIN_NAME.search(words(name)) is not None
        response = max(correlation(rise, lagged(roots, lag)) for lag in (0, 1, 2))
        showery = np.mean(known < 0.1 * known.mean()) > 0.15 and correlation(roots, lagged(roots, 2)) < 0.6
        if named or (showery and response > 0.05):
            ranks[name] = named, name in known_ahead, response
    return max(ranks, key=ranks.__getitem__, default=None)


def temperature_among(columns: dict[str, Floats], seasons: Integers) -> str | None:
    """Return a daily mean by its name, or else a column that swings evenly with the seasons."""
    ranks = {}
    for name, values in columns.items():
        key, known = words(name), ~np.isnan(values)
        away = (values[known] - values[known].mean()) / values[known].std()
        sums, counts = (np.bincount(seasons[known] // 4, w, SEASONS) for w in (away, None))
        seasonal = float(np.sum(sums**2 / counts.clip(1)) / len(away))
        named = _TEMPERATURE_NAME.search(key) is not None
        behaves = seasonal > 0.55 and abs(np.mean(away**3)) < 0.7 and not FLOW_NAME.search(key)
        if (named or behaves) and not _NOT_OF_THE_AIR.search(key):
            ranks[name] = named, not _EXTREME.search(key), seasonal
    return max(ranks, key=ranks.__getitem__, default=None)
