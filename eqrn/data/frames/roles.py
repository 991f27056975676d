"""Columns that are not measurements: quality flags, station and row numbers, and free text."""

from collections.abc import Set

import numpy as np
import pandas as pd

from eqrn.checks import Booleans
from eqrn.data.cells import vocabulary as known
from eqrn.data.cells.base import Cells, distinct, mostly, sample
from eqrn.data.cells.dates import is_clock, is_date
from eqrn.data.cells.vocabulary import plain, words
from eqrn.data.formats.lines import NUMBER, kind

STATION = "station numbers or names"
FLAGS = "quality flags"
_MOST_CATEGORIES = 1000
_MOST_FLAGS = 30
_DATE_PARTS = {word: part for part, names in known.CALENDAR.items() if part != "minute" for word in names}
del _DATE_PARTS["wy"]  # also Wyoming


def role(name: str, values: pd.Series, others: list[str], times: pd.DatetimeIndex | None) -> str | None:
    """Return why a column is no covariate, or None if it can be one. ``values`` are numbers or categories."""
    key = "" if name.startswith("#") and name[1:].isdecimal() else words(name)
    numeric, series = values.dtype.kind == "f", times is not None
    if not values.notna().any():
        return "empty"
    if numeric:
        numbers = values.to_numpy()
        if (numbers[:1000] % 1 > 0).any() and not known.SITE_FACT_NAME.fullmatch(key):
            return None
        if _counts_rows(key, numbers, series):
            return "row numbers"
    kinds = values.nunique()
    if known.STATION_NAME.fullmatch(key) and are_labels(key, numeric, kinds, len(values)):
        return STATION
    if known.IDENTIFIER_NAME.fullmatch(key) and (numeric or series or kinds > _MOST_FLAGS):
        return "identifiers"
    if numeric and known.NUMBER_NAME.fullmatch(key) and kinds > max(len(values) / 2, 10) and not series:
        return "identifiers"
    texts = () if numeric else sample(values)
    if mostly(is_date, texts) or mostly(is_clock, texts):
        return "dates or times"
    if (not numeric or kinds <= _MOST_FLAGS) and _is_flag(name, key, values, others, series):
        return FLAGS
    if numeric:
        if times is not None and _repeats_date(key, numbers, times):
            return "parts of the date"
        unnamed = not key and len(others) > 1 and len(values) > 2 and numbers[0] >= 1000
        return STATION if series and kinds == 1 and (unnamed or known.SITE_FACT_NAME.fullmatch(key)) else None
    odd = values.count() - values.value_counts().max()  # A slip or two does not make a text vary.
    if series and len(values) > 1 and odd <= min(2, len(values) / 50):
        return "the same text throughout"
    wordy = series and 1 < kinds == values.count() and mostly(lambda text: not text.isalpha(), texts)
    many = kinds > min(_MOST_CATEGORIES, max(values.count() / 2, 20))
    return "free text or identifiers" if wordy or many else None


def flagged(cells: Cells, column: int, marks: Set[str]) -> Booleans:
    """Mark the rows on which the columns of text after ``column`` have one of the words in ``marks``."""
    found = np.zeros(len(cells.frame), dtype=bool)
    for other in range(column + 1, len(cells.names)):
        values = cells.frame[other]
        if values.dtype.kind == "f" or mostly(lambda text: kind(text) == NUMBER, sample(values)):
            break
        codes, texts = distinct(values)
        found |= np.array([not marks.isdisjoint(words(text).split()) for text in texts])[codes]
    return found


def _repeats_date(key: str, numbers: np.ndarray, times: pd.DatetimeIndex) -> bool:
    """A short name may mean something else: DD is also the wind's direction, and MM the rain."""
    if key not in _DATE_PARTS or len(key) > 3 or key == "day":
        return key in _DATE_PARTS
    part = np.asarray(getattr(times, _DATE_PARTS[key].replace(" ", "_")))
    return bool(np.mean(part % 100 == numbers % 100) > 0.5)


def _counts_rows(key: str, numbers: np.ndarray, series: bool) -> bool:
    steps = np.diff(numbers)
    named = known.ROW_NAME.fullmatch(key) is not None
    if steps.size >= 2 and ((steps == 1).all() or (steps == -1).all()):
        return (named and (bool(key) or steps.size >= 9 or not series)) or (
            steps.size >= 49 and numbers.min() in (0, 1)
        )
    # The row numbers of a filtered or shuffled table are still all different.
    numbered = key in ("index", "idx", "row", "rownames", "row names", "record") or key.startswith("unnamed")
    rising = steps.size > 0 and (steps >= 0).mean() > 0.99
    return numbered and bool(rising if series else pd.Index(numbers).is_unique)


def are_labels(key: str, numeric: bool, kinds: int, rows: int) -> bool:
    """A column of numbers that is just called ``gauge`` or ``Pegel`` may be the gauge's reading."""
    return not numeric or " " in key or kinds == 1 or (key.startswith(("st", "site")) and kinds <= rows / 10)


def _is_flag(name: str, key: str, values: pd.Series, others: list[str], series: bool) -> bool:
    if known.QUALITY_NAME.fullmatch(key):
        return True
    if values.dtype.kind != "f":
        labels = [plain(str(label)) for label in values.cat.categories[:100]]
        # Among independent rows, M and F or good and poor describe the case and not its measurement.
        if series and all(
            len(label) <= 2 or label in known.FLAG_VALUES or ":" in label[:2] for label in labels
        ):
            return not {"no", "ja"} & set(labels)
    # ECA&D and Meteo-France put a Q before the name of the column that is judged.
    judged = name[:1] == "Q" and name[1:].lstrip("_") in others and values.nunique() <= 5
    return series and (judged or known.SERIES_FLAG_NAME.fullmatch(key) is not None)
