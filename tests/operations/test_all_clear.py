"""An all-clear has to be earned, and an outlook agrees with itself."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eqrn
from eqrn.alerts.all_clear import Clock, duration
from eqrn.alerts.drift import drift
from eqrn.alerts.tiers import with_higher

DAY = pd.Timedelta(days=1)


def kinds(document):
    return {reason["kind"] for reason in document["reasons"]}


def test_an_all_clear_says_when_it_was_issued_and_when_it_lapses(office):
    rows = office.river[: office.quiet + 1]
    document, lapse = office.predict(rows), rows.index[-1] + 2 * DAY
    assert (document["warning"], document["reasons"], document["drift"]) == (False, [], False)
    assert (document["as_of"], document["valid_until"]) == (office.morning(office.quiet), lapse.isoformat())
    assert office.predict(rows, as_of=lapse.isoformat())["warning"] is False
    late = office.predict(rows, as_of=(lapse + pd.Timedelta(minutes=1)).isoformat())
    assert (late["warning"], kinds(late)) == (None, {"stale"})
    assert {row["warning"] for row in late["next"]} | {tier["warning"] for tier in late["stages"]} == {None}


def test_the_greatest_age_is_a_setting_but_a_forecast_still_expires(office):
    rows = office.river[: office.quiet + 1]
    assert kinds(office.predict(rows, "warning.max_age=6h")) == {"stale"}
    for days, expected in ((3, set()), (5, {"expired"})):
        as_of = (rows.index[-1] + days * DAY).isoformat()
        assert kinds(office.predict(rows, "warning.max_age=9d", as_of=as_of)) == expected


def test_the_clock_is_now_by_default(office):
    rows = office.river[: office.quiet + 1]
    assert kinds(office.predict(rows, as_of="now")) == {"stale", "expired"}
    assert abs(Clock.at().time - pd.Timestamp.now("UTC")) < pd.Timedelta(minutes=1)


def test_rows_of_the_future_give_no_all_clear_and_hide_no_warning(office):
    for row, expected in ((office.quiet, None), (office.eve, True)):
        rows, as_of = office.river[: row + 1], office.morning(row)
        assert office.predict(rows)["warning"] is bool(expected)
        stray = office.river[[office.quiet == place for place in range(len(office.river))]]
        for frame in (pd.concat([rows, stray.shift(3000, DAY)]), rows[-400:].shift(730, DAY)):
            document = office.predict(frame, as_of=as_of)
            assert (document["warning"], "future" in kinds(document)) == (expected, True)


def test_a_stale_file_keeps_its_warning(office):
    document = office.predict(office.river[: office.eve + 1], as_of=office.morning(office.eve + 9))
    assert (document["warning"], kinds(document)) == (True, {"stale", "expired"})


def test_a_dead_gauge_gives_no_all_clear_although_the_coming_rows_are_filled(office):
    river = office.river.assign(coming=office.river["precip"])
    settings = [
        "horizon=5",
        "aggregate=max",
        "known_ahead=[coming]",
        "warning.level=900",
        "pretrained_weight=null",
    ]
    run = office.fit(
        river[:1500], "ahead", *settings, "training.max_epochs=1", "intermediate_level=0.8", "pretrained=null"
    )
    for dead, expected in ((0, False), (3, None)):
        rows = river[: office.quiet + 6].copy()
        rows.iloc[-5 - dead :, :-1] = np.nan
        assert office.predict(rows, run=run, as_of=office.morning(office.quiet))["warning"] is expected
    rows = river[: office.quiet + 6].copy()
    rows.iloc[-5:, :-1] = rows.iloc[-20, 0] = np.nan
    notes = office.predict(rows, "data.fill_gaps=3", run=run, as_of=office.morning(office.quiet))["notes"]
    assert [note[:24] for note in notes if "fill_gaps" in note] == ["Filled 1 value of 'flow'"]


def test_an_hourly_level_is_stale_after_hours_flagged_at_zero_and_printed_in_full(office):
    levels = 300 + np.sqrt(office.river[["flow"]])
    levels.index = pd.date_range("2020-01-01", periods=len(levels), freq="h", tz="UTC", name="time")
    settings = ["warning.level=304.25", "pretrained_weight=null", "training.max_epochs=1", "horizon=12"]
    run = office.fit(levels[:1500], "level", *settings, "intermediate_level=0.8", "pretrained=null")
    rows = levels[: office.quiet + 1].round(3)

    def after(frame, hours):
        now = (frame.index[-1] + pd.Timedelta(hours=hours)).tz_convert("Asia/Tokyo")
        return office.predict(frame, run=run, as_of=now.isoformat())

    naive = office.predict(rows, run=run, as_of=rows.index[-1].tz_localize(None).isoformat())
    assert ["so it is read as UTC" in str(one["notes"]) for one in (naive, after(rows, 0))] == [True, False]

    assert (after(rows, 1)["warning"], kinds(after(rows, 6))) == (False, {"stale"})
    printed = office.command("predict", run, "latest.csv", "--as-of", rows.index[-1].isoformat())[1]
    assert "304.25" in printed
    assert f"{rows['flow'].iloc[-1]:.2f}"[:-1] in printed
    rows.iloc[-1] = 0
    assert kinds(after(rows, 1)) == {"inputs"}


def test_tiers_have_names_and_a_higher_one_never_warns_alone(office):
    rows = office.river[: office.eve + 1]
    assert [tier["name"] for tier in office.predict(rows)["stages"]] == ["yellow", "red"]
    document = office.predict(rows[:-3], "warning.ratio=[365,1]", "warning.names=[low,high]")
    assert max(row["risk_ratio_6"] for row in document["next"]) < 365
    assert [(tier["name"], tier["warning"]) for tier in document["stages"]] == [("low", True), ("high", True)]
    assert np.array(with_higher(np.array([[0, 1, 0], [0, 0, 0], [1, 0, 0]], bool))).sum(axis=0).tolist() == [
        3,
        1,
        0,
    ]


def test_tiers_in_another_order_keep_the_triggers_of_their_rank(office):
    run = office.fit(
        office.river[:1200],
        "own",
        "warning.level=[6,12]",
        "warning.return_period=[2,5]",
        "warning.ratio=[20,90]",
    )
    document = office.predict(office.river, "warning.level=[13,7]", "warning.return_period=[5,2]", run=run)
    assert [(tier["level"], tier["ratio"]) for tier in document["stages"]] == [(7, 20), (13, 90)]


@pytest.mark.filterwarnings("ignore::eqrn.EqrnWarning")
def test_the_maximum_over_a_longer_span_is_never_lower(office):
    model = eqrn.Forecaster(horizon=[1, 2, 5], aggregate="max", pretrained_weight=1)
    model.fit(office.river[:1500], target="flow")
    tails = [model.predict_tail(office.river, lead=lead)[20 + lead : 2900 + lead] for lead in model.leads_]
    quantiles = np.array([tail.quantile([0.5, 0.9, 0.99, 0.999, 0.99999]) for tail in tails])
    chances = np.array([[tail.exceedance_probability(value) for value in (1, 4, 20, 200)] for tail in tails])
    assert np.diff(quantiles, axis=0).min() >= -1e-9
    assert np.diff(quantiles, axis=2).min() >= 0
    assert np.diff(chances, axis=0).min() >= -1e-12


def test_the_drift_test_is_binomial():
    least = int(stats.binom.isf(0.015, 365, 0.01)) + 1
    assert drift(np.linspace(360, 0, least - 1), 0.01, 1) is None
    assert drift(np.linspace(360, 0, least), 0.01, 1).seen == least
    assert drift([4, 3, 2, 1, 0], 0.01, 1).steps <= 90
    assert drift([4, 3, 2, 1, 0], 0.01, 3) is None


def test_a_drift_is_pointed_out(office):
    rows = office.river[: office.quiet + 1].copy()
    rows.iloc[-200:-15:10, 0] *= 4
    document = office.predict(rows)
    assert document["drift"]
    assert "refit the model" in " ".join(document["messages"])


@pytest.mark.parametrize("text", ["6", 6, "-1h", "0h", "six hours", "1e9d"])
def test_an_age_needs_a_unit(text):
    assert duration("age", "90min") == duration("age", "1.5 hours") == pd.Timedelta(minutes=90)
    with pytest.raises(eqrn.EqrnError, match="with its unit"):
        duration("age", text)


def test_the_list_of_gauges_names_the_tiers_and_gives_a_stale_warning_no_rank(office):
    words, end = office.network(office.quiet, ["calm", "old", "wet"]), office.river.index[office.quiet]
    eve = office.river[: office.eve + 1][-400:]
    for name, age in (("old", 9), ("wet", 0)):
        eve.shift(1, end - age * DAY - eve.index[-1]).to_csv(f"today/{name}.csv")
    lines = office.command(*words)[1].splitlines()[3:6]
    late = office.command(*words[:-1], office.morning(office.quiet + 2))[1]
    assert "Unknown for 'calm': the newest observation is too old." in late
    assert [line.split()[:2] for line in lines] == [["1", "wet"], ["–", "old"], ["2", "calm"]]
    assert all(words in lines[1] for words in ("6 (yellow)", "yes, stale", "12 (red)"))


@pytest.mark.parametrize(
    ("limit", "warning", "advised"), [("6h", None, True), ("27h", None, False), ("36h", False, False)]
)
def test_a_limit_on_the_age_that_no_daily_mean_can_meet_is_explained(office, limit, warning, advised):
    document = office.predict(office.river[: office.quiet + 1], f"warning.max_age={limit}")
    assert (document["warning"], "longer than 1 day" in " ".join(document["messages"])) == (warning, advised)
