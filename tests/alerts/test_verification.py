import numpy as np
import pandas as pd
import pytest

from eqrn import EqrnError, Tail
from eqrn.alerts.rule import WarningRule
from eqrn.alerts.verification import Hindcast, Timeline


def case(flow, forecasts):
    """One character a day. Flow: 9 is above the level of 8. Forecasts: W warns, w nearly. ? is missing."""
    days = pd.date_range("2020-01-01", periods=len(flow))
    observed = pd.Series([np.nan if c == "?" else 1.0 if c == "." else float(c) for c in flow], days)
    thresholds = [{".": -20, "w": 3, "W": 7, "?": np.nan}[c] for c in forecasts]
    rule = WarningRule(level=8, return_period=100, run_length=2).fit(observed)
    return rule, Tail(thresholds, 1, 0, 0.2, index=days), observed


def verify(flow, forecasts, horizon=1):
    rule, tail, observed = case(flow, forecasts)
    return rule.verify(tail, observed, horizon)


@pytest.mark.parametrize(
    ("flow", "forecasts", "horizon", "outcomes", "leads", "false"),
    [
        ("....999...", "....W.....", 1, ["caught"], [1], 0),
        ("....999...", "..WWWWW...", 1, ["caught"], [3], 0),
        ("....999...", "..W.W.....", 1, ["caught"], [1], 0),
        # Warning once the river is up is a miss, though no false warning.
        ("....999...", ".....WWW..", 1, ["missed"], [], 0),
        ("....9.....", ".....W....", 1, ["missed"], [], 0),
        ("....9.....", "..W.......", 1, ["missed"], [], 1),
        ("..9.9...9.", "..W.......", 1, ["caught", "missed"], [1], 0),
        ("....8.....", "W.W...W..W", 1, [], [], 3),
        ("....99....", "....??....", 1, ["no forecast"], [], 0),
        ("..??......", "..WW......", 1, [], [], 0),
        ("99........", "WW........", 1, [], [], 0),
        ("....9999..", "....W.....", 3, ["caught"], [3], 0),
        ("....9999..", "......W...", 3, ["caught"], [1], 0),
        ("....9999..", ".......W..", 3, ["missed"], [], 0),
    ],
)
def test_events_are_judged_as_worked_out_on_paper(flow, forecasts, horizon, outcomes, leads, false):
    found = verify(flow, forecasts, horizon)
    assert found.floods["outcome"].tolist() == outcomes
    assert found.floods["lead"].dropna().tolist() == leads
    assert found.warnings["false"].sum() == false
    assert (found.caught, found.missed) == (
        outcomes.count("caught"),
        len(outcomes) - outcomes.count("caught"),
    )


def test_rates_count_only_the_time_that_can_be_judged():
    found = verify("..??......", "W...??..W.")
    assert found.years == 6 / 365.25
    assert found.false_warnings_per_year == pytest.approx(2 * 365.25 / 6)
    assert found.share_warned == pytest.approx(2 / 6)


def test_only_floods_that_begin_during_the_forecasts_count():
    rule, tail, observed = case(".9...99....9....9.", "......W....W......")
    floods = rule.verify(tail[6:14], observed).floods
    assert floods["start"].tolist() == [pd.Timestamp("2020-01-12")]


def test_absent_days_separate_events():
    rule, tail, observed = case(".9.....9..", "W.......W.")
    kept = np.array([0, 1, 7, 8, 9])
    assert len(rule.verify(tail[kept], observed.iloc[kept]).floods) == 2


def test_a_flood_has_its_peak_and_the_ratio_before_it_began():
    rule, tail, observed = case("..999...", "..wW....")
    observed.iloc[3] = 12
    flood = rule.verify(tail, observed).floods.iloc[0]
    assert (flood["peak_time"], flood["peak"]) == (observed.index[3], 12)
    assert flood["risk_ratio"] == pytest.approx(0.2 * np.exp(-5) * 36_525)


def test_the_curve_trades_catches_against_false_warnings():
    rule, tail, observed = case(".9...9........", ".W...w...w...W")
    curve = rule.curve(tail, observed, ratios=[10, 100, 10_000])
    assert curve["caught"].tolist() == [2, 1, 0]
    np.testing.assert_allclose(curve["false_warnings_per_year"] * 14 / 365.25, [2, 1, 0])
    assert rule.curve(tail, observed).set_index("ratio").loc[100, "caught"] == 1


def test_forecasts_and_observations_must_share_times():
    rule, tail, observed = case("....", "....")
    with pytest.raises(EqrnError, match="No time has both"):
        rule.verify(tail, observed.shift(30, freq="D"))
    with pytest.raises(EqrnError, match="time index"):
        rule.verify(Tail(np.ones(4), 1, 0, 0.2), observed)


@pytest.mark.parametrize(
    ("by_lead", "cumulative", "outcome", "leads", "false"),
    [
        ({1: "..............", 3: "......W......."}, False, "caught", [3], 0),
        # The run of warnings goes on while any lead warns.
        ({1: "......W.......", 2: "......W.......", 3: "......W......."}, False, "caught", [3], 0),
        ({1: ".W............", 3: "..W..........W"}, False, "missed", [], 2),
        # Three days ahead, day 8 is no day of this flood, but the highest of days 6 to 8 is.
        ({3: "........W....."}, False, "missed", [], 0),
        ({3: "........W....."}, True, "caught", [1], 0),
        ({3: ".........W...."}, True, "missed", [], 0),
    ],
)
def test_several_leads_and_maxima_are_judged_as_on_paper(by_lead, cumulative, outcome, leads, false):
    flow = "......9......."
    rule, _, observed = case(flow, "." * len(flow))
    tails = {lead: case(flow, marks)[1] for lead, marks in by_lead.items()}
    timeline = Timeline(Hindcast(tails, observed, rule.step_, 2, cumulative), 8, rule.probability_)
    found = timeline.verify(100)
    assert (found.floods["outcome"].item(), found.floods["lead"].dropna().tolist()) == (outcome, leads)
    assert found.warnings["false"].sum() == false
    curve = timeline.curve([100]).iloc[0]
    assert (curve["caught"], curve["false_warnings_per_year"]) == (found.caught, false / found.years)


@pytest.mark.parametrize("budget", [0.5, 2])
def test_a_budget_holds_on_new_years(budget):
    rng, days = np.random.default_rng(0), pd.date_range("1800-01-01", periods=146_000)
    centre = pd.Series(rng.exponential(size=len(days)), days).ewm(alpha=0.4).mean() * 3
    observed, tail = centre + rng.exponential(size=len(days)), Tail(centre, 1, 0, 1, index=days)
    rule = WarningRule(13, 2, budget=budget).fit(observed[:73_000], tail=tail[:73_000])
    assert rule.verify(tail[:73_000], observed).false_warnings_per_year <= budget
    assert rule.curve(tail[:73_000], observed, ratios=0.95 * rule.ratio_).iloc[0, 3] > budget
    assert rule.verify(tail[73_000:], observed).false_warnings_per_year == pytest.approx(budget, rel=0.25)


def test_a_warning_that_never_ends_keeps_no_budget():
    _, tail, observed = case("." * 40 + "9", "wwwwW" * 8 + "w")
    rule = WarningRule(8, 100, run_length=2, budget=1).fit(observed, tail=tail)
    assert rule.verify(tail, observed).share_warned == 0


def test_a_budget_needs_forecasts_and_excludes_a_ratio():
    _, tail, observed = case("....", "....")
    with pytest.raises(EqrnError, match="training_tail"):
        WarningRule(8, 100, budget=1).fit(observed)
    with pytest.raises(EqrnError, match="both set"):
        WarningRule(8, 100, 50, budget=1).fit(observed, tail=tail)
