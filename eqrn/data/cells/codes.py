"""Numbers that stand for a missing value, such as -999. A code is known by its digits and its isolation."""

import numpy as np

from eqrn.checks import Floats
from eqrn.data.cells.vocabulary import SIGNED_NAME, words

_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 10) for part in range(5)]
_REPEATED = [float(digit * length) for digit in "678" for length in (3, 4, 5)]
_SMALL = (-1.0, -9.0, -9.9, -9.99, -9.999)
_OTHERS = [-998, -9998, -32768, -32767, 32767, 65535, -2147483648, -1.2345]  # The last is the Raven model's.
_LOGGERS = [-7999, -6999, 6999, 7999]  # Campbell Scientific's loggers write these for a reading out of range.
_CODES = np.array([*_NINES, *(-code for code in _NINES + _REPEATED), *_OTHERS, *_LOGGERS])
_FILL = 1e20  # NetCDF and GIS programs fill with 1e20, 1e30, 9.97e36 or -3.4e38.
_NEIGHBOURS = 10


def find_codes(name: str, values: Floats) -> tuple[list[float], list[float]]:
    """Return the values to be read as missing, and those that look like codes but may well be real."""
    low, high = _extremes(values)
    suspect = np.isin(values, _CODES[(low <= _CODES) & (high >= _CODES)])
    if max(-low, high) >= _FILL:
        huge = np.abs(values) >= _FILL
        if np.unique(values[huge]).size <= 3 and not (np.abs(values[~huge]) >= _FILL / 1e6).any():
            suspect |= huge
    if not suspect.any() and not _could_be_small_code(low):
        return [], []
    rest = values[~suspect & np.isfinite(values)]
    missing: list[float] = []
    doubtful: list[float] = []
    for code, count in zip(*np.unique(values[suspect], return_counts=True), strict=True):
        verdict = _judge(float(code), int(count), rest)
        if verdict is not False:
            (missing if verdict else doubtful).append(float(code))
    lowest = float(rest.min(initial=0))
    if _could_be_small_code(lowest) and not SIGNED_NAME.search(words(name)):
        verdict = _judge_small(lowest, rest)
        if verdict is not False:
            (missing if verdict else doubtful).append(lowest)
    return missing, doubtful


def plausible_codes(values: Floats) -> list[float]:
    """Return the codes that would be ordinary values in this column, for reading a short file later."""
    low, high = _extremes(values)
    return [code for code in (*_CODES.tolist(), *_SMALL) if low <= code / 2 <= high]


def _extremes(values: Floats) -> tuple[float, float]:
    return float(np.fmin.reduce(values, initial=0)), float(np.fmax.reduce(values, initial=0))


def _could_be_small_code(value: float) -> bool:
    return value in _SMALL or (value < 0 and value % 1 == 0)


def _judge(code: float, count: int, rest: Floats) -> bool | None:
    """Return True for a code, False for a value, and None where it cannot be told."""
    if rest.size == 0:
        return code < 0 or code >= 9999
    reach = float(rest.max() if code > 0 else rest.min()) / code  # 1 where other values go as far out
    if code < 0 and reach < (0.7 if count > 1 or code <= -998 else 0.5):
        return True
    # A record flood must not be taken for a code, so a positive one has to stand well apart, or recur.
    if code > 0 and reach < (0.5 if count > 1 or code >= 9999 else 0.1):
        return True
    if count >= 3 and (code < 0 or code >= 998):
        near = rest[np.abs(rest - code) <= abs(code) / 100]  # Sorting a long column would take its time.
        others, counts = np.unique(near if near.size > 1000 and np.ptp(near) else rest, return_counts=True)
        nearest = np.argsort(np.abs(others - code))[:_NEIGHBOURS]
        if (reach < 0.9 and others.size > _NEIGHBOURS) or (code < 0 and count >= 5 * counts[nearest].max()):
            return True
        if count >= 10 * counts[nearest].max():
            return None
    return None if (reach < 1 and (code < 0 or code >= 998 or reach < 0.7)) or code <= -998 else False


def _judge_small(code: float, values: Floats) -> bool | None:
    """Judge a number such as -1 or -9 as the lowest value. It is a code only if nothing else is negative."""
    rest = values[values != code]
    if rest.size == 0 or rest.min() < 0:
        return False
    kinds = np.unique(rest)
    continuous = kinds.size >= 30 and (code <= -9 or (kinds % 1 != 0).any() or kinds[0] >= 10)
    if continuous and values.size - rest.size >= 3:
        return True
    remote = code <= -100 and -code > 10 * kinds[-1]
    return None if kinds.size >= 5 and (code in _SMALL or remote) else False
