"""Any table as a pandas DataFrame: an array, a Polars or Arrow table, or an xarray object."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from eqrn.checks import FrameLike
from eqrn.errors import EqrnError

if TYPE_CHECKING:
    import narwhals as nw


def as_frame(table: FrameLike) -> tuple[pd.DataFrame, bool]:
    """Return a frame whose column names are text, and whether those names came with the data."""
    X = as_pandas(table)
    if isinstance(X, pd.Series):
        X = X.to_frame()
    if isinstance(X, pd.DataFrame):
        names = pd.Index([str(name) for name in X.columns])
        if names.has_duplicates:
            raise EqrnError(f"Two columns are named {names[names.duplicated()][0]!r}. Rename one.")
        return X.set_axis(names, axis=1), not isinstance(X.columns, pd.RangeIndex)
    try:
        array = X.toarray() if sparse.issparse(X) else np.asarray(X)
    except ValueError as error:
        raise EqrnError(f"X must be a table with rows of equal length ({error}).") from None
    if array.ndim != 2:
        raise EqrnError(
            f"X has shape {array.shape}; it must be (rows, columns). For one column, use X[:, None]."
        )
    return pd.DataFrame(array, columns=[f"x{j}" for j in range(array.shape[1])], copy=False), False


def as_pandas(data: Any) -> Any:
    """Return another library's table or column as that of pandas, and anything else as it is."""
    if data is None or isinstance(data, pd.DataFrame | pd.Series | np.ndarray | list | tuple | str):
        return data
    if any(cls.__module__.startswith("xarray.") for cls in type(data).__mro__):
        return _from_xarray(data)
    import narwhals as nw

    table = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if isinstance(table, nw.DataFrame):
        return pd.DataFrame({name: _column(table[name]) for name in table.columns})
    return _column(table) if isinstance(table, nw.Series) else data


def _column(values: "nw.Series") -> pd.Series:
    """By way of NumPy, since Polars needs pyarrow for its own conversion."""
    import narwhals as nw

    kind = values.dtype
    if kind in (nw.Categorical, nw.Enum):
        return pd.Series(values.to_list(), name=values.name, dtype="category")
    if kind == nw.Decimal or (kind == nw.Boolean and values.null_count()):
        values = values.cast(nw.Float64)
    column = pd.Series(values.to_numpy(), name=values.name)
    if zone := getattr(kind, "time_zone", None):
        return pd.to_datetime(column, utc=True).dt.tz_convert(zone)
    return column


def _from_xarray(data: Any) -> pd.DataFrame | pd.Series:
    is_dataset = hasattr(data, "data_vars")
    while len(data.sizes) > (1 if is_dataset else 2):
        single = [name for name, size in data.sizes.items() if size == 1]
        if not single:
            raise EqrnError(
                f"The xarray object has the dimensions {dict(data.sizes)}; it must have one, for the rows. "
                "Choose along the others, as in data.isel(station=0)."
            )
        data = data.squeeze(single[0], drop=True)
    if not data.sizes:
        raise EqrnError("The xarray object has no dimension; it must have one, for the rows.")
    if is_dataset:
        return data.reset_coords(drop=True).to_dataframe()
    return (data.transpose("time", ...) if "time" in data.dims else data).to_pandas()
