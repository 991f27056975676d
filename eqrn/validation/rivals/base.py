"""What the rivals that are whole models share: their input, and quantiles from a `Tail`."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from eqrn.checks import Booleans, Floats, as_floats, finite_vector, number, side_sign
from eqrn.distributions import Tail
from eqrn.errors import EqrnError


class Rival(BaseEstimator):
    """Fits to arrays or frames. Categories become indicators, and a row with a gap gets no forecast."""

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Fit to rows without missing values."""
        target = finite_vector("y", y)
        frame = self._frame(X)
        self._columns = list(frame.columns) if isinstance(X, pd.DataFrame) else None
        self._categories = {
            position: pd.Index(column.dropna().unique())
            for position, (_, column) in enumerate(frame.items())
            if not pd.api.types.is_numeric_dtype(column)
        }
        x, complete = self._encoded(frame)
        if len(x) != target.size:
            raise EqrnError(f"X has {len(x)} rows and y has {target.size}; they must match.")
        if not complete.all():
            raise EqrnError(
                f"X has missing or infinite values in {np.sum(~complete)} rows. Remove those rows."
            )
        self._fit(x, target)
        self.n_features_in_ = frame.shape[1]
        return self

    def _fit(self, x: Floats, y: Floats) -> None:
        raise NotImplementedError

    def _new_rows(self, X: Any) -> tuple[Floats, Booleans]:
        """Return the encoded rows, with zeros in the incomplete ones, and a mark for the complete."""
        if not hasattr(self, "n_features_in_"):
            raise EqrnError(f"This {type(self).__name__} is not fitted. Call fit first.")
        frame = self._frame(X)
        if self._columns is not None and isinstance(X, pd.DataFrame):
            if absent := [name for name in self._columns if name not in frame]:
                raise EqrnError(f"X has no column {absent[0]!r}, which the model was fitted on. Add it.")
            frame = frame[self._columns]
        if frame.shape[1] != self.n_features_in_:
            raise EqrnError(f"X has {frame.shape[1]} columns; the model was fitted on {self.n_features_in_}.")
        x, complete = self._encoded(frame)
        return np.where(complete[:, None], x, 0), complete

    @staticmethod
    def _frame(X: Any) -> pd.DataFrame:
        if np.ndim(X) != 2:
            raise EqrnError(
                f"X has shape {np.shape(X)}; it must have rows and columns. Use X.reshape(-1, 1)."
            )
        return X if isinstance(X, pd.DataFrame) else pd.DataFrame(as_floats("X", X))

    def _encoded(self, frame: pd.DataFrame) -> tuple[Floats, Booleans]:
        columns = [np.empty((len(frame), 0))]
        for position, (name, column) in enumerate(frame.items()):
            if (known := self._categories.get(position)) is not None:
                columns.append(known.get_indexer(column)[:, None] == np.arange(len(known)))
            else:
                columns.append(as_floats(f"Column {name!r} of X", column.fillna(np.inf))[:, None])
        x = np.hstack(columns)
        return x, np.isfinite(x).all(axis=1) & frame.notna().all(axis=1).to_numpy()


class TailRival(Rival):
    """A rival that extrapolates beyond ``intermediate_level`` with a GPD."""

    intermediate_level: float
    side: str

    def predict_tail(self, X: Any) -> Tail:
        """Return the tail of each row."""
        x, complete = self._new_rows(X)
        threshold, scale, shape, probability = self._upper_tail(x)
        threshold = np.where(complete, side_sign(self.side) * threshold, np.nan)
        index = X.index if isinstance(X, pd.DataFrame) else None
        return Tail(threshold, scale, shape, probability, side=self.side, index=index)

    def predict(self, X: Any, quantiles: ArrayLike = 0.99) -> Floats:
        """Return one column for each level; one level gives a vector."""
        return self.predict_tail(X).quantile(quantiles)

    def _chance(self) -> float:
        """The probability beyond the threshold. On the lower side, 0.8 and 0.2 both mean a fifth."""
        level = number("intermediate_level", self.intermediate_level, 1e-6, 1 - 1e-6)
        return 1 - level if side_sign(self.side) > 0 else min(level, 1 - level)

    def _upper_tail(self, x: Floats) -> tuple[Any, Any, Any, float]:
        raise NotImplementedError
