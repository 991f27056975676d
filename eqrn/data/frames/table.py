"""From the cells of one station to its frame: rows that are no data go, then columns that are none."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eqrn.data.cells import names
from eqrn.data.cells.base import Cells, Notes, distinct
from eqrn.data.cells.dates import is_clock
from eqrn.data.cells.options import Options
from eqrn.data.cells.vocabulary import DATE_NAME, words
from eqrn.data.formats.lines import NUMBER, TEXT, kind
from eqrn.data.formats.shape import is_total
from eqrn.data.frames import roles
from eqrn.data.frames.columns import Converter, labels
from eqrn.data.frames.flags import without_placeholders
from eqrn.data.frames.irregular import (
    are_claims,
    are_events,
    refuse_month_a_row,
    uneven_steps,
    without_totals,
    years_spanned,
)
from eqrn.data.frames.resampling import TwoValues, one_row_a_time
from eqrn.data.frames.second_time import TimeColumns
from eqrn.data.frames.several_series import check_one_series, remedy
from eqrn.data.frames.time_column import find_time
from eqrn.data.frames.time_zones import time_index
from eqrn.errors import EqrnError
from eqrn.text import exact_time_text, listed, quoted, spanned


@dataclass
class Table:
    """A frame with the guesses that were made for it. ``known`` has every column of the file but the time."""

    frame: pd.DataFrame
    record: Notes
    known: list[str]
    codes: dict[str, dict[str, list[float]]]  # by column: the "missing" codes found, and "valid" look-alikes
    joined: list[list[str]] = field(default_factory=list)
    filled: dict[str, pd.Index] = field(default_factory=dict)  # by column: the times that were filled in
    offset: float | None = None  # hours ahead of UTC in which the file wrote its times, in winter
    days_were_cut: bool = False  # from shorter steps, by resampling
    years: float | None = None  # that dated events span, which are independent rows
    ids: pd.DataFrame | None = None  # the columns that only label the rows, as text


def without_empty_rows(cells: Cells, record: Notes) -> Cells:
    """Drop empty rows, and the header where it recurs because files were put end to end."""
    frame = cells.frame
    number = next((values for _, values in frame.items() if values.dtype.kind == "f"), None)
    rows = np.arange(len(frame)) if number is None else np.flatnonzero(np.isnan(number.to_numpy()))
    empty, header = np.ones(len(rows), dtype=bool), np.full(len(rows), any(cells.names))
    # From the right, since the times on the left have the most distinct cells.
    for column, name in reversed(list(enumerate(cells.names))):
        if not (left := empty | header).any():
            break
        rows, empty, header = rows[left], empty[left], header[left]
        codes, texts = distinct(frame[column].iloc[rows])
        empty &= np.array([not text for text in texts])[codes]
        header &= np.array([" ".join(text.split()) == name or not name for text in texts])[codes]
    if header.any():
        record.note(
            f"Left out the header repeated on {spanned(frame.index[rows[header]].tolist(), cells.row_word)}."
        )
    if (empty | header).any():
        cells = cells.rows(np.delete(np.arange(len(frame)), rows[empty | header]))
    if cells.frame.empty:
        raise EqrnError("the table has no rows of data. Export it again.")
    return cells


def build(cells: Cells, options: Options, wanted: list[str], record: Notes) -> Table:
    """Return the frame. The columns in ``wanted`` are kept whatever they look like."""
    time = find_time(cells, options, wanted, record)
    if time is None:
        return _build(cells, None, options, wanted, record)
    cells = _dated_rows(cells, time, record)
    try:
        return _build(cells, time, options, wanted, record.copy())
    except TwoValues:
        times = pd.DatetimeIndex(time.stamps.local).sort_values()
        as_series = options.log_returns or options.join or options.resample
        if as_series or not (are_events(times) or are_claims(times, cells)):
            raise
    every = names.numbered(cells.names, [])
    dates = [every[column] for column in time.columns]  # Counts of days would pass for a covariate.
    table = _build(cells, None, replace(options, exclude=[*options.exclude, *dates]), wanted, record)
    table.years = years_spanned(times)
    record.note(
        f"Read the {len(times):,} rows as independent events in {table.years:.3g} years: some share a time."
    )
    return table


def _build(
    cells: Cells, time: TimeColumns | None, options: Options, wanted: list[str], record: Notes
) -> Table:
    used = time.columns if time else []
    every = names.numbered(cells.names, used)
    columns = {name: column for column, name in enumerate(every) if column not in used}
    known = list(columns)
    keys = (*wanted, *(options.columns or ()), *options.ids)
    wanted = [name for key in keys for name in names.matches(key, known)]
    asked = {*wanted, *(name for key in options.categories for name in names.matches(key, known))}
    dropped = [name for key in options.exclude for name in names.matches(key, known)]
    by_place = names.numbered(cells.names, [])  # as a station's column is named, before the time is known
    dropped += [every[by_place.index(name)] for name in names.matches(options.station or "", by_place)]
    chosen = {
        name: column
        for name, column in columns.items()
        if name in wanted or (options.columns is None and name not in dropped)
    }
    chosen = _without_asides(chosen, cells, time, asked, record)
    converter = Converter(cells, chosen, options)
    local = None if time is None else pd.DatetimeIndex(time.stamps.local)
    frame, left_out = _convert(converter, asked, local, record)
    if time is None:
        return Table(_without_total(frame, cells, record), record, known, converter.codes)
    index = time_index(time.stamps, options.timezone, cells.place, record)
    single = len(used) == 1 or DATE_NAME.search(words(every[used[0]]))
    frame.index = index.rename(every[used[0]] if single and every[used[0]] else "time")
    placed = {by_place[column]: column for column in columns.values() if column not in time.foreign}
    stations = {columns[name] for name in left_out.get(roles.STATION, [])}
    free = {name: column for name, column in placed.items() if every[column] not in dropped}
    check_one_series(frame, cells, free, stations, {columns[name] for name in asked}, options.station, record)
    frame = without_placeholders(frame, cells, columns, dropped, record)
    frame = without_totals(frame, cells, columns, options, record)
    frame = one_row_a_time(frame, cells.place, lambda: remedy(cells, placed, time, index), record)
    refuse_month_a_row(frame)
    if not options.resample and (uneven := uneven_steps(frame.index)):
        record.doubt(uneven)
    if index.max().year > pd.Timestamp.now().year + 1:
        record.note(
            f"The last time, {exact_time_text(index.max())}, lies in the future; check that it is meant to."
        )
    offset = None if time.stamps.offsets is None else float(time.stamps.offsets.min())
    return Table(frame, record, known, converter.codes, offset=offset)


def _without_asides(
    chosen: dict[str, int], cells: Cells, time: TimeColumns | None, asked: set[str], record: Notes
) -> dict[str, int]:
    """Leave out the columns that the layout of the file shows to be no covariates."""
    ancillary = [column for column, name in enumerate(cells.names) if name in cells.ancillary]
    reasons = {"ancillary variables (data.columns keeps a column)": ancillary}
    if time is not None:
        reasons["dates or times (data.time)"] = time.unused
        reasons["a table alongside, with other times (data.time)"] = time.foreign
    for reason, columns in reasons.items():
        aside = [name for name, column in chosen.items() if column in columns and name not in asked]
        if shown := [name for name in aside if cells.frame[chosen[name]].notna().any()]:
            record.note(f"Left out {listed(shown)}: {reason}.")
        chosen = {name: column for name, column in chosen.items() if name not in aside}
    return chosen


def _dated_rows(cells: Cells, time: TimeColumns, record: Notes) -> Cells:
    """Drop remarks and totals among the rows. Values without a readable time are an error."""
    undated = np.isnat(time.stamps.local)
    if not undated.any():
        return cells
    last = np.flatnonzero(~undated).max(initial=-1)
    rows = np.flatnonzero(undated)
    ignored = {*time.columns, *time.foreign}
    texts = [
        np.array(own, dtype=object)[codes] for codes, own in map(distinct, _columns(cells.frame.iloc[rows]))
    ]
    for row, *own in zip(rows, *texts, strict=True):
        stamp = " ".join(own[column] for column in time.columns).strip()
        valued = any(kind(cell) == NUMBER for column, cell in enumerate(own) if column not in ignored)
        closing = row > last >= len(undated) - 4 and not any(map(str.isdigit, stamp))
        if row < last and stamp and stamp == " ".join(cells.names[column] for column in time.columns):
            raise EqrnError(
                f"{cells.place(row)} begins a second table, with the columns {listed(filter(None, own))}. "
                "Give each table a file of its own."
            )
        if last < 0 or (valued and not closing and not any(map(is_total, own))):
            if last >= 0 and is_clock(stamp):
                raise EqrnError(
                    f"{cells.place(row)} has the time of day {quoted(stamp)}, but no date. Repeat the date "
                    "on every row."
                )
            found = f"the time {quoted(stamp)}, which is not a date" if stamp else "values but no time"
            raise EqrnError(
                f"{cells.place(row)} has {found}. Correct or remove it, set data.date_format if the dates "
                "are misread, or data.time=false for independent rows."
            )
    lines = spanned(cells.frame.index[rows].tolist(), cells.row_word)
    record.note(f"Left out {lines}, without a valid time.")
    time.stamps.local = time.stamps.local[~undated]
    if time.stamps.offsets is not None:
        time.stamps.offsets = time.stamps.offsets[~undated]
    return cells.rows(np.flatnonzero(~undated))


def _columns(frame: pd.DataFrame) -> list[pd.Series]:
    return [frame[column] for column in frame]


def _convert(
    converter: Converter, asked: set[str], times: pd.DatetimeIndex | None, record: Notes
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    cells, columns = converter.cells, converter.columns
    converter.decimal_note(record)
    kept, others = {}, list(columns)
    left_out: dict[str, list[str]] = {}
    for name, column in columns.items():
        own = Notes()
        try:
            values = converter.convert(name, own)
            reason = None if name in asked else roles.role(name, values, others, times)
        except EqrnError:
            # What cannot be read as numbers is no fault in a column that would be left out anyway.
            reason = roles.role(name, pd.Series(labels(cells.frame[column])), others, times)
            if name in asked or reason not in (roles.FLAGS, roles.STATION, "identifiers"):
                raise
        if reason is None and column == 0 and not cells.names[0] and any(cells.names) and name not in asked:
            reason = "row numbers" if values.is_unique else None  # pandas and R give them no name
        if reason is None:
            kept[name] = values
            record.notes += own.notes
            record.doubts += own.doubts
            record.settled |= own.settled
        elif reason != "empty" or cells.names[column]:
            left_out.setdefault(reason, []).append(name)
    for reason, group in left_out.items():
        label = reason.endswith("identifiers") or reason == "row numbers"
        remedy = "data.ids copies a column to the forecasts" if label else "data.columns keeps a column"
        record.note(f"Left out {listed(group)}: {reason} ({remedy}).")
    return pd.DataFrame(kept, index=pd.RangeIndex(len(cells.frame)), copy=False), left_out


def _without_total(frame: pd.DataFrame, cells: Cells, record: Notes) -> pd.DataFrame:
    """A sum under a column would pass for its most extreme value."""
    numbers = frame.select_dtypes("number")
    if len(frame) < 10 or numbers.empty:
        return frame
    last = numbers.iloc[-1].dropna()
    with np.errstate(all="ignore"):
        above = numbers.iloc[:-1][last.index]
        sums = np.isclose(last, above.sum(), rtol=1e-4, atol=0) & (last.abs() > 1.5 * above.abs().max())
    labelled = any(kind(cell) == TEXT and is_total(cell) for cell in map(str, cells.frame.iloc[-1]))
    if sums.any() and (labelled or sums.mean() >= 0.5):
        record.note(f"Left out {cells.place(-1)}, which holds the sum of {listed(last.index[sums])}.")
        frame = frame.iloc[:-1]
    return frame
