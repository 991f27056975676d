"""Resampling, filling, joining and long tables."""

import numpy as np
import pandas as pd
import pytest

from eqrn import EqrnError, read_table


def series(times, **columns):
    return pd.DataFrame(columns, pd.DatetimeIndex(times, name="date")).to_csv()


HOURS = pd.date_range("2020-01-01", periods=72, freq="h")
RAMP = np.arange(72) / 2


def test_resampling_by_column(read):
    content = series(HOURS, flow=RAMP, rain=RAMP % 2, temp=RAMP)
    frame = read(content, resample="1D", aggregate={"Flow": "max", "rain": "sum"})
    assert frame.to_dict("list") == {
        "flow": [11.5, 23.5, 35.5],
        "rain": [18] * 3,
        "temp": [5.75, 17.75, 29.75],
    }
    assert list(frame.index) == list(HOURS[::24])


@pytest.mark.parametrize(("step", "rule"), [("6h", "6h"), ("1W", "W-MON"), ("1MS", "MS")])
def test_resampling_agrees_with_pandas(read, step, rule):
    times = pd.date_range("2021-02-01", periods=28 * 24, freq="h")
    values = pd.Series(np.random.default_rng(0).gamma(2, size=len(times)), times)
    expected = values.resample(rule, closed="left", label="left").mean()
    frame = read(series(times, flow=values), resample=step)
    assert list(frame.index) == list(expected.index)
    np.testing.assert_allclose(frame["flow"], expected)


def test_a_step_that_was_hardly_observed_is_missing(read):
    content = series(HOURS.delete(range(30, 44)), flow=np.delete(RAMP, range(30, 44)))
    assert read(content, resample="1D")["flow"].isna().tolist() == [False, True, False]
    assert read(content, resample="1D", coverage=0.4)["flow"].notna().all()


def test_a_logger_that_changed_its_step_keeps_its_early_days(read):
    times = HOURS.append(pd.date_range("2020-01-04", periods=4 * 96, freq="15min"))
    assert read(series(times, flow=np.arange(len(times)) / 2), resample="1D")["flow"].count() == 7


def test_local_days_have_23_or_25_hours(read):
    times = pd.date_range("2020-10-24", periods=49, freq="h", tz="Europe/Zurich")
    frame = read(series(times, rain=[0.5] * 49), resample="1D", aggregate="sum", timezone="Europe/Zurich")
    assert frame["rain"].tolist() == [12, 12.5]


def test_resampling_cannot_shorten_the_step(read):
    with pytest.raises(EqrnError, match="rows are 1 hour apart"):
        read(series(HOURS, flow=RAMP), resample="15min")


@pytest.mark.parametrize("step", ["h", "D", "MS", "ME"])
def test_gaps_are_filled_from_the_past_only(read, step):
    times = pd.date_range("2020-01-31", periods=14, freq=step)
    values = pd.Series([np.nan, 1.5, np.nan, 3, 4, 0, 6, 7, np.nan, 0, 0, 0, 12, 13], times)
    filled = read(series(times[values != 0], flow=values[values != 0]), fill_gaps=2)["flow"].reindex(times)
    np.testing.assert_array_equal(filled, [np.nan, 1.5, 1.5, 3, 4, 4, 6, 7, 7, 7, np.nan, np.nan, 12, 13])


def test_weekends_of_a_market_are_no_gaps(read):
    days = pd.bdate_range("2020-01-06", periods=30)
    assert list(read(series(days, price=np.arange(30) / 2), fill_gaps=3).index) == list(days)


def test_rows_that_complete_each_other_are_merged(read):
    frame = read("date,a,b\n2020-01-01,1.5,\n2020-01-01,,2.5\n2020-01-02,3,4\n")
    assert frame.to_numpy().tolist() == [[1.5, 2.5], [3, 4]]


def test_a_joined_file_has_its_own_dialect_and_keeps_later_rows(read, write):
    rain = write(
        "Datum;rain;flow\n12.01.2020 09:00;9;9\n"
        "13.01.2020 09:00;0,5;7\n15.01.2020 09:00;-999;8\n16.01.2020 09:00;2;9\n",
        "rain.csv",
    )
    frame = read("date,flow\n2020-01-13,1.5\n2020-01-14,2.5\n2020-01-15,3.5\n", join=rain)
    assert list(frame) == ["flow", "rain", "flow (2)"]
    assert list(frame.index) == list(pd.date_range("2020-01-13", periods=4))
    np.testing.assert_array_equal(
        frame, [[1.5, 0.5, 7], [2.5, np.nan, np.nan], [3.5, np.nan, 8], [np.nan, 2, 9]]
    )
    assert "rain.csv: Column 'rain': read -999 as missing" in "\n".join(frame.attrs["notes"])


def test_files_of_different_steps_are_joined_after_resampling(read, write):
    rain, daily = write(series(HOURS, rain=RAMP % 2), "rain.csv"), series(HOURS[::24], flow=[1.5, 2.5, 3.5])
    with pytest.raises(EqrnError, match="rain.csv: its rows are 1 hour apart.*data.resample"):
        read(daily, join=rain)
    frame = read(daily, join=rain, resample="1D", aggregate={"rain": "sum"})
    assert frame.to_dict("list") == {"flow": [1.5, 2.5, 3.5], "rain": [18] * 3}


def test_files_in_different_zones_are_joined_on_the_instant(read, write):
    hours = HOURS.tz_localize("UTC")
    other = write(series(hours.tz_convert("Asia/Tokyo"), rain=RAMP), "rain.csv")
    frame = read(series(hours, flow=RAMP), join=other)
    assert frame["flow"].equals(frame["rain"])


def test_files_without_a_common_time_are_refused(read, write):
    other = write(series(HOURS + pd.Timedelta(days=400), rain=RAMP), "rain.csv")
    with pytest.raises(EqrnError, match="no time in common"):
        read(series(HOURS, flow=RAMP), join=other)


def test_long_tables(write):
    days = HOURS[::24].repeat(2)
    path = write(series(days, gauge=["007", "012"] * 3, flow=RAMP[:6]))
    with pytest.raises(EqrnError, match="'gauge'.*--station"):
        read_table(path)
    with pytest.raises(EqrnError, match="2 stations.*data.station_id"):
        read_table(path, station="gauge")
    rain = write(series(days, gauge=["012", "007"] * 3, rain=RAMP[:6]), "rain.csv")
    frame = read_table(path, station="Gauge", station_id=12, join=rain)
    assert frame.to_dict("list") == {"flow": [0.5, 1.5, 2.5], "rain": [0, 1, 2]}


def test_prices_become_returns_from_close_to_close(read):
    frame = read(series(HOURS, price=RAMP + 1), resample="1D", log_returns=True)
    np.testing.assert_allclose(frame["price"], np.log([24.5 / 12.5, 36.5 / 24.5]))
