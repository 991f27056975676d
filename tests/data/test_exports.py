"""Exports of loggers, databases and spreadsheets: the time of day, placeholders, and tables with two keys."""

import numpy as np
import pandas as pd
import pytest

from eqrn import EqrnError, EqrnWarning

HOURS = pd.date_range("2021-03-13 10:00", periods=40, freq="h")
DAYS = pd.date_range("2021-03-13", periods=40)
LEVEL = np.round(1 + np.random.default_rng(0).gamma(2, 0.3, 40), 3)


def table(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize("rows", [8, 40])
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("Date,Time,AM/PM", "%m/%d/%Y,%I:%M,%p"),
        ("Date,Hour,Half", "%F,%I,%p"),
        ("Date,Time", "%F 00:00:00,1899-12-30 %T"),
        ("Date,Time", "%F,1899-12-31T%TZ"),
        ("Date,Time", "%m/%d/%Y,12/30/1899 %I:%M:%S %p"),
        ("Date and time", "%T %d/%m/%Y"),
        ("Date and time", "%H:%M_%d/%m/%Y"),
        ("When", "%I:%M %p %d %b %Y"),
    ],
)
def test_forms_of_the_time_of_day(read, header, pattern, named, rows):
    text = table(f"{header},level", HOURS.strftime(pattern)[:rows], LEVEL[:rows])
    frame = read(text, time=header.split(",") if named else None)
    assert list(frame) == ["level"]
    assert frame.index.tz_localize(None).tolist() == HOURS[:rows].tolist()
    assert frame["level"].tolist() == LEVEL[:rows].tolist()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            table("Date,Time,level", HOURS.date, (HOURS.hour / 24).round(4), LEVEL),
            {"time": ["Date", "Time"]},
            "fraction of a day",
        ),
        (
            table(
                "Date,Time,level", [t.date() if t.hour in (0, 10) else "" for t in HOURS], HOURS.time, LEVEL
            ),
            {},
            "line 3 has the time of day '11:00:00', but no date",
        ),
        (table("Date and time,level", HOURS.strftime("%Hh on %j"), LEVEL), {}, "not a known form of date"),
        (table("Date,Ash,,Date,Elm", DAYS, LEVEL, [""] * 40, DAYS, LEVEL), {"time": 3}, "3, which is empty"),
    ],
    ids=["fractions", "date once a day", "unknown form", "spacer column"],
)
def test_unread_times_name_their_cause(read, text, options, message):
    with pytest.raises(EqrnError, match=message):
        read(text, **options)


@pytest.mark.parametrize(("column", "choice"), [("site", "Ash"), ("variable", "flow")])
def test_stations_and_quantities_in_one_table_are_not_advised_in_a_circle(read, column, choice):
    keys = [f"{site},{what}" for site in ("Ash", "Elm") for what in ("flow", "level") for _ in DAYS]
    text = table("site,variable,date,value", keys, list(DAYS) * 4, np.tile(LEVEL, 4))
    with pytest.raises(EqrnError, match=f"already '{column}'. Give each quantity a column of its own"):
        read(text, station=column, station_id=choice)


@pytest.mark.parametrize("code", [-7999, -6999, 6999, 7999])
def test_codes_of_loggers(read, code):
    assert read(table("date,level", DAYS, [code, *LEVEL[1:]]))["level"].isna().sum() == 1
    large = [code, *(LEVEL[1:] * code / 2).round()]
    assert read(table("date,flow", DAYS, large))["flow"].iloc[0] == code


def test_an_unknown_code_that_occurs_once_gets_a_note(read):
    frame = read(table("date,level", DAYS, [-5555, *LEVEL[1:]]))
    assert "kept -5555 as real" in frame.attrs["notes"][0]


@pytest.mark.parametrize("word", ["T", "Tr", "trace"])
def test_a_trace_of_precipitation_is_zero(read, word):
    cells = [word] * 30 + LEVEL[30:].tolist()
    for name in ("Precip (in)", "snowfall"):
        assert read(table(f"date,{name}", DAYS, cells))[name].tolist()[:30] == [0] * 30
    assert read(table("date,rain", DAYS, cells), missing=[word])["rain"].isna().sum() == 30
    assert read(table("date,flow", DAYS, [word, *LEVEL[1:]]))["flow"].isna().sum() == 1


def flagged(value, bad, good, header="date,flow,Quality"):
    return table(header, DAYS, [value] * 4 + LEVEL[4:].tolist(), [bad] * 4 + [good] * 36)


def test_a_zero_that_is_flagged_as_missing_is_missing(read):
    text = flagged(0, "Missing", "Good")
    assert read(text)["flow"].isna().sum() == 4
    assert read(text, columns=["flow"])["flow"].isna().sum() == 4
    assert read(text, exclude=["Quality"])["flow"].notna().all()
    assert read(flagged(0, "Missing", "Oak", "date,flow,tree"))["flow"].notna().all()
    assert read(flagged(0, "Dry", "Good"))["flow"].notna().all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (flagged(2.5, "No data", "Good"), "4 values flagged 'No data'"),
        (flagged(0, 255, 1), "'Quality' is 255"),
    ],
    ids=["estimates", "numeric code"],
)
def test_a_doubtful_placeholder_is_kept_with_a_warning(read, text, message):
    with pytest.warns(EqrnWarning, match=message):
        assert read(text)["flow"].notna().all()
    assert not any("Column" in note for note in read(text, exclude=["Quality"]).attrs["notes"])
