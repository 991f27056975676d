import json

import numpy as np
import pandas as pd
import pytest

from eqrn import EqrnError
from eqrn.data.target import load_input, load_recent, load_stations

DAYS = pd.date_range("2020-01-01", periods=400, name="date")


def river(**columns):
    random = np.random.default_rng(0)
    values = {"Flow (m3/s)": random.gamma(2, 200, 400).round(1), "rain": random.gamma(1, 3, 400).round(2)}
    return pd.DataFrame(values | columns, DAYS)


@pytest.fixture
def save(tmp_path):
    def save(content, name="river.csv", **dialect):
        path = tmp_path / name
        path.write_text(content if isinstance(content, str) else content.to_csv(**dialect), encoding="utf-8")
        return path

    return save


def stored(read):
    return json.loads(json.dumps(read.options))


@pytest.mark.parametrize("target", ["Flow (m3/s)", "FLOW (M3/S) ", "flow", "#1"])
def test_the_target_is_found_in_another_case_or_without_its_unit(save, target):
    assert load_input(save(river()), target, {}).target == "Flow (m3/s)"


def test_the_only_column_of_numbers_needs_no_name(save):
    assert load_input(save(river().drop(columns="rain")), None, {}).target == "Flow (m3/s)"


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("rian", "no column 'rian'. Did you mean 'rain'"),
        (None, "with --target; the columns of numbers are 'Flow"),
        ("level", "'level' is constant: all 400 values are 2.5"),
        ("sky", "holds text, such as 'cloud'"),
        ("void", "has no values"),
    ],
)
def test_unusable_targets(save, target, message):
    with pytest.raises(EqrnError, match=f"river.csv: .*{message}"):
        load_input(save(river(level=2.5, sky=["cloud", "sun"] * 200, void=np.nan)), target, {})


def test_only_usable_columns_become_covariates(save):
    wave, row = np.sin(np.arange(400)), np.arange(400)
    frame = river(
        station=2112,
        quality=row % 3,
        nr=row + 1,
        level=2.5,
        snow=np.where(row < 50, wave, np.nan),
        closed=np.where(row < 300, wave, np.nan),
        patchy=np.where(row % 5, wave, np.nan),
        sky=["cloud", "sun"] * 200,
    )
    read = load_input(save(frame), "flow", {})
    assert list(read.frame) == ["Flow (m3/s)", "rain", "patchy", "sky"]
    assert all(f"'{name}'" in " ".join(read.notes) for name in frame if name not in read.frame)
    assert list(load_input(save(frame), "flow", {"columns": ["snow"]}).frame) == ["Flow (m3/s)", "snow"]


def test_a_short_file_is_read_with_what_the_long_one_showed(save):
    frame = river()
    frame.iloc[100:110, 1] = -1
    read = load_input(save(frame, sep=";", decimal=",", date_format="%d/%m/%Y"), "flow", {})
    recent = "date;flow (m3/s);rain;other\n01/02/2021;12;0\n02/02/2021;999;-1\n03/02/2021;1.050;0\n"
    frame = load_recent(save(recent, "recent.csv"), read.target, stored(read)).frame
    assert list(frame.index) == list(pd.date_range("2021-02-01", periods=3))
    assert list(frame) == ["Flow (m3/s)", "rain"]
    np.testing.assert_array_equal(frame, [[12, 0], [999, np.nan], [1050, 0]])


def test_a_recent_file_may_be_written_in_another_way(save):
    read = load_input(save(river(), sep=";", decimal=","), "flow", {})
    recent = save("date,Flow (m3/s),rain\n2021-02-01,1.234,\n2021-02-02,2.345,\n", "recent.csv")
    assert load_recent(recent, read.target, stored(read)).frame[read.target].tolist() == [1.234, 2.345]
    with pytest.raises(EqrnError, match="infinite value, the first on line 2"):
        load_recent(save("date,Flow (m3/s),rain\n2021-02-01,inf,0\n"), read.target, stored(read))
    with pytest.raises(EqrnError, match="recent.csv"):  # What the user has set is never given up.
        load_recent(recent, read.target, stored(read) | {"separator": "tab"})


def test_a_recent_file_must_have_the_covariates(save):
    read = load_input(save(river()), "flow", {})
    with pytest.raises(EqrnError, match=r"no column 'rain' \(the model was fitted with it\)"):
        load_recent(save(river().drop(columns="rain")), read.target, stored(read))


@pytest.mark.parametrize(
    ("content", "ages"),
    [
        ("zone,age,note\n1,40,a\nB,50,b\nB,,c\n", [40, 50, 0]),
        ("zone,age,note\nB,,c\n1,40,a\n1,50,b\n", [0, 40, 50]),
        ("zone,age\n1,40\n", [40]),
        ("zone,age,note\nC,40,a\nB,,c\nD,50,b\n", [40, 0, 50]),
    ],
)
def test_new_independent_rows_all_stay_and_need_no_target(save, content, ages):
    claims = pd.DataFrame(
        {"zone": ["1", "B", "C", "D"] * 100, "age": np.arange(400) % 60, "paid": river()["rain"]}
    )
    read = load_input(save(claims), "paid", {"time": False})
    frame = load_recent(save(content, "new.csv"), "paid", stored(read)).frame
    assert frame["age"].fillna(0).to_dict() == dict(enumerate(ages, 1))
    assert frame["paid"].isna().all()
    assert set(frame["zone"]) <= set(read.frame["zone"])


def test_fitting_keeps_to_the_period_of_a_joined_file(save):
    rain = save(river()[["rain"]][50:300], "rain.csv")
    read = load_input(save(river().drop(columns="rain")), None, {"join": rain})
    assert list(read.frame.index) == list(DAYS[50:300])
    rain.unlink()
    assert load_recent(save(river()), read.target, stored(read)).frame.shape == (400, 2)


def test_stations_fail_one_by_one_and_never_stand_in_for_each_other(save):
    table = pd.concat([river(site="A"), river(site="B").assign(**{"Flow (m3/s)": 1.5})])
    stations = load_stations(save(table), "flow", {"station": "site"})
    assert "is constant" in str(stations["B"])
    read = stations["A"]
    assert read.frame.to_numpy().tolist() == river().to_numpy().tolist()
    assert len(load_recent(save(river()), read.target, stored(read)).frame) == 400
    with pytest.raises(EqrnError, match="no station 'A'"):
        load_recent(save(river(site="B")), read.target, stored(read))


def test_ids_are_not_read_for_a_meaning(save):
    given = ["NA", "null", "-", "3.0", "3"]
    read = load_input(save(river(policy=given * 80), index=False), "flow", {"ids": "policy"})
    assert list(read.ids["policy"][:5]) == given


@pytest.mark.parametrize("dated", [False, True])
def test_ids_stay_text_and_follow_their_rows(save, dated):
    frame = river(policy=[f"{number:05}" for number in range(400)], age=np.arange(400) % 7)
    path = save(frame[::-1], index=dated)
    read = load_input(path, "flow", {"ids": "policy"})
    assert list(read.frame) == ["Flow (m3/s)", "rain", "age"]
    assert (read.ids["policy"].astype(int) % 7 == read.frame["age"]).all()
    assert set(read.ids["policy"]) == set(frame["policy"])
    recent = load_recent(
        save(frame.drop(columns="policy"), "new.csv", index=dated), read.target, stored(read)
    )
    assert (recent.ids, recent.notes[-1]) == (None, "The file has no column 'policy' (data.ids).")
    plain = stored(load_input(path, "flow", {"exclude": "policy"}))
    for asked in ({"ids": ["policy"]}, {"columns": ["policy"]}):
        recent = load_recent(path, read.target, plain | asked)
        assert (recent.ids.equals(read.ids), recent.frame.equals(read.frame)) == (True, True)
    with pytest.raises(EqrnError, match="fitted with 'age'"):
        load_recent(path, read.target, plain | {"ids": "age"})
