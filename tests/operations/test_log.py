"""Daily jobs on short files with a log, against one forecast from the whole record."""

import json
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eqrn
from eqrn.alerts.log import LOG_FORMAT, ForecastLog
from eqrn.alerts.readings import Readings
from eqrn.operations.issuing import Scribe

LOG = ("--log", "issued.sqlite")
FIXTURES = Path(__file__).parent / "saved-logs"


def quantiles(document):
    return [row["q0.99"] for row in document["next"]]


def dump(path="issued.sqlite"):
    with closing(sqlite3.connect(path)) as tables:
        return list(tables.iterdump())


def job(office, row, river=None, days=30, **options):
    return office.predict(
        (office.river if river is None else river)[row + 1 - days : row + 1], *LOG, **options
    )


def assert_as_whole_record(office, document, river, **options):
    assert quantiles(document) == pytest.approx(quantiles(office.predict(river, **options)), rel=1e-6)


def test_short_files_give_the_forecasts_of_the_whole_record_despite_missed_days(office):
    for row in (2400, 2401, 2403, *range(2430, 2600, 29)):
        document = job(office, row)
        assert_as_whole_record(office, document, office.river[: row + 1])
        assert not [text for text in document["messages"] + document["notes"] if "history" in text]
    alone = office.predict(office.river[row - 29 : row + 1])
    assert quantiles(alone) != pytest.approx(quantiles(document), rel=1e-3)


@pytest.mark.parametrize("revised", [2395, 2403])
def test_a_revised_reading_is_counted_again(office, revised):
    for row in range(2400, 2408):
        job(office, row)
    river = office.river.copy()
    river.iloc[revised, 0], river.iloc[revised - 2, 0] = 9.0, np.nan
    assert_as_whole_record(office, job(office, 2408, river), river[:2409])
    assert_as_whole_record(office, job(office, 2409, river, days=1), river[:2410])
    forecasts = eqrn.verify("issued.sqlite").forecasts.set_index("time")
    assert forecasts["observed"].dropna().to_numpy() == pytest.approx(
        river["flow"][forecasts["observed"].dropna().index].to_numpy()
    )


def test_a_revision_is_pointed_out_once(office):
    def revisions(row, river=None):
        return [note for note in job(office, row, river)["notes"] if "revises" in note]

    river, days = office.river.copy(), office.river.index.strftime("%Y-%m-%d")
    assert revisions(2400) + revisions(2402) == []
    river.iloc[2401, 0] += 1
    assert f"readings for {days[2401]}." in revisions(2403, river)[0]
    assert revisions(2404, river) == []
    river.iloc[[2390, 2403], 0] = np.nan
    assert f"at 2 times, from {days[2390]} to {days[2403]}." in revisions(2405, river)[0]


def test_a_forecast_between_two_missed_days_is_drawn(office):
    for row in (2400, 2402, 2403, 2405):
        job(office, row)
    line = eqrn.verify("issued.sqlite", office.river).plot().get_lines()[0]
    assert (line.get_marker(), np.count_nonzero(line.get_markevery())) == ("_", 2)


def test_running_twice_adds_nothing(office):
    job(office, 2400)
    job(office, 2401)
    before = dump()
    job(office, 2401)
    job(office, 2401, days=60, as_of=office.morning(2401).replace("T06", "T09"))
    assert dump() == before


def test_a_table_has_the_files_rows_and_the_forecasts_of_the_whole_record(office):
    job(office, 2420)
    office.predict(office.river[2411:2441], *LOG, "--out", "short.csv")
    office.predict(office.river[:2441], "--out", "whole.csv")
    short, whole = (pd.read_csv(name, index_col=["time", "lead"]) for name in ("short.csv", "whole.csv"))
    assert short.index.levels[0][0] == f"{office.river.index[2411]:%Y-%m-%d}"
    np.testing.assert_allclose(short["q0.99"], whole["q0.99"][short.index], rtol=1e-6)


def test_a_gap_before_the_file_is_pointed_out(office):
    assert "Neither the run folder nor the log has readings between" in " ".join(job(office, 2500)["notes"])


def test_a_file_in_another_unit_or_of_the_future_does_not_enter_the_record(office):
    row = office.quiet
    job(office, row - 1, days=600)
    other = job(office, row, office.river.assign(flow=office.river["flow"] / 2))
    assert (other["warning"], "as if the unit" in other["reasons"][0]["text"]) == (None, True)
    assert job(office, row, office.river.shift(365, "D"), as_of=office.morning(row))["warning"] is None
    assert_as_whole_record(office, job(office, row + 1, days=2), office.river[: row + 2])


def test_an_older_file_does_not_replace_a_warning_with_an_all_clear(office):
    row = office.quiet
    assert job(office, row - 1, days=700)["warning"] is False
    stormy = office.river.copy()
    stormy.iloc[row, :2] = 7.0, 40.0
    expected, old = job(office, row, stormy), office.river[row - 5 : row]
    again = office.predict(old, *LOG, "warning.max_age=9d", as_of=expected["as_of"])
    assert (again["warning"], "newer readings" in again["notes"][-1]) == (True, True)
    assert quantiles(again) == pytest.approx(quantiles(expected))
    assert job(office, row - 1)["warning"] is False  # as a replay of that morning


def test_times_off_the_grid_do_not_enter_the_record(office):
    row = office.quiet
    job(office, row - 1, days=600)
    shifted = job(office, row, office.river.shift(9, "h"))
    assert (shifted["warning"], "fall between" in shifted["reasons"][0]["text"]) == (None, True)
    assert_as_whole_record(office, job(office, row + 1, days=2), office.river[: row + 2])


def test_readings_that_were_doubted_can_be_corrected(office):
    row = office.quiet
    job(office, row - 4, days=600)
    assert job(office, row, office.river.assign(flow=office.river["flow"] / 35), days=4)["warning"] is None
    assert_as_whole_record(office, job(office, row + 1, days=5), office.river[: row + 2])
    assert_as_whole_record(office, job(office, row + 2, days=1), office.river[: row + 3])


def test_a_refit_goes_on_with_the_readings_of_its_gauge(office):
    run = Path(shutil.copytree(office.run, "river"))
    for row in (2420, 2445, 2470):
        job(office, row, run=run)
    office.fit(office.river[:2410], "river", "--overwrite", "warning.level=7")
    assert_as_whole_record(office, job(office, 2471, run=run, days=3), office.river[:2472], run=run)
    assert eqrn.verify("issued.sqlite", office.river).forecasts["model"].nunique() == 2


def test_verify_gives_the_scores_of_evaluate(office):
    river = office.river[: office.eve + 8]
    start = len(river) - 40
    run = office.fit(river, "tested", "holdout=40", "warning.level=6", "warning.return_period=2")
    for row in range(start - 3, len(river) - 1):
        job(office, row, run=run)
    tested = pd.read_csv(run / "predictions.csv", parse_dates=["time"]).dropna(subset="observed")
    result = eqrn.verify("issued.sqlite", river)
    both = tested.merge(result.forecasts, on=["time", "lead"])
    assert len(both) == len(tested) == 120
    np.testing.assert_allclose(both["q0.99_x"], both["q0.99_y"], rtol=1e-6)

    model = eqrn.Forecaster(pretrained_weight=1, horizon=[1, 2, 3])
    settings = {"quantiles": [0.9, 0.99], "warning": {"level": 6, "return_period": 2}}
    evaluated = eqrn.evaluate(model, river, "flow", 40, **settings).metrics
    with closing(sqlite3.connect("issued.sqlite")) as tables, tables:
        tables.execute(
            "DELETE FROM forecasts WHERE time < ?", [river.index[start].as_unit("us").value // 1000]
        )
    (own,) = eqrn.verify("issued.sqlite", river).metrics["gauges"]
    columns = ["lead", "level", "seen", "expected", "quantile_score", "verdict"]
    pd.testing.assert_frame_equal(own["leads"][columns], evaluated["leads"][columns], rtol=1e-6)
    floods = evaluated["floods"]
    assert floods["caught"] + floods["missed"] > 0
    for key in ("caught", "missed", "false_warnings_per_year"):
        assert own["tiers"][0][key] == pytest.approx(floods[key])


def test_the_command_verifies_each_gauge_as_a_page_and_as_json(office):
    for row in range(office.eve - 2, office.eve + 2):
        assert office.command(*office.network(row), *LOG)[0] == 0
    office.network(office.eve + 9)
    status, out, _ = office.command("verify", "issued.sqlite", "today/a.csv", "--json", "--out", "scores")
    document = json.loads(out)
    assert (status, document) == (0, json.loads(Path("scores/metrics.json").read_text()))
    scored = {one["gauge"]: [row["forecasts"] for row in one["leads"][::2]] for one in document["gauges"]}
    assert scored == {"a": [4, 4, 4], "b": [3, 2, 1]}
    assert "yellow" in Path("scores/report.html").read_text(encoding="utf-8")
    assert "Report:" in office.command("verify", "issued.sqlite", "--out", "scores")[1]
    assert "No gauge of the log" in office.command("verify", "issued.sqlite", "other.csv")[2]
    with pytest.raises(eqrn.EqrnError, match="dictionary of frames"):
        eqrn.verify("issued.sqlite", office.river)
    assert eqrn.verify("issued.sqlite", {"b": office.river}).plot(gauge="b", lead=2).lines
    assert office.command(*office.network(office.eve + 9), *LOG)[0] == 0
    drawn = eqrn.verify("issued.sqlite", {"b": office.river}).plot(gauge="b").lines[0].get_ydata()
    assert np.isnan(drawn).tolist() == [False] * 4 + [True, False]  # The line breaks at the missed days.


def test_two_jobs_that_overtake_each_other_keep_both_their_readings(office, monkeypatch):
    job(office, 2400)
    held = []
    with monkeypatch.context() as patch:
        patch.setattr(Scribe, "commit", lambda self: held.extend(self._waiting))
        job(office, 2405, days=5)
        job(office, 2410, days=5)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda entry: ForecastLog(Path("issued.sqlite")).add([entry]), held * 4))
    assert len(ForecastLog(Path("issued.sqlite")).series("river")[0].outlooks) == 3
    assert_as_whole_record(office, job(office, 2411, days=1), office.river[:2412])


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (None, "is damaged or is no forecast log"),
        ("PRAGMA application_id = 5", "another program's database"),
        (f"PRAGMA user_version = {LOG_FORMAT + 1}", "Upgrade eqrn"),
        ("UPDATE readings SET content = x'00'", "damaged"),
        ("UPDATE outlooks SET states = '[1]'", "damaged"),
    ],
)
def test_a_faulty_log_hides_no_warning_and_is_left_as_it_is(office, statement, message):
    job(office, office.eve - 1, days=700)
    if statement is None:
        Path("issued.sqlite").write_text("date,flow\n" * 100)
    else:
        with closing(sqlite3.connect("issued.sqlite")) as tables, tables:
            tables.execute(statement)
    before = Path("issued.sqlite").read_bytes()
    office.river[: office.eve + 1].to_csv("latest.csv")
    status, out, errors = office.command(
        "predict", office.run, "latest.csv", *LOG, "--as-of", office.morning(office.eve)
    )
    assert (status, "WARNING" in out, message in errors) == (1, True, True), errors
    assert Path("issued.sqlite").read_bytes() == before


def test_logs_of_every_format_open_and_give_their_forecasts():
    for version in range(1, LOG_FORMAT + 1):
        expected = pd.read_csv(FIXTURES / f"forecasts-{version}.csv")
        found = eqrn.verify(shutil.copy(FIXTURES / f"format-{version}.sqlite", ".")).forecasts
        columns = ["lead", "observed", "q0.9", "q0.99"]
        pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-12)
        assert found["time"].astype(str).tolist() == expected["time"].tolist()


def test_newer_readings_are_laid_over_older_ones_as_pandas_would():
    rng = np.random.default_rng(0)
    for _ in range(50):
        old, new = (
            pd.DataFrame(
                {"x": rng.choice([1.0, 2.0, np.nan], 8), "kind": rng.choice(["a", "b"], 8)}
            ).set_axis(pd.to_datetime(np.sort(rng.choice(20, 8, replace=False)), unit="D", utc=True))
            for _ in range(2)
        )
        expected = old.reindex(old.index.union(new.index))
        for name in new.dropna(axis=1, how="all"):
            span = expected[new[name].first_valid_index() : new[name].last_valid_index()].index
            expected.loc[span, name] = new[name].reindex(span)
        found = Readings.from_bytes(Readings.of(old).overlaid(Readings.of(new)).to_bytes())
        assert not len(found.differences(Readings.of(expected)))
        assert list(found.frame("UTC").index) == list(expected.index)
