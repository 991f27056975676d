"""A user's table of covariates: checked, matched to the values, and standardised."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eqrn.checks import Floats, Integers, finite_vector
from eqrn.errors import EqrnError, EqrnWarning, suggest
from eqrn.text import listed, number_text

_FAR_OUTSIDE = 0.25  # of a covariate's range, as for the inputs of a network
_COLLINEAR = 1e-8  # the smallest eigenvalue of the covariates' correlations


@dataclass(frozen=True, eq=False)
class Covariates:
    """The covariates of a fit, in their own units. All enter the location, and those ``in_scale`` both."""

    table: pd.DataFrame
    in_scale: tuple[str, ...]

    @classmethod
    def of(cls, given: Any, in_scale: Any, values: Any, rows: Integers | None) -> "Covariates":
        """Take one row of ``given`` for each of the ``values``, and keep those at the positions ``rows``."""
        if given is None:
            raise EqrnError("scale_covariates names columns of covariates, which is not given. Give both.")
        table = _matched(_as_table(given), values)
        table = _numbers(table if rows is None else table.iloc[rows])
        names = () if in_scale is None else tuple(dict.fromkeys(map(str, np.ravel(in_scale))))
        if absent := [name for name in names if name not in table]:
            raise EqrnError(
                f"scale_covariates has {absent[0]!r}; it must name some of the covariates, which are "
                f"{listed(table)}.{suggest(absent[0], table)}"
            )
        if constant := [name for name in table if table[name].nunique() == 1]:
            raise EqrnError(f"The covariate {constant[0]!r} is constant, so it has no effect. Leave it out.")
        if np.linalg.eigvalsh(table.corr()).min() < _COLLINEAR:
            raise EqrnError(
                f"One of the covariates {listed(table)} is a linear function of the others, so their effects "
                "cannot be told apart. Leave one out."
            )
        return cls(table, names)

    def design(self, table: pd.DataFrame) -> tuple[Floats, Floats]:
        """Return the design matrices of the location and of the log scale: 1, then standardised columns."""
        standard, ones = (table - self.table.mean()) / self.table.std(), np.ones(len(table))
        return np.c_[ones, standard.to_numpy()], np.c_[ones, standard[list(self.in_scale)].to_numpy()]

    def new_rows(self, given: Any) -> pd.DataFrame:
        """Return the fitted columns of other rows, and warn of values far outside those of the fit."""
        names = list(self.table)
        if given is None:
            raise EqrnError(
                f"This fit depends on {listed(names)}, so it needs their values, as in "
                f"covariates={{{names[0]!r}: [{self.table[names[0]].iloc[-1]:g}]}}."
            )
        table = _as_table(given)
        if absent := [name for name in names if name not in table]:
            raise EqrnError(f"covariates has no column {absent[0]!r}; the fit needs {listed(names)}.")
        table = _numbers(table[names])
        for name, values in table.items():
            low, high = self.table[name].min(), self.table[name].max()
            outside = np.maximum(low - values, values - high).to_numpy()
            if outside.max() > _FAR_OUTSIDE * (high - low):
                warnings.warn(
                    f"{name} is {values.iloc[outside.argmax()]:g}, far outside the fitted "
                    f"{number_text(low, 5)} to {number_text(high, 5)}. The result assumes that the linear "
                    "effect continues, and its interval does not allow for any other.",
                    EqrnWarning,
                    stacklevel=4,
                )
        return table


def _as_table(given: Any) -> pd.DataFrame:
    """Columns without names are called ``x0``, ``x1`` and so on."""
    given = given.to_pandas() if hasattr(given, "to_pandas") else given
    try:
        if isinstance(given, Mapping):
            one_row = not any(np.ndim(column) for column in given.values())
            table = pd.DataFrame(dict(given), index=[0] if one_row else None)
        else:
            table = pd.DataFrame(given)
    except (ValueError, TypeError) as error:
        raise EqrnError(f"covariates must be a table, such as {{'year': [1990, 2020]}} ({error}).") from None
    if table.empty:
        raise EqrnError(f"covariates has the shape {table.shape}; it needs at least one row and one column.")
    unnamed = isinstance(table.columns, pd.RangeIndex)
    table = table.set_axis([f"x{name}" if unnamed else str(name) for name in table.columns], axis=1)
    if table.columns.has_duplicates:
        raise EqrnError(f"Two covariates are named {table.columns[table.columns.duplicated()][0]!r}.")
    return table


def _matched(table: pd.DataFrame, values: Any) -> pd.DataFrame:
    """Match rows by their labels where both sides have labels of their own, and otherwise by position."""
    index = values.index if isinstance(values, pd.Series | pd.DataFrame) else None
    if index is not None and _is_labelled(index) and _is_labelled(table.index):
        if index.equals(table.index):
            return table
        if table.index.has_duplicates:
            raise EqrnError("covariates repeats some labels of its index. Keep one row for each value.")
        if len(absent := index[table.index.get_indexer(index) < 0]):
            raise EqrnError(
                f"covariates has no row for {len(absent):,} of the {len(index):,} values, the first labelled "
                f"{absent[0]}. Give it the index of the values, or leave those values out."
            )
        return table.loc[index]
    if len(table) != len(values):
        raise EqrnError(f"covariates has {len(table):,} rows for {len(values):,} values. Give one for each.")
    if index is not None and not index.equals(table.index) and set(index) == set(table.index):
        raise EqrnError(
            "covariates has the labels of the values in another order, so its rows could be matched in two "
            "ways. Give both the same index."
        )
    return table


def _is_labelled(index: pd.Index) -> bool:
    return not index.equals(pd.RangeIndex(len(index)))


def _numbers(table: pd.DataFrame) -> pd.DataFrame:
    for name, values in table.items():
        if values.dtype.kind not in "biuf":
            raise EqrnError(
                f"The covariate {name!r} is of type {values.dtype}; it must hold numbers. Give times as "
                "years, and categories as columns of 0 and 1."
            )
        finite_vector(f"The covariate {name!r}", values.astype(float))
    return table.astype(float)
