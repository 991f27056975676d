"""Forecasts written as CF NetCDF."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from eqrn import EqrnError, read_table
from eqrn.data import write_netcdf
from eqrn.data.writing import is_forecast_file

netCDF4 = pytest.importorskip("netCDF4")
xarray = pytest.importorskip("xarray")

VALID = pd.to_datetime(["2020-01-02", "2020-01-02", "2020-01-03"])
GAUGES = pd.DataFrame(
    {
        "gauge": ["Zürich", "Zürich", "007"],
        "time": VALID,
        "issued": VALID - pd.to_timedelta([1, 2, 1], "D"),
        "lead": pd.array([1, 2, 1], "Int64"),
        "lat": ["47.4", "47.4", "46.9"],  # data.ids copies a column as text
        "lon": [8.5, 8.5, 7.4],
        "q0.99": [1.5, 2.5, 3.5],
        "expected_shortfall_0.99": [2.0, 3.0, 4.0],
        "probability_stage2": [0.1, 0.2, 0.3],
        "warning": pd.array([True, None, False], "boolean"),
        "rain": [0.0, 5.0, 9.0],
    }
)


def test_forecasts_are_written_as_a_time_series(tmp_path):
    times = pd.date_range("2020-03-29", periods=4, freq="h", tz="Europe/Zurich", name="date")
    table = pd.DataFrame(
        {"q0.99": [1.5, 2.5, np.nan, 4], "warning": [True, False] * 2, "issued": times}, times
    )
    write_netcdf(table, path := tmp_path / "forecasts.nc", attributes={"title": "Bern"})
    with netCDF4.Dataset(path) as file:
        assert (file.Conventions, file.featureType, file.title) == ("CF-1.8", "timeSeries", "Bern")
        assert (file["q0_99"].quantile, file["warning"][:].tolist()) == (0.99, [1, 0, 1, 0])
        assert file["time"][:].tolist() == file["issued"][:].tolist() == [time.timestamp() for time in times]
    assert (is_forecast_file(path), is_forecast_file(__file__)) == (True, False)
    back = read_table(path)
    assert (back.index == times).all()
    np.testing.assert_array_equal(back["q0_99"], table["q0.99"])


def test_stations_and_leads_are_dimensions_and_rows_are_numbered(tmp_path):
    days = pd.to_datetime(["2020-01-01", "2020-01-01", "2020-01-02"])
    table = pd.DataFrame({"gauge": ["a", "a", "b"], "time": days, "lead": [1, 2, 1], "q0.9": [1.5, 2.5, 3.5]})
    write_netcdf(table.assign(stage=["red", None, "amber"]), path := tmp_path / "all.nc", station="gauge")
    with xarray.open_dataset(path) as data:
        assert data["q0_9"].dims == ("station", "lead", "time")
        assert data["station_id"].values.tolist() == ["a", "b"]
        assert (data["q0_9"][0, 1, 0], data["q0_9"][1, 0, 1], data["stage"][1, 0, 1]) == (2.5, 3.5, "amber")
    with pytest.raises(EqrnError, match="not told apart"):
        write_netcdf(table.drop(columns="lead"), path)
    write_netcdf(table[["gauge", "q0.9"]], path)
    with xarray.open_dataset(path) as data:
        assert data["q0_9"].values.tolist() == [1.5, 2.5, 3.5]


def test_coordinates_and_units_are_those_of_cf(tmp_path):
    write_netcdf(GAUGES, path := tmp_path / "all.nc", station="gauge", units="m3 s-1")
    with netCDF4.Dataset(path, "a") as file:  # A user may add to it.
        assert (file["lead"].dtype, file["q0_99"].coordinates) == (np.int32, "station_id issued lat lon")
        assert file["issued"].standard_name == "forecast_reference_time"
        assert {name: getattr(own, "units", None) for name, own in file.variables.items()} == {
            **dict.fromkeys(["station_id", "rain"]),
            **dict.fromkeys(["time", "issued"], "seconds since 1970-01-01"),
            **dict.fromkeys(["lead", "probability_stage2", "warning"], "1"),
            **dict.fromkeys(["q0_99", "expected_shortfall_0_99"], "m3 s-1"),
            "lat": "degrees_north",
            "lon": "degrees_east",
        }
    with xarray.open_dataset(path) as data:
        back = data.to_dataframe().dropna(subset="q0_99").reset_index().sort_values("q0_99")
    for ours, theirs in {"gauge": "station_id", "q0.99": "q0_99", "time": "time", "issued": "issued"}.items():
        assert back[theirs].tolist() == GAUGES[ours].tolist()
    np.testing.assert_array_equal(
        back[["lead", "lat", "warning"]].T, [[1, 2, 1], [47.4, 47.4, 46.9], [1, np.nan, 0]]
    )


def test_the_issue_time_is_a_coordinate_of_one_gauge_too(tmp_path):
    write_netcdf(GAUGES[:2], path := tmp_path / "one.nc")
    with xarray.open_dataset(path) as data:
        assert set(data["q0_99"].coords) == {"lead", "time", "issued", "lat", "lon"}
        assert (data["lat"].item(), "units" in data["q0_99"].attrs) == (47.4, False)


@pytest.mark.parametrize("values", [[47.4, 47.5, 46.9], [247e3, 247e3, 199e3], ["north", "north", "46.9"]])
def test_a_column_that_is_only_named_like_a_position_keeps_its_values(tmp_path, values):
    write_netcdf(GAUGES.assign(lat=values), path := tmp_path / "all.nc", station="gauge")
    with xarray.open_dataset(path) as data:
        assert data["lat"].attrs == {"long_name": "lat"}
        assert [data["lat"].values[place] for place in [(1, 0, 0), (1, 1, 0), (0, 0, 1)]] == values


@pytest.mark.parametrize("dtype", ["str", "string", "category", object])
def test_text_of_every_type_is_written(tmp_path, dtype):
    table = pd.DataFrame({"name": pd.Series(["é", "b"], dtype=dtype), "none": None, "never": pd.NaT})
    write_netcdf(table, path := tmp_path / "rows.nc")
    with xarray.open_dataset(path) as data:
        assert (data["name"].values.tolist(), data["none"].values.tolist()) == (["é", "b"], ["", ""])
        assert (data["obs"].dtype, data["never"].isnull().all()) == (np.int32, True)


def run_alone(script, folder):
    """A limit on files and a crash of HDF5 must not reach the process of the other tests."""
    start = """
import errno, os, pandas, resource, xarray
from eqrn.data.writing import is_forecast_file, write_netcdf
table = pandas.DataFrame({"gauge": list(map(str, range(3000))), "time": pandas.Timestamp(0), "q0.9": 1.5})
write_netcdf(table, "out.nc", station="gauge")
"""
    pytest.importorskip("resource")
    result = subprocess.run(
        [sys.executable, "-c", start + script], cwd=folder, capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.split()


def test_a_full_disk_is_named_and_the_earlier_file_is_kept(tmp_path):
    script = """
size = os.path.getsize("out.nc")
for room in (0, 3000, size - 1):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    try:
        write_netcdf(table.rename(columns={"q0.9": "q0.8"}), "out.nc", station="gauge")
    except OSError as error:
        print(errno.errorcode[error.errno])
print(*os.listdir(), *xarray.load_dataset("out.nc"))
"""
    assert run_alone(script, tmp_path) == ["EFBIG", "EFBIG", "EFBIG", "out.nc", "q0_9"]


def test_our_file_is_recognised_while_xarray_has_it_open(tmp_path):
    script = """
data = xarray.open_dataset("out.nc")
for _ in range(3):
    print(is_forecast_file("out.nc"), xarray.open_dataset("out.nc")["station_id"].values[0])
"""
    assert run_alone(script, tmp_path) == ["True", "0"] * 3


def test_a_damaged_file_is_not_taken_for_ours(tmp_path):
    write_netcdf(GAUGES, path := tmp_path / "all.nc", station="gauge")
    whole = path.read_bytes()
    for size in (0, 4, 100, len(whole) // 2):
        path.write_bytes(whole[:size])
        assert not is_forecast_file(path)
