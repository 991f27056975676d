"""Signs that the rows of a table are not one series, but several stations or quantities."""

import numpy as np
import pandas as pd

from eqrn.data.cells.base import Cells, Notes, distinct, mostly, sample
from eqrn.data.cells.dates import is_date
from eqrn.data.cells.vocabulary import (
    BLANKS,
    CALENDAR,
    FLOW_NAME,
    MEASURE_NAME,
    PARAMETER_NAME,
    STATE_NAME,
    STATION_NAME,
    TIME_NAME,
    plain,
    words,
)
from eqrn.data.formats.lines import NUMBER, kind
from eqrn.data.frames.columns import labels
from eqrn.data.frames.roles import are_labels
from eqrn.data.frames.second_time import TimeColumns
from eqrn.errors import EqrnError
from eqrn.text import listed, quoted

_SHORTEST_PART = 10  # rows that one quantity has on end
_MOST_PARTS = 5


def check_one_series(
    frame: pd.DataFrame,
    cells: Cells,
    columns: dict[str, int],
    stations: set[int],
    asked: set[int],
    chosen_by: str | None,
    record: Notes,
) -> None:
    """Refuse rows of several stations or quantities, which need not share any time.

    ``stations`` are the columns that were found to hold stations. One that is ``asked`` for is not refused.
    ``chosen_by`` is the column by which the rows were already chosen.
    """
    for name, column in columns.items():
        key, values = words(name), cells.frame[column]
        unread = column not in asked and name not in frame and STATION_NAME.fullmatch(key)
        if (column in stations or unread) and (found := _stations(key, values, column in stations)):
            finding = f"{quoted(name)} names {len(found):,} stations ({listed(found, 3)})"
            if column in stations:
                _refuse_second_key(finding, chosen_by)
                raise EqrnError(
                    f"column {finding}. Fit each with --station COLUMN, or choose one with data.station and "
                    "data.station_id. If they form one record, list the column in data.exclude; for "
                    "independent rows, set data.time=false."
                )
        elif found := _quantities(key, values):
            finding = f"{quoted(name)} tells {len(found):,} quantities apart ({listed(found, 3)})"
            if column not in asked:
                _refuse_second_key(finding, chosen_by)
                raise EqrnError(
                    f"column {finding}. Choose one with data.station and data.station_id. If they form one "
                    "record, list the column in data.exclude."
                )
        elif jumping := _jumping(frame, values):
            finding = f"{quoted(name)} changes just where {quoted(jumping)} jumps to another scale"
        else:
            continue
        record.doubt(
            f"Column {finding}, but the rows were read as one series. If they are several, choose one with "
            "data.station and data.station_id; if not, list the column in data.exclude."
        )


def _refuse_second_key(finding: str, chosen_by: str | None) -> None:
    """Advising data.station again would lead in a circle, from the stations to the quantities and back."""
    if chosen_by:
        raise EqrnError(
            f"column {finding}, but rows can be chosen by only one column, and data.station is already "
            f"{quoted(chosen_by)}. Give each quantity a column of its own, as with pandas' pivot, or a "
            "file of its own. If the rows form one record, list the column in data.exclude."
        )


def _stations(key: str, values: pd.Series, certain: bool) -> list[str]:
    """Return the stations of a column that is named for them, if there are several."""
    if values.nunique() < 2:
        return []
    found = list(labels(values).categories)
    numeric = not certain and mostly(lambda text: kind(text) == NUMBER, found[:20])
    several = 1 < len(found) <= len(values) / 2 and are_labels(key, numeric, len(found), len(values))
    return found if several else []


def _quantities(key: str, values: pd.Series) -> list[str]:
    """Return the labels of a column that tells what is measured, or in which unit, if there are several."""
    coded = PARAMETER_NAME.fullmatch(key)
    if not (coded or MEASURE_NAME.fullmatch(key) or _name_quantities(values)):
        return []
    found = list({plain(label): label for label in labels(values).categories}.values())
    numbers = pd.to_numeric(pd.Series(found, dtype=object), errors="coerce").dropna()
    codes = numbers.empty or (coded and (numbers % 1 == 0).all() and len(found) <= _MOST_PARTS)
    return found if codes and 1 < len(found) <= len(values) / 2 else []


def _name_quantities(values: pd.Series) -> bool:
    """Say whether the first and the last cell are words for different things, such as flow and level."""
    ends = [words(cell[:100]) for cell in (values.array[0], values.array[-1]) if isinstance(cell, str)]
    kinds = {next((name for name in (FLOW_NAME, STATE_NAME) if name.search(end)), None) for end in ends}
    return kinds == {FLOW_NAME, STATE_NAME} and not any(map(str.isdigit, "".join(ends)))


def _jumping(frame: pd.DataFrame, values: pd.Series) -> str | None:
    """Name a column of numbers whose values lie far apart on either side of a change in ``values``."""
    cells = np.asarray(values.array)
    if len(cells) < 2 * _SHORTEST_PART or cells[0] != cells[_SHORTEST_PART - 1] or cells[0] == cells[-1]:
        return None
    changes = np.flatnonzero(cells[1:] != cells[:-1]) + 1
    if not 0 < len(changes) < _MOST_PARTS or changes[0] > len(cells) - _SHORTEST_PART:
        return None
    for name, own in frame.select_dtypes("number").items():
        parts = [part[np.isfinite(part)] for part in np.split(own.to_numpy(), changes)[:2]]
        if min(np.unique(part).size for part in parts) >= _SHORTEST_PART / 2:
            (_, middle, top), (bottom, other_middle, _) = sorted(
                np.quantile(part, [0.05, 0.5, 0.95]).tolist() for part in parts
            )
            # A trend also keeps the parts apart, but it does not jump between them.
            jump = abs(parts[1][0] - parts[0][-1]) > (bottom - top) / 2
            if jump and 0 < 2 * top < bottom and 5 * middle < other_middle:
                return str(name)
    return None


def remedy(cells: Cells, columns: dict[str, int], time: TimeColumns, index: pd.DatetimeIndex) -> str:
    """Name the likely cause of two values for one time."""
    twice = index[index.duplicated()]
    autumn = np.isin(twice.month, (3, 4, 9, 10, 11)) & (twice.hour <= 3) & (twice.day_of_week == 6)
    if index.tz is None and autumn.all() and len(set(index.hour)) > 1:
        return "If the clock went back then, name its zone, such as data.timezone=Europe/Zurich."
    telling = {}
    for name, column in list(columns.items())[:20] if len(twice) > len(index) / 10 else ():
        codes, texts = distinct(cells.frame[column])
        if not pd.MultiIndex.from_arrays([index, codes]).has_duplicates:
            telling[name] = len(set(texts) - BLANKS)
    for name in telling:
        if columns[name] in time.unused or mostly(is_date, sample(cells.frame[columns[name]])):
            return (
                f"Column {quoted(name)} has other times, which tell the rows apart: name it with data.time, "
                "or keep one row for each time."
            )
    for name, count in telling.items():
        key, column = words(name), columns[name]
        hourly = count == 24 and column == max(time.columns) + 1 and not STATION_NAME.fullmatch(key)
        if count > len(index) / 3 and not hourly:
            continue
        if hourly or TIME_NAME.search(key) or key in CALENDAR["hour"]:
            return (
                f"Column {quoted(name)} tells the rows apart, and may be the time of day: if so, list it "
                "after the date in data.time. If it holds stations, name it with --station or data.station."
            )
        return (
            f"Column {quoted(name)} tells the rows apart, as {count:,} stations: "
            "fit each with --station COLUMN, or choose one with data.station and data.station_id."
        )
    return "Remove one of them, or set data.time=false if the rows are independent."
