"""Tables of other libraries are read by column name."""

import numpy as np
import pandas as pd
import pytest

from eqrn import EqrnError
from eqrn.models.preprocessing.frames import as_frame

pl, pa, xr = (pytest.importorskip(name) for name in ("polars", "pyarrow", "xarray"))

KINDS = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.Table.from_pandas,
    "dataset": lambda frame: frame.to_xarray().expand_dims(station=["Bern"]),
    "data array": xr.DataArray,
}


@pytest.mark.parametrize("kind", KINDS)
def test_swapped_columns_give_the_same_forecasts(fitted, table, kind):
    np.testing.assert_array_equal(fitted.predict(KINDS[kind](table.X[["b", "a"]])), fitted.predict(table.X))


@pytest.mark.parametrize("kind", ["polars", "arrow"])
def test_zones_categories_and_missing_values_are_kept(kind):
    frame = pd.DataFrame(
        {
            "time": pd.date_range("2020-03-28", periods=3, tz="Europe/Zurich", unit="us"),
            "kind": pd.Categorical(["a", None, "b"]),
            "count": pd.array([1, None, 3], dtype="Int64"),
            "flag": pd.array([True, None, False], dtype="boolean"),
        }
    )
    read, named = as_frame(KINDS[kind](frame))
    assert named
    pd.testing.assert_frame_equal(read, frame.astype({"count": float, "flag": float}))


def test_several_stations_are_refused():
    data = xr.Dataset({"flow": (("time", "station"), np.zeros((5, 2)))})
    with pytest.raises(EqrnError, match="isel"):
        as_frame(data)
