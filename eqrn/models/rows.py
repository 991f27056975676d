"""The data that pass between the steps. Independent rows are windows of length one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eqrn.checks import Floats, Integers


@dataclass(frozen=True)
class Rows:
    """Windows, held as indices: row ``i`` is the ``window`` rows of ``table`` that end at ``last[i]``."""

    table: Floats
    last: Integers
    columns: tuple[str, ...]
    static: Floats  # inputs that belong to the forecast time itself, one row for each window
    static_names: tuple[str, ...] = ()
    window: int = 1
    horizon: int = 0  # steps from a window's end to its response; 0 for independent rows
    positions: Integers | None = None  # the time step of each response

    @classmethod
    def independent(cls, table: Floats, columns: tuple[str, ...]) -> "Rows":
        """Return the rows of a table as they are."""
        return cls(table, np.arange(len(table)), columns, np.empty((len(table), 0)))

    def __len__(self) -> int:
        return len(self.last)

    def __getitem__(self, rows: Any) -> "Rows":
        """Select rows by positions, slice or mask. The table is shared."""
        positions = None if self.positions is None else self.positions[rows]
        return replace(self, last=self.last[rows], static=self.static[rows], positions=positions)

    @property
    def ordered(self) -> bool:
        """Whether the rows are a series."""
        return self.positions is not None

    @property
    def recency(self) -> Floats:
        """Weights with a mean of 1 that rise evenly through a series; equal ones for independent rows.

        Gauges and rivers change, and the years to come are most like the latest.
        """
        if self.positions is None:
            return np.ones(len(self))
        rank = np.unique(self.positions, return_inverse=True)[1] + 1.0
        return rank / rank.mean()

    @property
    def names(self) -> list[str]:
        """The names of the columns of `flat`."""
        if not self.ordered:
            return list(self.columns)
        lags = range(self.horizon + self.window - 1, self.horizon - 1, -1)
        return [*(f"{name} (t-{lag})" for lag in lags for name in self.columns), *self.static_names]

    def flat(self) -> Floats:
        """Copy the windows into one array for models that need it: oldest lag first, then ``static``."""
        windows = self.table[self.last[:, None] + np.arange(1 - self.window, 1)]
        return np.hstack([windows.reshape(len(self), self.window * len(self.columns)), self.static])


@dataclass(frozen=True)
class Quantiles:
    """What step 1 says of each row: quantiles at rising levels, one of which is the threshold's."""

    levels: Floats
    values: Floats  # (rows, levels)
    level: float

    def __getitem__(self, rows: Any) -> "Quantiles":
        return replace(self, values=self.values[rows])

    @property
    def column(self) -> int:
        """The threshold's place among the levels."""
        return int(np.abs(self.levels - self.level).argmin())

    @property
    def threshold(self) -> Floats:
        return self.values[:, self.column]


@dataclass(frozen=True)
class Sample:
    """The training rows with their out-of-fold quantiles, turned so that the tail is the upper one."""

    rows: Rows
    y: Floats
    quantiles: Quantiles
    folds: Integers
    probability: float  # of exceeding the threshold

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Any) -> "Sample":
        return Sample(self.rows[rows], self.y[rows], self.quantiles[rows], self.folds[rows], self.probability)

    @property
    def ordered(self) -> bool:
        return self.rows.ordered

    @property
    def threshold(self) -> Floats:
        return self.quantiles.threshold

    @property
    def excess(self) -> Floats:
        """The response less the threshold; positive for the rows that step 2 learns from."""
        return self.y - self.threshold

    def at_level(self, level: float) -> "Sample":
        """Return the same rows with another of step 1's levels as the threshold."""
        return replace(self, quantiles=replace(self.quantiles, level=level), probability=1 - level)
