"""Layouts that are easily misread, each in several made-up forms."""

import datetime

import numpy as np
import pandas as pd
import pytest

from eqrn import EqrnError, EqrnWarning, read_table

DAYS = pd.date_range("1990-09-20", periods=45)
FLOW = (np.random.default_rng(0).gamma(2, 5, 45) + 1).round(3)


def rows(pattern, days=DAYS, flow=FLOW):
    return "".join(pattern.format(day, value) + "\n" for day, value in zip(days, flow, strict=True))


PEAKS = rows("{:%d %b %Y},{:9.3f},     .527")
ABOVE_OR_AROUND = {
    "title": "Peaks\n" + PEAKS,
    "title with a number": "Peaks\nGauge 123\n" + rows("{:%d %b %Y}, {:.3f}"),
    "title over compact dates": "Flow\n" + rows("{:%Y%m%d},{:.3f}"),
    "sections": "[GAUGE]\n123\n[END]\n[Notes]\nYear Kind,Flood Year,Sep\n[END]\n[Peaks]\n"
    + PEAKS
    + "[END]\n",
    "sections after the rows": f"[Values]\n{PEAKS}[Gaps]\n01 Jan 1980,05 Jan 1980\n[Rejected]\n1971,1971\n",
    "sections that go on": "[Autumn]\n" + PEAKS.replace("01 Nov", "[November]\n01 Nov"),
    "keys in comments": "#SITE Ash\n#MADE 20200105/0930\n#KIND flow\n" + rows("{:%Y%m%d}/0000 {}"),
    "keys and values": "Station,Ash\nUnit,m3/s\n" + rows("{:%Y-%m-%d},{}"),
    "triples": "series,step,Day\nseries,statistic,Mean\n" + rows("{:%Y-%m-%d},{}"),
    "touching dates": rows("{0.year}{0.month:2}{0.day:2}{1:10.4f}"),
    "keys with equals signs": "site=Ash,unit=m3/s\n" + rows("{:%Y-%m-%d},{}"),
    "sections without brackets": "REJECTED\n1971,1971\nEND\nVALUES\n" + PEAKS + "END\n",
    "a comma in the date": "Daily flow report\n" + rows("{:%b %d, %Y},{}"),
    "a station touches the date": rows("07197000{0.year}{0.month:2}{0.day:2}{1:10.4f}"),
    "a code touches a compact date": rows("ASH01{:%Y%m%d}{:8.3f}"),
    "touching codes": "".join(
        f"{day:%Y %m %d}{value:8.3f}{-999 if day.day % 5 else 1.5:8.3f}\n"
        for day, value in zip(DAYS, FLOW, strict=True)
    ),
}


@pytest.mark.parametrize("form", ABOVE_OR_AROUND)
def test_the_dates_and_values_survive_and_no_header_is_made_up(read, form):
    frame = read(ABOVE_OR_AROUND[form])
    assert (list(frame.index), frame["#1"].tolist()) == (list(DAYS), FLOW.tolist())


def test_years_under_a_title_are_no_whole_part_of_a_number(read):
    frame = read("Peaks\n" + "".join(f"{1970 + n},{100 + 7 * n}\n" for n in range(12)))
    assert (frame.index[0].year, frame["#1"].iloc[-1]) == (1970, 177)


def test_a_month_that_touches_its_year_in_every_row(read):
    assert list(read(rows("{0.year}{0.month:2}{0.day:2}{1:10.4f}", DAYS[11:], FLOW[11:])).index) == list(
        DAYS[11:]
    )


def test_touching_hours_are_read_and_other_touching_fields_are_named(read):
    hours = pd.date_range("1990-10-09", periods=45, freq="h")
    assert list(read(rows("{0.year}{0.month:2}{0.day:2}{0.hour:2}{1:10.4f}", hours)).index) == list(hours)
    with pytest.raises(EqrnError, match="fixed width"):
        read(rows("{0:%y}{0.month:2}{0.day:2}{1:10.4f}"))


def test_numbered_rows_under_a_title_are_no_decimals(read):
    assert read("Peaks\n" + rows("{},{}", range(1, 46), range(500, 590, 2))).iloc[-1].tolist() == [588]


def test_a_full_width_point_is_a_point(read):
    assert read("date,loss\n2010-01-01,１．２４２\n2010-01-02,1.710\n")["loss"].tolist() == [1.242, 1.71]


def test_a_name_that_is_nearly_a_date_pattern_is_judged_at_once(read):
    assert read(f"[{'y' * 70}x]\n[Peaks]\n{'y' * 38}x,flow\n" + rows("{:%F},{}"))["flow"].count() == 45


def test_a_section_is_chosen_like_a_sheet(read):
    content = "[Flow]\n" + PEAKS + "[Stage]\n" + rows("{:%d %b %Y},{:.3f},1.5", flow=FLOW + 1)
    with pytest.raises(EqrnError, match="two values"):
        read(content)
    np.testing.assert_allclose(read(content, sheet="stage")["#1"], FLOW + 1)


def test_ghcn_daily(read):
    def month(stamp, element, values):
        return f"XX000000001{stamp}{element}" + "".join(f"{value:5}  7" for value in values) + "\n"

    content = month(199002, "PRCP", [*range(28), *[-9999] * 3]) + month(
        199002, "TMAX", [-5] * 27 + [-9999] * 4
    )
    frame = read(content + month(199003, "PRCP", [-9999, *range(30)]).replace("   29  7", "   29 X7"))
    assert (frame["PRCP"].count(), frame["PRCP"]["1990-03-31"], frame["TMAX"].sum()) == (58, 29, -135)
    assert "failed NOAA's quality checks" in "".join(frame.attrs["notes"])


@pytest.mark.parametrize("separator", [",", " "])
def test_a_month_in_a_row_is_refused_by_name(read, separator):
    lines = [["year", "month", *(f"d{day}" for day in range(1, 32))]]
    for first in pd.date_range("2001-01-01", periods=12, freq="MS"):
        lines.append([2001, first.month, *FLOW[: first.days_in_month]])
    with pytest.raises(EqrnError, match="(?i)one month a"):
        read("".join(separator.join(map(str, line)) + "\n" for line in lines))


def test_a_dry_stream_has_no_flow_and_no_stage(read):
    content = "date,1_00060_00003,2_00065_00003\n2020-01-01,ZFL,1.5\n2020-01-02,Dry,Dry\n2020-01-03,2.5,2\n"
    np.testing.assert_array_equal(read(content), [[0, 1.5], [0, np.nan], [2.5, 2]])
    assert read(content, missing="Dry").iloc[:, 0].count() == 2
    assert read("date,flow\n2020-01-01,Dry\n2020-01-02,Dry\n")["flow"].tolist() == [0, 0]
    assert read("soil,paid\nDry,1.5\nWet,2\nDry,3\n")["soil"].tolist() == ["Dry", "Wet", "Dry"]


def test_a_flag_may_say_that_an_empty_flow_is_dry(read):
    content = "date,flow,flow_cd\n2020-01-01,,P Dry\n2020-01-02,,P:ZFL\n2020-01-03,,P Ice\n2020-01-04,2.5,P\n"
    np.testing.assert_array_equal(read(content)["flow"], [0, 0, np.nan, 2.5])
    assert read("date,Ash Creek,level\n2020-01-01,Dry,Dry\n2020-01-02,1.5,2\n").count().tolist() == [2, 1]


def test_a_short_name_is_a_part_of_the_date_only_if_its_values_are(read):
    frame = pd.DataFrame(
        {"HR": np.arange(45) + 50, "DD": np.arange(45) % 36, "MM": DAYS.month, "x": FLOW}, DAYS
    )
    assert list(read(frame.to_csv())) == ["HR", "DD", "x"]
    assert list(read("year,month,DD,day,x\n" + rows("{0:%Y,%m},27,{0.day},{1}")).index) == list(DAYS)


@pytest.mark.parametrize(
    "name", ["IDpol", "PolicyID", "policy", "PolNum", "CASENUM", "IDcontrat", "contract_ref", "Kundennummer"]
)
def test_policy_numbers_are_no_covariates(read, name):
    numbers = np.random.default_rng(0).choice(10**6, (2, 45))
    frame = pd.DataFrame(
        {name: numbers[0], "policy_limit": numbers[1], "driver_no": numbers[0] % 3, "paid": FLOW}
    )
    assert list(read(frame.to_csv(index=False))) == ["policy_limit", "driver_no", "paid"]


def test_spellings_of_a_category_are_one(read):
    labels = ["North East", "North East", "NORTH-EAST", "Zürich", "Zürich", "zurich.", "a", "A", "1-2", "12"]
    content = "region,paid\n" + "".join(f"{label},1.5\n" for label in labels)
    assert read(content)["region"].tolist() == ["North East"] * 3 + ["Zürich"] * 3 + labels[6:]
    assert "kept 'A', 'a' apart" in str(read(content).attrs["notes"])
    assert read(content, categories="region")["region"].tolist() == labels


@pytest.mark.parametrize("unread", ["empty", "absent", "zero"])
def test_a_total_of_several_days_is_not_one_days_rain(read, unread):
    frame = pd.DataFrame({"rain": FLOW, "Period (days)": 1.0}, DAYS)
    frame.iloc[10:13] = [0 if unread == "zero" else np.nan, np.nan]
    frame.iloc[13] = [150, 4]
    content = (frame.dropna() if unread == "absent" else frame).to_csv()
    with pytest.warns(EqrnWarning, match="1 total over several days, up to 150"):
        assert read(content, columns="rain")["rain"].max() == FLOW.max()
    assert read(content, exclude="period")["rain"].max() == 150


@pytest.mark.parametrize(
    ("name", "usual", "unread", "total"),
    [("DAPR", "", "", 2), ("duration_h", 24, "", 48), ("flag", "", "C", "A")],
)
def test_other_marks_of_a_total(read, name, usual, unread, total):
    frame = pd.DataFrame({"precip": FLOW, name: pd.Series(usual, DAYS, object)}, DAYS)
    frame.iloc[12:14] = [[0, unread], [150, total]]
    with pytest.warns(EqrnWarning, match="up to 150"):
        assert read(frame.to_csv())["precip"].max() == FLOW.max()


def test_days_since_the_last_rain_are_no_length_of_a_total(read):
    frame = pd.DataFrame({"rain": np.tile([0, 0, 7.5], 15), "dry days": np.tile([1, 2, 3], 15)}, DAYS)
    assert read(frame.to_csv())["rain"].sum() == 112.5


def test_peaks_with_an_unknown_day_are_kept(read):
    frame = read("peak_dt,peak_va\n1889-00-00,9770\n1936-03-00,11600\n1973-04-02,11330\n")
    assert list(frame.index.strftime("%F")) == ["1889-01-01", "1936-03-01", "1973-04-02"]


@pytest.mark.parametrize("label", ["{1}", "{0}/{1}", "{0}-{2:02}"])
def test_annual_values_by_water_year(read, label):
    labels = [label.format(year - 1, year, year % 100) for year in range(1960, 2005)]
    assert list(read("Water year,peak\n" + rows("{},{}", labels)).index.year) == list(range(1960, 2005))


def test_a_peak_may_lack_its_time_of_day(read):
    frame = read("date,time,peak\n1971-08-09,,9.5\n1972-05-25,05:30,11.5\n")
    assert list(frame.index.strftime("%F %H")) == ["1971-08-09 00", "1972-05-25 05"]


@pytest.mark.parametrize(
    ("time", "hour"), [("date", 0), (["clock", "date"], 12), (["day", "month", "year"], 0), ([3, 2, 1], 0)]
)
def test_the_time_is_taken_as_given(read, time, hour):
    frame = read("day,month,year,date,clock,x\n" + rows("{0:%d,%m,%Y,%F},12:00,{1}"), time=time)
    assert (list(frame.index), list(frame)) == (list(DAYS + pd.Timedelta(hours=hour)), ["x"])


@pytest.mark.parametrize("time", [[2, 3, 4], None])
def test_a_stage_after_the_day_is_no_clock(read, time):
    content = "".join(f"{site},{day:%Y,%m,%d},{160 + day.day},1.{site}\n" for site in (7, 8) for day in DAYS)
    with pytest.raises(EqrnError, match="'#1' tells the rows apart, as 2 stations"):
        read(content, time=time)
    assert read(content, time=time, station="#1", station_id=8).iloc[0].tolist() == [180, 1.8]


@pytest.mark.parametrize("midnight", [datetime.timedelta(days=1), datetime.datetime(1900, 1, 1), "24:00:00"])
def test_a_spreadsheets_24_00(tmp_path, midnight):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["date", "time", "flow"])
    for clock in (datetime.time(22), datetime.time(22, 59, 59, 999_000), midnight):
        book.active.append([datetime.date(2020, 1, 13), clock, 1.5])
    book.save(path := tmp_path / "book.xlsx")
    assert list(read_table(path).index) == list(pd.date_range("2020-01-13 22:00", periods=3, freq="h"))


@pytest.mark.parametrize(
    "pattern", ["date,x\n{:04}-{:02}-{:02}", "date,x\n{2}/{1}/{0:04}", "year,month,day,x\n{},{},{}"]
)
def test_a_360_day_calendar_keeps_every_value_in_its_year(read, pattern):
    header, row = pattern.split("\n")
    dates = [(year, month, day) for year in (1999, 2000) for month in range(1, 13) for day in range(1, 31)]
    frame = read("\n".join([header, *(f"{row.format(*date)},{n}.5" for n, date in enumerate(dates))]))
    assert frame["x"].tolist() == [n + 0.5 for n in range(720)]
    assert frame.index.year.value_counts().tolist() == [360, 360]


def test_other_calendars_of_models(read):
    assert read("date,x\n0001-01-01,1.5\n0001-01-02,2.5\n").index[0].year == 1
    assert read("time,x\n850-01-01,1.5\n850-01-02,2.5\n").index[0].year == 850
    unpadded = read("time,x\n" + rows("1-{:%m-%d},{}"))
    assert list(unpadded.index.strftime("%m-%d")) == list(DAYS.strftime("%m-%d"))
    months = "".join(f"{year},{month},1.5\n" for year in range(1, 121) for month in range(1, 13))
    assert str(read("year,month,x\n" + months).index[-1].isoformat())[:7] == "0120-12"
    with pytest.raises(EqrnError, match="all-leap"):
        read("date,x\n2001-02-29,1.5\n2001-03-31,1\n2002-02-29,2.5\n")


@pytest.mark.parametrize("a_day", [0.1, 0.5, 5])
def test_dated_claims_are_independent_rows_with_their_years(read, a_day):
    random = np.random.default_rng(1)
    days = pd.date_range("2010-01-01", periods=1096).repeat(random.poisson(a_day, 1096))
    frame = read(rows("{:%Y-%m-%d},{}", days, random.pareto(2, len(days)).round(4)))
    assert (len(frame), frame.attrs["years"]) == (len(days), pytest.approx(3, abs=0.1))


@pytest.mark.parametrize("step", ["D", "MS"])
def test_claims_need_not_come_at_random_but_markets_are_no_claims(read, step):
    times = pd.date_range("2010-01-01", "2011-12-31", freq=step).repeat(3)
    amounts = np.arange(len(times)) + 0.5
    assert read("date,loss\n" + rows("{:%F},{}", times, amounts)).attrs["years"] == pytest.approx(2, abs=0.01)
    with pytest.raises(EqrnError, match="two values"):
        read("date,loss\n" + rows("{:%F},{}", times, amounts - 9))


@pytest.mark.parametrize("days", [DAYS.append(DAYS[20:]), pd.bdate_range("2020-01-01", periods=45).repeat(5)])
def test_a_series_with_rival_values_is_no_list_of_claims(read, days):
    with pytest.raises(EqrnError, match="two values"):
        read(rows("{:%Y-%m-%d},{}", days, np.arange(len(days)) + 0.5))


def test_the_dates_of_claims_are_no_covariate(read):
    days = np.sort(np.random.default_rng(0).integers(40_000, 40_090, 45))
    assert list(read("date,paid\n" + rows("{},{}", days))) == ["paid"]


@pytest.mark.parametrize("rain", [[0, 0, 0, 1.25, 0.5], [0, 0, 0, 3, 0], [0, 0, 2, 1, 0]])
@pytest.mark.parametrize("flow", [FLOW, np.tile([0, 0, 0, 9.5, 2.5], 9)])
def test_accumulated_rain_is_no_length_of_the_flow_beside_it(read, flow, rain):
    frame = pd.DataFrame({"flow": flow, "precip_accum": np.tile(rain, 9)}, DAYS)
    np.testing.assert_array_equal(read(frame.to_csv()), frame)


def test_a_duration_is_no_length_of_a_total(read):
    storms = pd.DataFrame(
        {"rain": FLOW, "duration_days": np.tile([1, 1, 3], 15)}, DAYS[0] + 9 * (DAYS - DAYS[0])
    )
    showers = pd.DataFrame({"rain": [0, 0, 0, 0, 7.5] * 9, "duration": [*[np.nan] * 4, 3] * 9}, DAYS)
    for frame in (storms, showers):
        np.testing.assert_array_equal(read(frame.to_csv(), columns=list(frame)), frame)


def two_quantities(name, first, second):
    values = np.concatenate([FLOW[:20] + 30, FLOW[20:] / 50]).round(3)
    return pd.DataFrame({name: [first] * 20 + [second] * 25, "Value": values}, DAYS).to_csv(
        index_label="Date"
    )


@pytest.mark.parametrize(
    "labels",
    [
        ("PARAM", 1, 2),
        ("Type", "Discharge", "Stage"),
        ("Parameter", "flow", "level"),
        ("grandeur_hydro", "Q", "H"),
        ("Unit", "cfs", "ft"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"columns": "Value"}])
def test_flows_and_then_levels_are_not_one_series(read, labels, options):
    content, (name, first, _) = two_quantities(*labels), labels
    with pytest.raises(EqrnError, match=f"'{name}' tells 2 quantities apart"):
        read(content, **options)
    np.testing.assert_allclose(read(content, station=name, station_id=first)["Value"], FLOW[:20] + 30)
    assert len(read(content, exclude=name)) == 45


def test_a_label_under_which_the_values_jump_is_warned_of_whatever_its_name(read):
    with pytest.warns(EqrnWarning, match="'what' changes just where 'Value' jumps"):
        read(two_quantities("what", "first", "second"))
    growth = pd.DataFrame({"era": [0] * 20 + [1] * 25, "price": 1.3 ** np.arange(45)}, DAYS)
    assert list(read(growth.to_csv())) == ["era", "price"]


def test_two_stations_are_warned_of_though_their_column_is_not_read(read):
    with pytest.warns(EqrnWarning, match="'site_no' names 2 stations"):
        read(two_quantities("site_no", 101, 102), columns="Value")


def test_station_numbers_may_name_the_columns(read, write):
    content = "gauge_id,7001,7002\n" + rows("{0:%F},{1},{1}")
    assert list(read(content)) == ["7001", "7002"]
    assert list(read(content, columns=["#2"])) == ["#2"]  # as a run may have stored them
    joined = read("date,flow\n" + rows("{:%F},{}"), join=write(content, "other.csv"), columns=["flow", "#2"])
    assert list(joined) == ["flow", "#2"]


@pytest.mark.parametrize("name", ["State of value", "Value state", "State"])
def test_a_state_of_the_value_is_a_flag(read, name):
    assert list(read(pd.DataFrame({"level": FLOW, name: [40, 40, 255] * 15}, DAYS).to_csv())) == ["level"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("point", ["<p>\n<t>{:%F}</t>\n<v>{}</v>\n</p>", '<event date="{:%F}" value="{}"/>'])
def test_xml_needs_no_declaration_to_be_named(write, point, encoding):
    with pytest.raises(EqrnError, match="XML, not a table"):
        read_table(write(f"<series>\n{rows(point)}</series>\n", encoding=encoding))
    assert read_table(write(f"<pre>\ndate,flow\n{rows('{:%F},{}')}</pre>\n"))["flow"].count() == 45
