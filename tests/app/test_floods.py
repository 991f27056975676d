import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eqrn

SAVED = Path(__file__).parent / "saved-run-0.1"


def metrics_of(run):
    return json.loads((run / "metrics.json").read_text())


@pytest.fixture
def river(flood_csv):
    return pd.read_csv(flood_csv, index_col=0, parse_dates=True)


@pytest.fixture
def run(flood_run):
    return flood_run


@pytest.fixture
def predict(run, river, eqrn_command):
    """Forecast the two days after a dry spell, given the rain that is expected on them."""
    last = river.index.get_loc(river["flow"].rolling(10).max().idxmin())

    def call(rain, *words, folder=run):
        frame = river[: last + 1 + len(rain)].copy()
        frame.iloc[last + 1 :] = np.nan
        frame.iloc[last + 1 :, -1] = rain
        frame.to_csv("latest.csv")
        return eqrn_command("predict", folder, "latest.csv", "--as-of", frame.index[last].date(), *words)

    return call


def test_the_columns_follow_from_the_tail_parameters(run):
    table = pd.read_csv(run / "predictions.csv").dropna(subset="threshold")
    under = table[table["threshold"] < 8]
    beyond = eqrn.load(run / "model").model_.probability_  # A brief fit may go by the observed rate.
    probability = beyond * stats.genpareto.sf(8, under["shape"], under["threshold"], under["scale"])
    np.testing.assert_allclose(under["probability"], probability, rtol=1e-4, atol=1e-12)
    np.testing.assert_allclose(table["risk_ratio"], table["probability"] * 5 * 365.25, rtol=1e-6)
    assert table["warning"].tolist() == (table["risk_ratio"] > 100).tolist()
    level = stats.genpareto.isf(1 / (beyond * 5 * 365.25), table["shape"], table["threshold"], table["scale"])
    np.testing.assert_allclose(table["return_level"], level, rtol=1e-4)


def test_the_held_out_floods_are_listed_and_drawn(run, river):
    floods, above = metrics_of(run)["floods"], river.index[river["flow"] > 8]
    starts = above[np.diff(above.to_julian_date(), prepend=0) > 7]
    expected = [f"{start:%Y-%m-%d}" for start in starts if start >= river.index[-650]]
    assert expected
    assert [event["start"][:10] for event in floods["events"]] == expected
    assert floods["caught"] + floods["missed"] == len(expected)
    report = (run / "report.html").read_text()
    assert report.count("<figcaption>The peak passed the alert threshold") == min(len(expected), 4)
    assert "A lower trigger catches more" in report
    assert "What drives the tail" in report


def test_a_rain_forecast_is_an_input_at_the_forecast_time(run):
    drivers = {row["input"]: row for row in metrics_of(run)["drivers"]}
    assert drivers["rain_forecast"]["t-1"] > 0
    assert drivers["precip"]["t-1"] is None


def test_a_quiet_day_has_no_warning_and_each_step_has_its_row(predict):
    result = json.loads(predict([0, 0], "--json").out)
    assert (result["warning"], result["latest_rows_missing"]) == (False, False)
    assert [step["warning"] for step in result["next"]] == [False, False]
    assert result["warning_rule"]["level"] == 8
    assert "No warning: the risk ratio of the 5-year level of 8" in predict([0, 0]).out


def test_a_lower_ratio_warns_without_a_new_fit(run, river, eqrn_command):
    table = pd.read_csv(run / "predictions.csv", index_col="time", parse_dates=True)
    time = table["risk_ratio"].where(table["risk_ratio"] < 100).idxmax()
    frame = river[:time].copy()
    frame.iloc[-2:, :-1] = np.nan
    frame.to_csv("latest.csv")
    result = json.loads(eqrn_command("predict", run, "latest.csv", "warning.ratio=2", "--json").out)
    assert result["next"][-1]["risk_ratio"] == pytest.approx(table.loc[time, "risk_ratio"], rel=1e-4)
    assert (result["warning"], result["next"][-1]["warning"]) == (True, True)
    assert any(message.startswith("WARNING for") for message in result["messages"])
    assert "no forecast could reach it" in eqrn_command("predict", run, "latest.csv", "warning.ratio=1e6").err


def test_a_missing_rain_forecast_is_never_an_all_clear(predict):
    result = json.loads(predict([0], "--json").out)
    assert (result["warning"], result["latest_rows_missing"]) == (None, True)
    assert "rain_forecast" in result["messages"][0]


@pytest.mark.parametrize(
    ("day", "column", "value", "warning"),
    [
        (-3, "precip", np.nan, None),
        (-3, "precip", 0, False),
        (-3, "temp", 290, None),
        (-3, "flow", -1, None),
    ],
)
def test_filled_or_absurd_latest_inputs_are_never_an_all_clear(
    run, predict, eqrn_command, day, column, value, warning
):
    predict([0, 0])
    frame = pd.read_csv("latest.csv", index_col=0).tail(30)
    frame.loc[frame.index[day], column] = value
    frame.to_csv("latest.csv")
    words = [
        "predict",
        run,
        "latest.csv",
        "warning.ratio=900",
        f"--as-of={frame.index[-2]}",
        *["data.fill_gaps=1"] * np.isnan(value).item(),
    ]
    result = json.loads(eqrn_command(*words, "--json").out)
    assert result["warning"] is result["next"][-1]["warning"] is warning
    assert ("No warning" in eqrn_command(*words).out) == (warning is False)


@pytest.mark.parametrize(("day", "guess"), [(-1, True), (-3, True), (-4, False)])
@pytest.mark.parametrize("released", [True, False])
def test_only_a_recent_filled_value_makes_a_guess(river_run, river_csv, eqrn_command, released, day, guess):
    """Only a model of the first release still has its rain carried forward."""
    frame = pd.read_csv(river_csv, index_col=0)[:100]
    frame.loc[frame.index[day], "precip" if released else "flow"] = np.nan
    frame.to_csv("latest.csv")
    run = SAVED / "run" if released else river_run
    printed = eqrn_command("predict", run, "latest.csv", "data.fill_gaps=1").out
    assert (f"{frame.index[day]} that was filled in" in printed) == guess


def test_a_damaged_rule_is_refused(run, predict):
    from eqrn.app.folders import MANIFEST

    manifest = shutil.copytree(run, run.parent / "damaged") / MANIFEST
    manifest.write_text(manifest.read_text().replace('"level": 8', '"lost": 8'))
    result = predict([0, 0], folder=manifest.parent)
    assert result.status == 1
    assert "damaged" in result.err


def test_a_short_record_says_why_it_has_no_warnings(river_run, river_csv, eqrn_command):
    assert metrics_of(river_run)["floods"] is None
    assert "warning" not in pd.read_csv(river_run / "predictions.csv")
    reason = "Flood warnings are not set up. A record of 3.1 years is too short"
    assert reason in (river_run / "report.html").read_text()
    printed = eqrn_command("predict", river_run, river_csv).out
    assert reason in printed
    assert "warning.level and warning.return_period" in printed


@pytest.mark.parametrize(
    "setting",
    ["warning.ratio=0", "warning.return_period=1", "warning.level=high", "warning.enabled=1", "risk.limit=5"],
)
def test_a_wrong_setting_fails_before_the_file_is_read(eqrn_command, setting):
    result = eqrn_command("fit", "absent.csv", setting)
    assert result.status == 1
    assert f"{setting.partition('=')[0]} is" in result.err


@pytest.mark.parametrize("most", [1, 5])
def test_the_coming_rows_are_no_gap_to_fill(predict, most):
    plain, filling = (
        json.loads(predict([0, 30], "--json", *words).out) for words in ([], [f"data.fill_gaps={most}"])
    )
    assert len(plain["next"]) == 2
    for key in ("next", "warning", "last_observation", "latest_rows_missing"):
        assert filling[key] == plain[key]


def test_a_filled_rain_forecast_is_a_guess(predict):
    result = json.loads(predict([0, np.nan], "--json", "data.fill_gaps=1").out)
    assert (len(result["next"]), result["warning"]) == (2, None)


@pytest.mark.parametrize(("day", "guess"), [(-1, True), (-4, False)])
@pytest.mark.parametrize("hour", [0, 9])
def test_a_value_filled_in_a_joined_file_makes_a_guess(river_csv, eqrn_command, hour, day, guess):
    frame = pd.read_csv(river_csv, index_col=0, parse_dates=True)[:100]
    frame.loc[frame.index[day], "precip"] = np.nan
    frame[["flow"]].to_csv("latest.csv")
    frame[["precip", "temp"]].shift(hour, freq="h").to_csv("weather.csv")
    printed = eqrn_command(
        "predict", SAVED / "run", "latest.csv", "--join", "weather.csv", "data.fill_gaps=1"
    ).out
    assert (f"{frame.index[day]:%Y-%m-%d} that was filled in" in printed) == guess


def test_a_filled_column_that_the_model_does_not_read_makes_no_guess(river_run, river_csv, eqrn_command):
    frame = pd.read_csv(river_csv, index_col=0)[:100]
    frame.assign(snow=frame["temp"][:-1]).to_csv("latest.csv")
    result = eqrn_command("predict", river_run, "latest.csv", "data.fill_gaps=1")
    assert (result.status, "a guess" in result.out) == (0, False)


def test_a_run_of_the_first_release_takes_stages_and_gives_no_all_clear_in_a_flood(eqrn_command):
    frame = pd.read_csv(SAVED / "recent.csv", index_col=0)
    frame.iloc[-1, 0] = 12
    frame.to_csv("latest.csv")
    printed = eqrn_command("predict", SAVED / "run", "latest.csv", "warning.ratio=700").out
    assert printed.startswith(f"WARNING: flow was 12 on {frame.index[-1]}, above the 2-year level of 11.05.")
    result = json.loads(
        eqrn_command("predict", SAVED / "run", "latest.csv", "warning.level=[500,5]", "--json").out
    )
    assert (result["warning"], result["last_value"]) == (True, 12)
    assert [(stage["level"], stage["beyond_level"]) for stage in result["stages"]] == [
        (5, True),
        (500, False),
    ]
    assert result["next"][0]["risk_ratio_500"] is None
    frame.tail(1).to_csv("latest.csv")
    assert "flow is 12 on" in eqrn_command("predict", SAVED / "run", "latest.csv").err
