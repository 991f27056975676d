"""Numbers that only fill the place of a reading, as the quality flag beside them shows."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from eqrn.checks import Floats
from eqrn.data.cells.base import Cells, Notes, distinct
from eqrn.data.cells.vocabulary import ABSENT_FLAGS, QUALITY_NAME, SERIES_FLAG_NAME, words
from eqrn.text import counted, quoted

_FEWEST_ZEROS = 3
_MOST_FLAGS = 100


def without_placeholders(
    frame: pd.DataFrame, cells: Cells, columns: dict[str, int], excluded: Collection[str], record: Notes
) -> pd.DataFrame:
    """Check each column of numbers against the columns of flags that follow it. The rows are the cells'."""
    judged = None
    for name, column in columns.items():
        key = words(name)
        if not (QUALITY_NAME.fullmatch(key) or SERIES_FLAG_NAME.fullmatch(key)):
            judged = name if name in frame and frame[name].dtype.kind == "f" else None
        elif judged is not None and name not in excluded and cells.frame[column].nunique() <= _MOST_FLAGS:
            values = _checked(judged, frame[judged].to_numpy(), name, cells.frame[column], record)
            if values is not None:
                frame = frame.assign(**{judged: values})
    return frame


def _checked(name: str, values: Floats, flag: str, flags: pd.Series, record: Notes) -> Floats | None:
    """Return the values without their placeholder, or None if they stay as they are."""
    codes, texts = distinct(flags)
    known = ~np.isnan(values)
    absent = known & np.array([words(text[:100]) in ABSENT_FLAGS for text in texts])[codes]
    if absent.any():
        shown = f"{counted(absent.sum(), 'value')} flagged {quoted(texts[codes[absent.argmax()]])}"
        if not values[absent].any():
            record.note(
                f"Column {quoted(name)}: read {shown} as missing, not as 0 (to keep them, list "
                f"{quoted(flag)} in data.exclude)."
            )
            return np.where(absent, np.nan, values)
        # Some providers keep the flag on a gap that they have filled with estimates.
        record.doubt(
            f"Column {quoted(name)} has {shown}, which were kept. If they are not readings, empty those "
            f"cells or list their code in data.missing; otherwise list {quoted(flag)} in data.exclude."
        )
        return None
    # The meaning of a numeric code differs between providers, and may be that the stream was dry.
    zero = values == 0
    code = codes[zero.argmax()]
    numbered = texts[code].lstrip("-").isdecimal()
    if (
        numbered
        and _FEWEST_ZEROS <= zero.sum() < known.sum()
        and np.array_equal(zero, known & (codes == code))
    ):
        record.doubt(
            f"Column {quoted(name)} is 0 on exactly those {zero.sum():,} rows where {quoted(flag)} is "
            f"{texts[code]}. If that code means no reading, list 0 for that column in data.missing; "
            f"otherwise list {quoted(flag)} in data.exclude."
        )
    return None
