import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

SAVED = Path(__file__).parent / "saved-run-0.1"


@pytest.fixture
def river(river_csv):
    return pd.read_csv(river_csv, index_col=0, parse_dates=True)


@pytest.fixture
def predict(eqrn_command):
    """Return the JSON of a prediction for a frame."""

    def run(folder, frame, *words):
        frame.to_csv("recent.csv", index=frame.index.name is not None)
        result = eqrn_command("predict", folder, "recent.csv", "--json", *words)
        assert result.status == 0, result.err
        return json.loads(result.out)

    return run


@pytest.mark.parametrize("kind", ["river", "claims"])
def test_the_forecasts_of_the_fit_are_repeated_exactly(request, eqrn_command, kind):
    run, file = (request.getfixturevalue(f"{kind}_{name}") for name in ("run", "csv"))
    assert eqrn_command("predict", run, file, "--out", "again.csv").status == 0
    fitted = (run / "predictions.csv").read_text().splitlines()
    assert len(fitted) > 200
    assert set(fitted) <= set(Path("again.csv").read_text().splitlines())


def test_a_run_of_the_first_release_forecasts_the_same_without_lightning():
    words = ["predict", SAVED / "run", SAVED / "recent.csv", "--out", "forecasts.csv"]
    words += ["--as-of", pd.read_csv(SAVED / "forecasts.csv")["time"].iloc[-1]]
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "eqrn", *words], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr[-2000:]
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "eqrn" in imported
    assert not imported & {"lightning", "pytorch_lightning", "matplotlib"}
    expected = pd.read_csv(SAVED / "forecasts.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv("forecasts.csv")[expected.columns], expected, rtol=1e-3, atol=1e-9
    )


def test_the_config_of_that_run_is_still_understood(eqrn_command):
    assert "window: 3" in eqrn_command("fit", "--config", SAVED / "run" / "config.yaml", "--show-config").out


def test_the_last_window_is_enough_for_the_next_step(predict, river_run, river):
    answer = predict(river_run, river.iloc[-10:], "quantiles=[0.999,0.9999]")
    (step,) = answer["next"]
    fitted = pd.read_csv(river_run / "predictions.csv").iloc[-1]
    assert step["time"] == "1994-02-09T00:00:00"
    assert step["q0.999"] == pytest.approx(fitted["q0.999"], rel=1e-5)
    assert not any("More history" in message for message in answer["messages"])
    assert step["q0.9999"] > step["q0.999"]
    assert (answer["latest_rows_missing"], answer["out_of_date"]) == (False, True)


def test_a_file_that_ends_yesterday_is_up_to_date(predict, river_run, river):
    recent = river.iloc[:30]
    recent.index = pd.date_range(end=pd.Timestamp.now().normalize(), periods=31, name="date")[:-1]
    answer = predict(river_run, recent)
    assert not answer["out_of_date"]
    assert not any("has passed" in message for message in answer["messages"])


@pytest.mark.parametrize(("verdict", "repeated"), [("unreliable", True), ("consistent", False)])
def test_a_failed_verdict_is_repeated_with_the_forecast(predict, river_run, river, verdict, repeated):
    path = shutil.copytree(river_run, Path("run")) / "run.json"
    manifest = json.loads(path.read_text())
    assert manifest["summary"]["verdict"]
    manifest["summary"]["verdict"] = verdict
    path.write_text(json.dumps(manifest))
    answer = predict("run", river.iloc[:30])
    assert answer["verdict"] == verdict
    assert any(verdict in message for message in answer["messages"]) == repeated


@pytest.mark.parametrize(("column", "row"), [("precip", -1), ("precip", -3), ("flow", -1)])
def test_a_hole_in_the_latest_rows_is_named(predict, river_run, river, column, row):
    """Only a model of the first release is stopped by a missing covariate."""
    river.loc[river.index[row], column] = np.nan
    answer = predict(river_run if column == "flow" else SAVED / "run", river.iloc[-40:])
    assert answer["latest_rows_missing"]
    assert f"no value of {column} on 1 row, last on {river.index[row]:%Y-%m-%d}" in answer["messages"][0]
    assert "1994-02-09T00:00:00" not in [step["time"] for step in answer["next"]]


def test_rows_that_carry_only_a_rain_forecast_are_not_missing(
    eqrn_command, core_only, predict, tiny, river, river_csv
):
    words = ["--target", "flow", "known_ahead=[precip]", "horizon=2", "--out", "run", *tiny]
    assert eqrn_command("fit", river_csv, *words).status == 0
    recent = river.iloc[-40:].copy()
    recent.loc[recent.index[-5:], ["flow", "temp"]] = np.nan
    answer = predict("run", recent)
    assert not answer["latest_rows_missing"]
    assert [step["time"][:10] for step in answer["next"]] == ["1994-02-04", "1994-02-05"]
    answer = predict("run", recent.iloc[:-4])
    assert answer["latest_rows_missing"]
    assert "no value of precip for 1994-02-05" in answer["messages"][0]
    message = predict("run", recent.iloc[:-5])["messages"][0]
    assert "no value of precip for 1994-02-04 to 1994-02-05" in message
    assert "Add a row for each coming step" in message


def test_hourly_forecasts_give_their_clock_and_its_zone(eqrn_command, core_only, tiny, river):
    hours = pd.date_range(end="2021-01-03 23:00", periods=600, freq="h", tz="UTC", name="time")
    river.iloc[:600].set_axis(hours).to_csv("hourly.csv")
    assert "2021-01-04 00:00 UTC" in eqrn_command("fit", "hourly.csv", "--target", "flow", *tiny).out


def test_inputs_far_outside_the_training_range_are_marked(predict, river_run, river):
    river.loc[river.index[39], "precip"] = 5000
    answer = predict(river_run, river.iloc[:40], "--out", "all.csv")
    assert any("far outside" in message for message in answer["messages"])
    assert pd.read_csv("all.csv")["out_of_range"].tolist() == [False] * 40 + [True]


def test_independent_rows_need_no_target_and_go_to_standard_output(eqrn_command, claims_run):
    Path("new.csv").write_text("region,age,note\nnorth,40,a\nsouth,,c\ncoast,4000,b\n")
    result = eqrn_command("predict", claims_run, "new.csv")
    table = pd.read_csv(io.StringIO(result.out))
    assert table["q0.99"].notna().all()
    assert table["incomplete"].tolist() == [False, True, False]
    assert table["out_of_range"].tolist() == [False, False, True]
    assert "missing on 1 row, marked incomplete" in result.err


def test_a_model_with_third_party_parts_needs_trust(eqrn_command, core_only, tiny, claims_csv):
    words = ["--target", "paid", "intermediate=boosting", "intermediate.max_iter=3", "--out", "run"]
    assert eqrn_command("fit", claims_csv, *words, *tiny).status == 0
    result = eqrn_command("predict", "run", claims_csv)
    assert (result.status, "--trust" in result.err) == (1, True)
    assert eqrn_command("predict", "run", claims_csv, "--trust").status == 0


def test_the_config_of_a_run_is_never_built(eqrn_command, river_run, river_csv):
    shutil.copytree(river_run, "run")
    Path("run/config.yaml").write_text("tail: {_target_: os.mkdir, path: built}\n")
    assert eqrn_command("predict", "run", river_csv).status == 0
    assert not Path("built").exists()


def test_out_replaces_an_earlier_forecast_but_not_data(eqrn_command, river_run, river):
    river.iloc[-20:].to_csv("recent.csv")
    data = Path("recent.csv").read_text()
    for out, status in [
        ("next.csv", 0),
        ("next.csv", 0),
        ("recent.csv", 1),
        (river_run / "predictions.csv", 1),
    ]:
        assert eqrn_command("predict", river_run, "recent.csv", "--out", out).status == status
    assert Path("recent.csv").read_text() == data
