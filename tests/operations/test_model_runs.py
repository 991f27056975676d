"""The commands with the runs of a weather model: which run is used, and what happens without it."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import eqrn
from eqrn.alerts.log import ForecastLog
from eqrn.alerts.model_runs import with_earlier
from eqrn.analysis import evaluate
from eqrn.data import simulate
from eqrn.forecast import forecaster

LOG, DAY = ("--log", "issued.sqlite"), pd.Timedelta(days=1)


@pytest.fixture(scope="module")
def rain(office):
    return simulate.rain_forecasts(office.river["precip"][1600:], leads=4, members=5).round({"precip": 2})


@pytest.fixture(scope="module")
def run(office, rain):
    rain.rename(columns={"precip": "tp"}).to_csv(file := office.run.with_name("archive.csv"), index=False)
    words = ["--forecasts", file, "forecasts.columns={precip:tp}", "warning.level=12"]
    return office.fit(office.river[:2400], office.run.with_name("wet"), *words)


@pytest.fixture
def job(office, rain, run):
    """Forecast from a row, with a file of the runs that started so many days before it."""

    def predict(row, ages, *words, days=3000, change=lambda runs: runs):
        runs = change(rain[rain["issued"].isin([office.river.index[row] - age * DAY for age in ages])])
        runs.rename(columns={"precip": "tp"}).to_csv("run.csv", index=False)
        given = ["--forecasts", "run.csv"] * bool(ages)
        return office.predict(office.river[: row + 1][-days:], *words, *given, run=run)

    return predict


def used(document):
    return [row.get("run") and row["run"][:10] for row in document["next"]]


def quantiles(document):
    return [row["q0.99"] for row in document["next"]]


def day(office, row):
    return f"{office.river.index[row]:%Y-%m-%d}"


def test_the_command_gives_the_librarys_outlook_and_no_run_from_after_the_time_of_issue(
    office, job, rain, run
):
    row = office.quiet
    document = job(row, range(-9, 500))
    known = rain[rain["issued"].between(office.river.index[row - 499], office.river.index[row + 1])]
    expected = eqrn.load(run / "model").outlook(office.river[: row + 1], [0.99], forecasts=known)
    assert quantiles(document) == pytest.approx(expected["q0.99"].tolist(), rel=1e-6)
    assert max(used(document)) <= day(office, row + 1)
    assert "Left out 8 forecast runs that started after the time of issue" in " ".join(document["notes"])


def test_a_late_or_absent_run_is_said_and_one_in_another_unit_gives_no_all_clear(office, job):
    row = office.quiet
    today, late, absent = (job(row, ages) for ages in ([0], [2], []))
    assert [used(one) for one in (today, late, absent)] == [
        [day(office, row)] * 3,
        [day(office, row - 2)] * 2 + [None],
        [None] * 3,
    ]
    said = [" ".join(one["messages"]) for one in (today, late, absent)]
    assert ["run" in said[0], "late" in said[1], "No forecast run" in said[2]] == [False, True, True]
    assert [one["warning"] for one in (today, late, absent)] == [False, False, None]
    # Metres in place of millimetres; and so much rain that it may be a record storm, which must still warn.
    for factor, expected in ((0.001, None), (1000, True)):
        other = job(row, [0], change=lambda runs, factor=factor: runs.assign(precip=runs["precip"] * factor))
        assert (other["warning"], {reason["kind"] for reason in other["reasons"]}) == (expected, {"run"})


def test_with_a_log_one_run_a_day_gives_the_forecasts_of_the_whole_archive(office, job):
    job(2400, range(9), *LOG, days=30)
    for row in range(2401, 2405):
        document = job(row, [0], *LOG, days=30)
    assert quantiles(document) == pytest.approx(quantiles(job(row, range(20))), rel=1e-6)
    without = job(row + 1, [], *LOG, days=30)
    assert quantiles(without) == pytest.approx(quantiles(job(row + 1, range(1, 20))), rel=1e-6)
    logged = eqrn.verify("issued.sqlite").forecasts.query("lead == 1")
    Path("run.csv").write_text("issued,valid,snow\n1990-01-01,1990-01-02,1\n")
    words = ["predict", office.run.with_name("wet"), "latest.csv", *LOG, "--as-of", office.morning(row + 1)]
    status, _, errors = office.command(*words, "--forecasts", "run.csv", "forecasts.columns=null")
    assert (status, "forecasts could not be used" in errors) == (1, True)
    assert logged["run"].tolist() == office.river.index[[*range(2400, 2405), 2404]].tolist()
    job(2600, [0], *LOG, days=300)
    with closing(sqlite3.connect("issued.sqlite")) as tables:
        assert tables.execute("SELECT count(*) FROM runs").fetchone() == (1,)  # The old ones are dropped.


@pytest.mark.parametrize("text", [None, "issued,valid,snow\n1990-01-01,1990-01-02,1\n"])
def test_runs_that_cannot_be_used_hide_no_warning(office, run, text):
    office.river[: office.eve + 2].to_csv("latest.csv")
    if text:
        Path("run.csv").write_text(text)
    words = ["--forecasts", "run.csv", "forecasts.columns=null", "--as-of", office.morning(office.eve + 1)]
    status, out, errors = office.command("predict", run, "latest.csv", *words)
    assert (status, "WARNING" in out, "Forecast run used: none" in out) == (1, True, True), errors
    assert "forecasts could not be used" in errors


def test_each_gauge_of_a_batch_gets_its_own_runs(office, rain, monkeypatch):
    monkeypatch.setattr(evaluate, "TOPICS", {name: evaluate.TOPICS[name] for name in ("verdict", "worth")})
    monkeypatch.setattr("eqrn.report.plots.style.png", lambda figure, width=None: b"")
    river, scales = office.river[1500:2000], {"01": 1, "02": 1.3}
    pd.concat(dict.fromkeys(["01", "02", "03"], river), names=["site"]).to_csv("all.csv")
    known = rain[rain["issued"] <= river.index[-1]]
    # The calibration undoes a constant factor, so the second gauge's runs differ by noise too.
    scales["02"] *= np.random.default_rng(0).lognormal(0, 0.1, len(known))
    tables = {name: known.assign(precip=known["precip"] * scale) for name, scale in scales.items()}
    pd.concat(tables, names=["station", None]).reset_index(0).to_csv("runs.csv", index=False)
    fit = ["fit", "all.csv", "--station", "site", "--target", "flow", "--out", "runs", "pretrained_weight=1"]
    assert office.command(*fit, "--forecasts", "runs.csv")[0] == 0
    summary = pd.read_csv("runs/summary.csv", dtype={"gauge": str}).set_index("gauge").sort_index()
    assert summary["forecast_worth_0.99"].notna().tolist() == [True, True, False]
    assert "no file or station called '03'" in summary.loc["03", "notes"]

    def daily(*files, out="out"):
        words = ["predict", "runs", "all.csv", "--out", out, "--as-of", office.morning(1999), "--json"]
        status, text, _ = office.command(*words, "--forecasts", *files)
        return status, {one["gauge"]: (*used(one), *quantiles(one)) for one in json.loads(text)["gauges"]}

    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    status, found = daily("runs.csv", out="out.nc")
    assert (status, found) == daily("01.csv", "02.csv")
    assert [found[name][0] for name in ("01", "02", "03")] == [day(office, 1999)] * 2 + [None]
    assert found["01"] != found["02"]
    assert f"Forecast run used</dt><dd>{day(office, 1999)} 00:00" in Path("out/pages/01.html").read_text(
        "utf-8"
    )
    words = ["predict", "runs", "all.csv", "--out", "out", "--as-of", office.morning(1999)]
    assert "of '02' is made without a forecast run" in office.command(*words, "--forecasts", "01.csv")[1]
    status, found = daily(shutil.copy("01.csv", "whose.csv"))
    assert (status, found["01"][0]) == (1, None)
    tables["02"].assign(precip=known["precip"]).to_csv("02.csv", index=False)
    assert "1 fitted" in office.command(*fit, "--forecasts", "01.csv", "02.csv")[1]


def test_a_batch_prints_a_late_run_and_the_doubts_about_a_warning(office, rain, run):
    for name in ("a", "b", "c"):
        shutil.copytree(run, Path("runs", name))
        runs = rain[rain["issued"] == office.river.index[office.quiet] - DAY * int(name != "c")]
        runs = runs.rename(columns={"precip": "tp"})
        runs.assign(tp=runs["tp"] * (1000 if name == "c" else 1)).to_csv(f"{name}.csv", index=False)
    words = office.network(office.quiet, "abc")
    status, out, _ = office.command(*words, "--forecasts", "a.csv", "b.csv", "c.csv")
    assert (status, out.count("is late"), "WARNING for 'c'" in out) == (0, 1, True)
    assert re.search(r"For '[ab]'.*'[ab]': The newest forecast run is late", out)
    assert "For 'c': The forecast run of" in out


def test_the_runs_are_described_once(office, job, monkeypatch):
    monkeypatch.setattr(forecaster, "notes_on_runs", spy := Mock(wraps=forecaster.notes_on_runs))
    assert (job(office.quiet, [])["reasons"][0]["kind"], spy.call_count) == ("run", 1)


def test_a_log_of_format_1_is_upgraded_by_the_first_job_and_keeps_its_forecasts(office, job):
    shutil.copy(Path(__file__).parent / "saved-logs" / "format-1.sqlite", "issued.sqlite")
    content, before = Path("issued.sqlite").read_bytes(), eqrn.verify("issued.sqlite").forecasts
    assert Path("issued.sqlite").read_bytes() == content
    job(2400, [0], *LOG, days=30)
    after = eqrn.verify("issued.sqlite").forecasts
    pd.testing.assert_frame_equal(after[after["gauge"] != "wet"].reset_index(drop=True), before)
    assert after.loc[after["gauge"] == "wet", "run"].tolist() == [office.river.index[2400]] * 3


def test_a_log_of_format_2_gives_back_its_runs():
    saved = Path(__file__).parent / "saved-logs"
    log = ForecastLog(Path(shutil.copy(saved / "format-2.sqlite", ".")))
    expected = pd.read_csv(saved / "forecasts-2.csv", parse_dates=["run"])["run"]
    assert eqrn.verify(log.path).forecasts["run"].tolist() == expected.tolist()
    runs = with_earlier(None, log.recall("river", "another model").runs)
    assert (set(runs["issued"]), runs.shape, runs["precip"].notna().all()) == (set(expected), (36, 4), True)
