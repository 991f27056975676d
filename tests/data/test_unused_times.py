"""Times in unusual places and forms: they are used, or the reader asks, or it says what it left."""

import numpy as np
import pandas as pd
import pytest

from eqrn import EqrnError, EqrnWarning
from eqrn.data.target import load_recent

DAYS = pd.date_range("2018-12-10", periods=60)
HOURS = pd.date_range("2023-01-13", periods=60, freq="h")
FLOW, OTHER = (np.random.default_rng(0).gamma(2, 5, (2, 60)) + 1).round(2)
DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)


def table(header, *columns, separator=","):
    """Write columns side by side. One that is shorter than the others ends in empty cells."""
    frame = pd.concat([pd.Series(column).astype(str) for column in columns], axis=1)
    return (header and header + "\n") + frame.to_csv(index=False, header=False, sep=separator)


def notes(frame):
    return "\n".join(frame.attrs["notes"])


SECOND_DATES = {
    "other years": DAYS - 900 * DAY,
    "a day later": DAYS + DAY,
    "a day lacking": DAYS.append(DAYS[-1:] + DAY).delete(40),
    "newest first": DAYS[::-1],
    "shorter": DAYS[:25] - 900 * DAY,
}


@pytest.mark.parametrize("second", SECOND_DATES)
@pytest.mark.parametrize("header", ["Date,Ash,Date,Elm", "date_1,Ash,date_2,Elm", "Day,Ash,Datum,Elm"])
def test_a_gauge_alongside_keeps_its_own_dates(read, header, second):
    dates = SECOND_DATES[second]
    content = table(header, DAYS, FLOW, dates, OTHER[: len(dates)])
    with pytest.raises(EqrnError, match="side by side.*data.time=3"):
        read(content)
    for options in ({"time": 3}, {"columns": "Elm"}):
        assert read(content, **options).to_dict() == {"Elm": dict(zip(dates, OTHER, strict=False))}
    assert read(content, time=1).to_dict() == {"Ash": dict(zip(DAYS, FLOW, strict=True))}
    with pytest.warns(EqrnWarning, match="Dated 'Elm' by column"):
        read(content, time=1, columns="Elm")


@pytest.mark.parametrize("rows", [5, 50])
def test_the_first_of_two_gauges_may_be_the_shorter(read, rows):
    content = table("Date,Ash,,Date,Elm", DAYS[:rows], FLOW[:rows], [""], DAYS - 90 * DAY, OTHER)
    assert read(content, time=4)["Elm"].tolist() == OTHER.tolist()
    assert read(content, time=1)["Ash"].tolist() == FLOW[:rows].tolist()


def test_tables_alongside_with_times_in_several_columns(read):
    def parts(days):
        return days.year, days.month, days.day

    def sampled(waits):
        return DAYS[0] + DAY * waits.cumsum().round()

    def clocked(times):
        return times.date, times.time

    for content in (
        table("year,month,day,Ash,year,month,day,Elm", *parts(DAYS), FLOW, *parts(DAYS + DAY), OTHER),
        table("year,Ash,year,Elm", range(1900, 1960), FLOW, range(1950, 2010), OTHER),
        table("date,time,Ash,date,time,Elm", *clocked(HOURS), FLOW, *clocked(HOURS + HOUR / 2), OTHER),
        table("Ash date,Ash,Elm date,Elm", sampled(FLOW), FLOW, sampled(OTHER), OTHER),
        table("", DAYS, FLOW, DAYS - 90 * DAY, OTHER),
    ):
        with pytest.raises(EqrnError, match="side by side"):
            read(content)


def test_gauges_alongside_on_the_same_dates_are_one_table(read):
    assert list(read(table("Date,Ash,Date,Elm", DAYS, FLOW, DAYS, OTHER))) == ["Ash", "Elm"]


@pytest.mark.parametrize(
    ("first", "second", "lead"),
    [("issue_date", "valid_date", 2 * DAY), ("run", "date", DAY / 2), ("made", "for", DAY)],
)
def test_the_reader_asks_which_of_two_times_is_meant(read, first, second, lead):
    for content in (
        table(f"{first},{second},rain", DAYS - lead, DAYS, FLOW),
        table(f"{first},rain,{second}", DAYS - lead, FLOW, DAYS),
    ):
        with pytest.raises(EqrnError, match=f"(?=.*'{first}')(?=.*'{second}').*data.time"):
            read(content)
        assert read(content, time=second).to_dict() == {"rain": dict(zip(DAYS, FLOW, strict=True))}


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("start,end", DAYS, DAYS + DAY),
        ("valid_from,valid_to", DAYS, DAYS + DAY),
        ("date,updated", DAYS, DAYS + 3 * DAY),
        ("time_utc,time_local", HOURS, HOURS + 10 * HOUR),
        ("date,time of peak", DAYS, DAYS + HOUR * (np.arange(60) % 24)),
        ("accident_date,paid_date", DAYS[0] + DAY * FLOW.cumsum().round(), DAYS + DAY * OTHER.round()),
    ],
)
def test_a_second_time_that_is_no_rival_is_named_in_a_note(read, header, first, second):
    frame = read(table(f"{header},flow", first, second, FLOW), columns="flow")
    assert list(frame.index) == list(first)
    assert "'{}', not from '{}'".format(*header.split(",")) in notes(frame)


def test_a_run_that_took_the_first_of_two_times_keeps_it(write):
    path = write(table("valid_date,issue_date,rain", DAYS, DAYS - DAY, FLOW))
    data = load_recent(path, "rain", {"columns": ["rain"]})
    assert (list(data.frame.index), "as the run did" in data.doubts[0]) == (list(DAYS), True)


def test_a_date_outranks_its_parts_and_they_outrank_a_nameless_count(read):
    parts, counts = (DAYS.year, DAYS.month, DAYS.day), (DAYS - 10 * HOUR).as_unit("s").asi8
    for content in (
        table("date,year,month,day,flow", DAYS, [2019] * 60, *parts[1:], FLOW),
        table("t,year,month,day,flow", counts, *parts, FLOW),
    ):
        assert read(content).to_dict() == {"flow": dict(zip(DAYS, FLOW, strict=True))}


def test_a_lone_time_of_issue_is_pointed_out(read):
    assert "holds for a later time" in notes(read(table("issue_date,rain", DAYS, FLOW)))


def test_hours_under_an_unknown_name_are_not_called_stations(read):
    content = table("date,godz,flow", HOURS.date, HOURS.hour, FLOW)
    with pytest.raises(EqrnError, match="'godz'.*may be the time of day"):
        read(content)
    assert list(read(content, time=["date", "godz"]).index) == list(HOURS)


def test_the_time_that_tells_rows_apart_is_named(read):
    content = table("date_debut;date_obs;flow", HOURS.normalize(), HOURS, FLOW, separator=";")
    with pytest.raises(EqrnError, match="'date_obs'.*data.time"):
        read(content)


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("MTU (UTC)", "{:%d/%m/%Y %H:%M:%S} - {:%d/%m/%Y %H:%M:%S}"),
        ('"Time"', '"{:%d.%m.%Y %H:%M} - {:%d.%m.%Y %H:%M}"'),
        ("MTU", "{:%d/%m/%Y %H:%M} (CET) - {:%d/%m/%Y %H:%M} (CET)"),
        ("interval", "{:%FT%H:%M}/{:%FT%H:%M}"),
        ("interval", "{:%FT%H:%M}/PT1H"),
        ("period", "{:%F %H:%M} to {:%H:%M}"),
        ("period", "{:%F %H:%M}-{:%H:%M}"),
        ("date,time", "{:%F,%H:%M} - {:%H:%M}"),
        ("date,time", "{:%F,%H:%M}-{:%H:%M}"),
    ],
)
def test_a_period_is_dated_by_its_start(read, header, pattern):
    cells = [pattern.format(hour, hour + HOUR) for hour in HOURS]
    frame = read(f"{header},Spot Price\n" + "".join(f"{a},{b}\n" for a, b in zip(cells, FLOW, strict=True)))
    assert frame.to_dict() == {"Spot Price": dict(zip(HOURS, FLOW, strict=True))}


@pytest.mark.parametrize("order", ["ymd", "dmy", "mdy"])
def test_parts_of_a_date_are_known_by_their_values(read, order):
    parts = {"y": ("vuosi", DAYS.year), "m": ("kk", DAYS.month), "d": ("pv", DAYS.day)}
    header, columns = zip(*(parts[part] for part in order), strict=True)
    frame = read(table(",".join([*header, "flow"]), *columns, FLOW))
    assert frame.to_dict() == {"flow": dict(zip(DAYS, FLOW, strict=True))}


def test_a_count_after_the_month_is_no_day_and_a_water_year_is_no_year(read):
    months = pd.date_range("2001-01-01", periods=60, freq="MS")
    frame = read(table("vuosi,kk,wet,rain", months.year, months.month, np.arange(60) % 17 + 1, FLOW))
    assert (list(frame.index), list(frame)) == (list(months), ["wet", "rain"])
    frame = read(table("HJ,month,day,flow", [2019] * 60, DAYS.month, DAYS.day, FLOW))
    assert "Read the rows as independent" in notes(frame)


@pytest.mark.parametrize("ticks", [1, 10**3, 10**6, 10**9, np.repeat([10**3, 10**6], 30)])
@pytest.mark.parametrize("options", [{}, {"time": 1, "date_format": "unix"}])
def test_unix_time_in_any_unit_needs_no_name(read, ticks, options):
    opens = HOURS.as_unit("s").asi8 * ticks
    frame = read(table("", opens, FLOW, opens + 3600 * ticks - 1, OTHER), **options)
    assert (list(frame.index), list(frame)) == (list(HOURS.tz_localize("UTC")), ["#1", "#3"])


@pytest.mark.parametrize(
    "column",
    [
        1_600_000_000 + np.arange(60) * 7,
        DAYS.strftime("%F at noon"),
        pd.date_range("2020-01-06", periods=60, freq="7D").strftime("%G-W%V"),
        1990 + np.arange(60) / 4,
        DAYS.day,
    ],
)
def test_what_looks_like_a_time_and_is_not_used_gets_a_note(read, column):
    content = table("when,flow", column, FLOW)
    assert "without a time from 'when'" in notes(read(content))
    assert "independent" not in notes(read(content, time=False))


def test_a_start_and_a_step_above_the_values(read):
    values = "".join(f"{value}\n" for value in FLOW)
    with pytest.raises(EqrnError, match="Raven time series"):
        read(f"# Ash\n:Data PRECIP mm/d\n2004-10-01 00:00:00 1.0 60\n{values}:EndData\n")
    assert "the only time is above them" in notes(read(f"# start 2004-10-01, daily\nflow\n{values}"))


@pytest.mark.parametrize("hours", [range(9, 15), range(6)])
def test_a_clock_of_six_digits(read, hours):
    times = pd.DatetimeIndex([day + hour * HOUR for day in DAYS[:10] for hour in hours])
    clock = times.strftime("%H%M%S").astype(int)
    frame = read(table("<DATE>,<TIME>,<CLOSE>", times.strftime("%Y%m%d"), clock, FLOW))
    assert frame.to_dict() == {"<CLOSE>": dict(zip(times, FLOW, strict=True))}


MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
YEAR = pd.date_range("2001-01-01", "2001-12-31")


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        (f"Year,Day,{MONTHS}", [np.repeat([2001, 2002], 31), np.tile(range(1, 32), 2)]),
        ("Tag,Jan,Feb,Mrz,Apr,Mai,Jun,Jul,Aug,Sep,Okt,Nov,Dez", [range(1, 32)]),
        ("Day," + ",".join(map(str, range(1, 13))), [range(1, 32)]),
        ("Day,2013,2014,2015", [range(1, 366)]),
        ("Month,Day,2013,2014,2015", [YEAR.month, YEAR.day]),
        ("Date,2013,2014,2015", [YEAR.strftime("%b-%d")]),
        ("Date,2013,2014,2015", [YEAR.strftime("%d-%b")]),
    ],
)
def test_a_calendar_of_values_is_refused_by_name(read, header, keys):
    values = [np.resize(FLOW, len(keys[0]))] * (header.count(",") + 1 - len(keys))
    with pytest.raises(EqrnError, match="named for times.*melt"):
        read(table(header, *keys, *values))


def test_a_column_for_each_month_of_annual_rows_gets_a_note(read):
    frame = read(table(f"Year,{MONTHS}", range(1950, 2010), *[FLOW] * 12))
    assert (frame.shape, "'Jan' to 'Dec' are named for times" in notes(frame)) == ((60, 12), True)


def test_ten_day_periods_are_named_with_the_remedy(read):
    days = pd.date_range("2000-01-01", "2001-08-31")
    content = table("date,flow", days[days.day.isin([1, 11, 21])], FLOW)
    with pytest.warns(EqrnWarning, match="ten-day periods.*data.resample=1MS"):
        assert read(content)["flow"].tolist() == FLOW.tolist()
    np.testing.assert_allclose(read(content, resample="1MS")["flow"], FLOW.reshape(-1, 3).mean(axis=1))
