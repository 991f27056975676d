"""A table of forecasts as CF NetCDF."""

import errno
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eqrn import __version__
from eqrn.atomic import staged_file
from eqrn.data.cells import limits, names
from eqrn.data.formats.netcdf import dataset_arguments
from eqrn.errors import EqrnError
from eqrn.text import listed

_SECONDS = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_MEANINGS = {
    "time": {"standard_name": "time", "long_name": "time that is forecast", "axis": "T"},
    "issued": {"standard_name": "forecast_reference_time", "long_name": "time of the newest observation"},
}
_LEAD = {"long_name": "steps from the newest observation to the time that is forecast", "units": "1"}
# The columns that may say where a station is, with their unit and their largest magnitude.
_POSITIONS = {
    "latitude": (("lat", "latitude"), "degrees_north", 90),
    "longitude": (("lon", "longitude"), "degrees_east", 360),
}
_QUANTILE = re.compile(r"q?(0\.\d+)")
_LEVEL = r"(_-?[\d.]+|_stage\d+)"  # a quantile level or an alert tier
_IN_TARGET_UNITS = re.compile(
    r"q?0\.\d+(_lower|_upper)?|observed|threshold|scale|(return|warning)_level|last_value|layer_loss"
    rf"|(level|conformal|expected_shortfall|value_at_risk){_LEVEL}"
)
_DIMENSIONLESS = re.compile(rf"shape|rank|(probability|risk_ratio){_LEVEL}?")
_SPARE_BYTES = 2**16  # A file on disk has a larger index than one in memory.


def write_netcdf(
    table: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    station: str | None = None,
    attributes: Mapping[str, str] | None = None,
    units: str | None = None,
) -> None:
    """Write forecasts as a CF-1.8 time series, which needs the ``netcdf`` extra.

    The time is the index or a column called ``time``; without one, the rows are just numbered. ``station``
    names a column of gauges. That column, and ``lead`` where a time has several, become dimensions. A column
    ``q0.99`` becomes the variable ``q0_99``, with its level in the attribute ``quantile``. ``issued`` becomes
    the ``forecast_reference_time``, and ``lat`` and ``lon`` in degrees become the stations' coordinates.

    ``attributes`` are global, such as ``{"title": "Flow at Bern"}``. ``units`` are those of the target, such
    as ``"m3 s-1"``, and so of its quantiles and thresholds.

    >>> write_netcdf(forecasts, "forecasts.nc", units="m3 s-1")  # doctest: +SKIP
    """
    try:
        import netCDF4
    except ImportError:
        raise EqrnError(
            f"Writing {os.fspath(path)} needs eqrn's `netcdf` extra. Install it, or write CSV."
        ) from None
    if units is not None and not (isinstance(units, str) and units.strip()):
        raise EqrnError(f"units is {units!r}; it must be a text such as 'm3 s-1', or None.")
    table = _by_dimensions(table, station)
    about = {"Conventions": "CF-1.8", "title": "Forecasts of extreme quantiles", "source": "eqrn"}
    about["history"] = f"Written by eqrn {__version__}"
    if "time" in table.index.names:
        about["featureType"] = "timeSeries"
    about |= attributes or {}
    # HDF5 does not say that a disk is full, and some versions crash on it. So a plain write of as many bytes
    # comes first. The file made in memory only gives that size, since no program could add to it later.
    trial = netCDF4.Dataset("memory", "w", memory=1)
    try:
        _fill(trial, table, station, units, about)
    finally:
        size = len(trial.close())
    with staged_file(path) as staging:
        staging.write_bytes(bytes(size + size // 8 + _SPARE_BYTES))
        try:
            with netCDF4.Dataset(staging, "w") as file:
                _fill(file, table, station, units, about)
        except RuntimeError as error:  # Another process may have taken the space in between.
            raise OSError(errno.EIO, f"{error}, perhaps from a full disk") from error


def is_forecast_file(path: str | os.PathLike[str]) -> bool:
    """Say whether `write_netcdf` wrote a file, which a daily job may then replace."""
    try:
        import netCDF4

        with netCDF4.Dataset(**dataset_arguments(path, os.path.getsize(path))) as file:
            return str(getattr(file, "source", "")) == "eqrn"
    except (ImportError, OSError, RuntimeError, ValueError):
        return False


def _fill(
    file: Any, table: pd.DataFrame, station: str | None, units: str | None, attributes: dict[str, str]
) -> None:
    """Write the dimensions, and each column over all of them."""
    file.setncatts(attributes)
    index, dims = table.index, tuple(map(str, table.index.names))
    axes = [index]
    if isinstance(index, pd.MultiIndex):
        axes = list(index.remove_unused_levels().levels)
        table = table.reindex(pd.MultiIndex.from_product(axes))
    for dim, axis in zip(dims, axes, strict=True):
        file.createDimension(dim, len(axis))
        labels = axis.to_series()
        if dim == "station":
            _add(file, "station_id", (dim,), labels, {"cf_role": "timeseries_id", "long_name": station})
        else:
            _add(file, dim, (dim,), labels, _about(dim, labels, None))
    coordinates = ["station_id"] if "station" in dims else []
    titles = [str(name) for name in table]
    variables = list(map(_variable_name, names.unique(map(_variable_name, titles), [*dims, "station_id"])))
    data = []
    for name, title, (_, column) in zip(variables, titles, table.items(), strict=True):
        own, about = dims, _about(title, column, units)
        if "time" in dims and (position := _position(title, column)):
            own, (column, about) = dims[: "station" in dims], position
        variable = _add(file, name, own, column, about)
        if "standard_name" in about:
            coordinates.append(name)
        else:
            data.append(variable)
    for variable in data if coordinates else ():
        variable.coordinates = " ".join(coordinates)


def _add(file: Any, name: str, dims: tuple[str, ...], column: pd.Series, about: dict[str, Any]) -> Any:
    """Write one variable. One that is named after its dimension may have no missing value."""
    is_axis, stored = dims == (name,), _storable(column)
    if stored.dtype.kind == "M":
        stored = (stored - pd.Timestamp("1970-01-01").as_unit("s")).dt.total_seconds()
        about = about | _SECONDS
    values = stored.to_numpy()
    if is_axis and column.dtype.kind in "iu" and (np.abs(values) < 2**31).all():
        values = values.astype(np.int32)  # CF 1.8 has no wider integers.
    fill = np.nan if values.dtype.kind == "f" and not is_axis else None
    variable = file.createVariable(
        name, str if values.dtype == object else values.dtype, dims, fill_value=fill
    )
    variable.setncatts(about)
    if values.size:
        variable[...] = values.reshape(variable.shape)
    return variable


def _position(title: str, column: pd.Series) -> tuple[pd.Series, dict[str, Any]] | None:
    """Return each station's latitude or longitude and its attributes, if that is what the column holds."""
    for name, (titles, unit, largest) in _POSITIONS.items():
        if title.casefold() in titles:
            given = column.notna().to_numpy()
            degrees = pd.to_numeric(column, errors="coerce").astype(float)
            stations = degrees.groupby(
                "station" if "station" in column.index.names else np.zeros(len(column))
            )
            if given.any() and (degrees[given].abs() <= largest).all() and stations.nunique().max() == 1:
                return stations.first(), {"standard_name": name, "long_name": title, "units": unit}
    return None


def _by_dimensions(table: pd.DataFrame, station: str | None) -> pd.DataFrame:
    """Index the rows by station, lead and time, as far as there are such."""
    if isinstance(table.index, pd.DatetimeIndex):
        table = table.rename_axis("time")
    if any(table.index.names):
        table = table.reset_index()
    if station is not None:
        table = table.rename(columns={names.find(station, list(table), "station"): "station"}).astype(
            {"station": str}
        )
    if "time" not in table or table["time"].dtype.kind != "M":
        return (
            table.set_index("row") if "row" in table and table["row"].is_unique else table.rename_axis("obs")
        )
    keys = ["station", "time"] if station is not None else ["time"]
    if "lead" in table and table.duplicated(keys).any():
        keys.insert(-1, "lead")
    if table.duplicated(keys).any() or table[keys].isna().any(axis=None):
        raise EqrnError(
            f"The rows are not told apart by {listed(keys)}. Name the column of gauges with station=, or "
            "keep one row for each."
        )
    limits.check_shape(int(table[keys].nunique().astype(float).prod()), table.shape[1])
    return table.assign(time=_storable(table["time"])).set_index(keys).sort_index()


def _variable_name(title: str) -> str:
    """CF allows letters, digits and underscores, beginning with a letter."""
    name = re.sub(r"\W+", "_", title, flags=re.ASCII).strip("_")
    return name if name[:1].isalpha() else f"v_{name}"


def _storable(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "M":
        return column if column.dt.tz is None else column.dt.tz_convert(None)
    if column.dtype.kind in "biuf" or pd.api.types.infer_dtype(column) == "boolean":
        return column.astype(np.float64)
    return column.astype(object).where(column.notna(), "").map(str).astype(object)


def _about(title: str, column: pd.Series, units: str | None) -> dict[str, Any]:
    about: dict[str, Any] = {"long_name": title}
    if column.dtype.kind == "M":
        return _MEANINGS.get(title, about)
    if pd.api.types.infer_dtype(column) == "boolean":
        return {"long_name": f"{title} (1 for yes, 0 for no)", "units": "1"}
    if level := _QUANTILE.fullmatch(title):
        about = {"long_name": f"forecast {level[1]} quantile", "quantile": float(level[1])}
    if column.dtype.kind not in "iuf":
        return about
    if units is not None and _IN_TARGET_UNITS.fullmatch(title):
        return about | {"units": units}
    if _DIMENSIONLESS.fullmatch(title):
        return about | {"units": "1"}
    return _LEAD if title == "lead" else about
