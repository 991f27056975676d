"""From an array or a DataFrame to a table of numbers, with a check of its columns."""

import warnings
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api import types

from eqrn.checks import Booleans, Floats, FrameLike
from eqrn.errors import EqrnError, EqrnWarning, suggest
from eqrn.models.preprocessing.frames import as_frame
from eqrn.models.preprocessing.rows import NO_CATEGORY
from eqrn.text import spelling_key

# Each is an input of its own, and rarer ones have too few excesses to show an effect.
MOST_CATEGORIES = 64


@dataclass(frozen=True)
class Column:
    """What training showed of one column: its range, or its categories with the most frequent first."""

    name: str
    low: float = 0.0
    high: float = 0.0
    categories: list[str] | None = None
    most_categories: int = MOST_CATEGORIES
    # A value counts as far outside when it passes the training range by this share of that range.
    margin: float = 0.25

    @classmethod
    def learn(cls, name: str, values: pd.Series, gaps: bool = False) -> "Column":
        if types.is_datetime64_any_dtype(values) or isinstance(values.dtype, pd.PeriodDtype):
            raise EqrnError(
                f"Column {name!r} holds times. Leave it out, or use eqrn.Forecaster for a series."
            )
        if is_categorical(values):
            labels = _labels(values, NO_CATEGORY if gaps else None)
            counts = labels.value_counts().sort_index().sort_values(ascending=False, kind="stable")
            return cls(name, categories=list(counts.index))
        numbers = _numbers(name, values)
        if np.isnan(numbers).all():
            raise EqrnError(f"Column {name!r} has no values. Leave it out.")
        return cls(name, float(np.nanmin(numbers)), float(np.nanmax(numbers)))

    @property
    def names(self) -> list[str]:
        """The names of its columns in the table. The rarest of very many categories share all zeros."""
        if self.categories is None:
            return [self.name]
        return [f"{self.name}={category}" for category in self.categories[: self.most_categories]]

    def encode(self, values: pd.Series) -> tuple[Floats, Booleans]:
        """Return its columns of the table, NaN where it is missing, and the rows that are unlike training."""
        if self.categories is None:
            numbers, margin = _numbers(self.name, values), self.margin * (self.high - self.low)
            # A negative flow is a fault or a code for a missing value, however wide the range is.
            lowest = max(self.low - margin, 0) if self.low >= 0 else self.low - margin
            return numbers[:, None], (numbers < lowest) | (numbers > self.high + margin)
        labels = _labels(values, NO_CATEGORY if NO_CATEGORY in self.categories else None)
        missing = labels.isna().to_numpy()
        codes = pd.Index(self.categories).get_indexer(labels)
        if (other := (codes < 0) & ~missing).any():
            # A short file may hold only a spelling that training did not, such as COAST for Coast.
            # Spaces around a label are ignored, because read_table strips them and pandas does not.
            keys = [spelling_key(name.strip()) for name in self.categories]
            known = {key: code for code, key in reversed(list(enumerate(keys)))}
            codes[other] = [known.get(spelling_key(label.strip()), -1) for label in labels[other]]
        unseen = (codes < 0) & ~missing
        if unseen.any():
            warnings.warn(
                f"Column {self.name!r} has categories that training did not, such as "
                f"{labels[unseen].iloc[0]!r}, on {unseen.sum()} of {len(unseen)} rows. They are marked as "
                "out of range.",
                EqrnWarning,
                stacklevel=2,
            )
        return np.where(missing[:, None], np.nan, codes[:, None] == np.arange(len(self.names))), unseen


@dataclass(frozen=True)
class Encoder:
    """The columns of the training data. Named ones are found by name in any order, others by position."""

    columns: list[Column]
    named: bool
    gaps: bool = False  # whether its model takes missing values

    @classmethod
    def learn(cls, X: FrameLike, gaps: bool = False) -> "Encoder":
        frame, named = as_frame(X)
        return cls([Column.learn(name, frame[name], gaps) for name in frame], named, gaps)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for column in self.columns for name in column.names)

    def encode(self, X: FrameLike) -> tuple[Floats, Booleans]:
        """Return the table, and mark the rows that lie far outside the training range."""
        table, outside = self.encode_by_column(X)
        return table, np.asarray(outside.any(axis=1))

    def encode_by_column(self, X: FrameLike) -> tuple[Floats, Booleans]:
        """Return the table, and for each column mark the rows that lie far outside its training range."""
        frame, named = as_frame(X)
        expected = [column.name for column in self.columns]
        if named and self.named:
            if absent := [name for name in expected if name not in frame]:
                others = [name for name in frame if name not in expected]
                raise EqrnError(
                    f"The data lack the column {absent[0]!r}; the model was fitted on {', '.join(expected)}."
                    f"{suggest(absent[0], others)}"
                )
        elif frame.shape[1] != len(expected):
            raise EqrnError(f"X has {frame.shape[1]} columns; the model was fitted on {len(expected)}.")
        else:
            frame = frame.set_axis(expected, axis=1)
        table, outside = (
            np.empty((len(frame), len(self.names))),
            np.empty((len(frame), len(expected)), dtype=bool),
        )
        place = 0
        for number, column in enumerate(self.columns):
            values, outside[:, number] = column.encode(frame[column.name])
            table[:, place : place + values.shape[1]] = values
            place += values.shape[1]
        return table, outside

    def usable(self, table: Floats) -> Booleans:
        """Mark the rows of an encoded table that a model can take."""
        return np.asarray(self.usable_cells(table).all(axis=1))

    def usable_cells(self, table: Floats) -> Booleans:
        """Mark the cells that do not stop a forecast."""
        return ~np.isnan(table) | self.gaps

    def example(self, rows: int) -> pd.DataFrame:
        """Return made-up rows that lie within the training range."""
        values = {c.name: c.categories[0] if c.categories else c.low / 2 + c.high / 2 for c in self.columns}
        return pd.DataFrame(values, index=range(rows))


def is_categorical(values: pd.Series) -> bool:
    """Say whether a column holds categories: by its type, or because none of its values is a number."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return True
    if types.is_numeric_dtype(values) or types.is_timedelta64_dtype(values):
        return False
    distinct = pd.Series(values.dropna().astype(str).unique(), dtype=object)
    # Numbers with a stray word among them are a fault in the data, not a thousand categories.
    numeric = pd.to_numeric(distinct, errors="coerce").notna().sum()
    return bool(len(distinct) and numeric < len(distinct) and numeric <= MOST_CATEGORIES)


def _labels(values: pd.Series, missing: str | None) -> pd.Series:
    """Return categories as text, in which 1 and 1.0 are the same."""
    try:
        codes, distinct = pd.factorize(values)
    except TypeError as error:
        raise EqrnError(
            f"Column {values.name!r} must hold numbers or labels ({error}). Unpack its cells, or drop it."
        ) from None
    texts = [
        str(int(float(v)))
        if isinstance(v, Real) and not isinstance(v, bool) and float(v).is_integer()
        else str(v)
        for v in distinct
    ]
    return pd.Series(np.array([*texts, missing], dtype=object)[codes], dtype=object)


def _numbers(name: str, values: pd.Series) -> Floats:
    try:
        if types.is_complex_dtype(values) or values.dtype.kind in "mM":
            raise TypeError(f"its type is {values.dtype}")
        numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise EqrnError(
            f"Column {name!r} must hold real numbers ({error}). Mend it or leave it out."
        ) from None
    if np.isinf(numbers).any():
        raise EqrnError(
            f"Column {name!r} is infinite in row {values.index[np.isinf(numbers).argmax()]}. Remove it."
        )
    return numbers
