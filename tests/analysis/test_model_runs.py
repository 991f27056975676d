"""`evaluate`, `backtest` and `compare` with the runs of a weather or river model."""

import numpy as np
import pandas as pd
import pytest

import eqrn
from eqrn.analysis import evaluate
from eqrn.analysis.holdout import held_out_rows
from eqrn.analysis.inputs import as_dataset
from eqrn.data import simulate
from eqrn.validation import EMOS, RawEnsemble, Unconditional, quantile_score

RIVER = simulate.catchment(2000).frame
RAIN = simulate.rain_forecasts(RIVER["precip"][-600:], leads=3, members=5, skill=0.95)
UNTRAINED, LEVELS = eqrn.Forecaster(horizon=[1, 2], pretrained_weight=1), [0.9, 0.99]
DAY = pd.Timedelta(days=1)


@pytest.fixture(autouse=True)
def _few_topics(monkeypatch):
    monkeypatch.setattr(evaluate, "TOPICS", {name: evaluate.TOPICS[name] for name in ("verdict", "worth")})
    monkeypatch.setattr("eqrn.report.plots.style.png", lambda figure, width=None: b"")


@pytest.mark.parametrize(
    ("covered", "holdout", "expected"),
    [
        (slice(None), 0.25, 500),
        (slice(None), 0.6, 1200),
        (slice(-601, None), 0.25, 300),
        (slice(-601, None), 0.1, 200),
        (slice(-601, None), 550, 550),
        (slice(-30, None), 0.25, 500),  # too short to learn from
        (slice(600), 0.25, 500),
    ],
)
def test_a_share_leaves_the_fit_half_of_the_archive(covered, holdout, expected):
    runs = simulate.rain_forecasts(RIVER["precip"][covered], leads=1, members=1)
    for river in (RIVER, RIVER.tz_localize("Asia/Tokyo")):
        assert held_out_rows(as_dataset(river, "flow", UNTRAINED, None, runs), holdout).sum() == expected


def test_the_worth_is_the_score_with_the_runs_over_that_without():
    runs = RAIN[~RAIN["issued"].between(RIVER.index[-100], RIVER.index[-50])]
    result = eqrn.evaluate(UNTRAINED, RIVER, "flow", 300, quantiles=LEVELS, forecasts=runs)
    table = result.forecasts.dropna(subset=["observed", "run"]).query("lead == 2").set_index("time")
    assert (table["run"] <= table["issued"]).all()
    assert 240 < len(table) < 260
    given = result.model.predict(RIVER, LEVELS, lead=2, forecasts=runs).loc[table.index]
    np.testing.assert_allclose(given, table[["q0.9", "q0.99"]], rtol=1e-6)
    model = eqrn.Forecaster(horizon=[1, 2], pretrained_weight=1).fit(RIVER[:-300], "flow", forecasts=runs)
    with pytest.warns(eqrn.EqrnWarning, match="none are given"):
        none = model.predict(RIVER, LEVELS, lead=2).loc[table.index]
    with pytest.warns(eqrn.EqrnWarning, match="none are given"):
        result.model.predict(RIVER)  # The result's model does not keep the archive.
    ratio = quantile_score(table["observed"], given, LEVELS) / quantile_score(table["observed"], none, LEVELS)
    worth = result.metrics["forecast_worth"].query("lead == 2")
    np.testing.assert_allclose(worth["ratio"], ratio, rtol=1e-6)
    assert worth["low"].iloc[0] < ratio[0] < worth["high"].iloc[0] < 1
    assert f"{1 - ratio[0]:.0%} lower at 2 days" in repr(result)
    assert "How much the forecast runs helped" in result.to_html()


def test_a_test_without_a_run_says_that_it_cannot_judge_them():
    result = eqrn.evaluate(UNTRAINED, RIVER, "flow", 100, forecasts=RAIN[RAIN["issued"] < RIVER.index[-200]])
    assert result.metrics["forecast_worth"] is None
    assert "No held-out row has a forecast run" in repr(result)


def test_a_backtest_gives_each_period_the_runs_and_no_later_one():
    def made(runs):
        return eqrn.backtest(UNTRAINED, RIVER, "flow", str(RIVER.index[-300].date()), 150, forecasts=runs)

    cut = RIVER.index[-100]
    result, changed = made(RAIN), made(RAIN.assign(precip=RAIN["precip"].mask(RAIN["issued"] > cut, 3.0)))
    earlier = result.forecasts["issued"] <= cut
    pd.testing.assert_frame_equal(result.forecasts[earlier], changed.forecasts[earlier])
    assert not np.allclose(result.forecasts["q0.99"], changed.forecasts["q0.99"])
    worth = result.metrics["forecast_worth"].query("level == 0.99")
    assert (worth["rows"].tolist(), worth["ratio"].iloc[1] < 0.9) == ([300, 299], True)


def test_the_ensembles_rivals_are_scored_on_the_rows_that_have_a_run():
    flow = simulate.rain_forecasts(RIVER["flow"][-600:], leads=1, members=9)
    flow = flow[flow["issued"].dt.day != 1]
    rivals = {"raw": RawEnsemble(), "emos": EMOS(), "static": Unconditional()}
    options = {"rivals": {name: {"model": one} for name, one in rivals.items()}, "quantiles": LEVELS}
    model = eqrn.Forecaster(pretrained_weight=1)
    table = eqrn.compare(RIVER, "flow", 300, model=model, forecasts=flow, **options).table.set_index("model")
    members = flow.pivot(index="valid", columns="member", values="flow")
    y, last = RIVER["flow"][members.index], RIVER["flow"].shift()[members.index]
    tested = members.index >= RIVER.index[-300]
    for name in ("raw", "emos"):
        rival = rivals[name].fit(members[~tested], y[~tested], last[~tested])
        expected = quantile_score(y[tested], rival.predict(members[tested], LEVELS, last[tested]), LEVELS)
        np.testing.assert_allclose(table.loc[name, ["score_0.9", "score_0.99"]].tolist(), expected, rtol=1e-5)
    assert table["error"].isna().all()
    table = eqrn.compare(RIVER, "flow", 300, model=model, forecasts=RAIN, **options).table.set_index("model")
    assert table["error"].str.contains("a column 'flow'", na=False)[[*rivals]].tolist() == [True, True, False]


def test_slips_in_the_forecasts_are_named():
    for model, runs, message in (
        (UNTRAINED, "runs.nc", "read_forecasts"),
        (UNTRAINED, RIVER, "no column 'issued'"),
        (eqrn.EQRN(), RAIN, "these rows are independent"),
    ):
        with pytest.raises(eqrn.EqrnError, match=message):
            eqrn.evaluate(model, RIVER, "flow", forecasts=runs)


def test_the_outlook_has_the_last_rows_of_the_whole_table():
    """It is built from the leads together, and the table lead by lead."""
    result = eqrn.evaluate(UNTRAINED, RIVER, "flow", 50, forecasts=RAIN[RAIN["issued"] != RIVER.index[-2]])
    last = result.forecasts[-2:].drop(columns="observed").reset_index(drop=True)
    pd.testing.assert_frame_equal(result.metrics["next"], last)
