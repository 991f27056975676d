import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import eqrn
from eqrn import EqrnError
from eqrn.data import simulate
from eqrn.models.refit import sample_tail, training_sample, unseen_tail

RIVER = simulate.catchment(1500, 0).frame
# An autoregression, whose quantiles are known at every lead.
VALUES = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(5000))
SERIES = pd.DataFrame({"y": VALUES}, pd.date_range("2000-01-01", periods=5000))


@pytest.fixture(scope="module")
def week(brief):
    return brief(horizon=[7, 1, 3]).fit(RIVER[:1200], target="flow")


@pytest.mark.parametrize("aggregate", [None, "sum"])
def test_every_lead_of_one_fit_is_near_the_truth(brief, aggregate):
    model = brief(20, window=2, horizon=[1, 2, 4, 8], aggregate=aggregate, season=False).fit(SERIES, "y")
    for lead in model.leads_:
        powers = 0.8 ** np.arange(lead)
        shocks = np.cumsum(powers) if aggregate else powers
        truth = 0.8 * shocks[-1] * VALUES + stats.norm.ppf(0.99) * np.linalg.norm(shocks)
        error = model.predict(SERIES, lead=lead)[0.99].to_numpy()[lead:] - truth
        assert np.nanmean(np.abs(error)) < 0.3 * np.linalg.norm(shocks)


def test_the_outlook_is_each_leads_forecast_from_the_newest_observation(week):
    frame = RIVER.copy()
    frame.iloc[-2:, 0] = np.nan
    outlook = week.outlook(frame, quantiles=[0.99, 0.999], levels=[3, 7.5])
    assert list(outlook) == ["issued", "lead", "q0.99", "q0.999", "p>3", "p>7.5"]
    assert (outlook["issued"] == frame.index[-3]).all()
    assert list((outlook.index - frame.index[-3]).days) == list(outlook["lead"]) == [1, 3, 7]
    for time, row in outlook.iterrows():
        tail = week.predict_tail(frame, lead=row["lead"])
        place = tail.index.get_loc(time)
        expected = tail.quantile(0.999)[place], tail.exceedance_probability(7.5)[place]
        assert (row["q0.999"], row["p>7.5"]) == pytest.approx(expected, rel=1e-12)


def test_windows_with_gaps_are_judged_by_the_fold_that_left_them_out(brief):
    gappy = RIVER.assign(temp=RIVER["temp"].mask(np.arange(len(RIVER)) % 40 == 0))
    model = brief(horizon=[1, 2, 3]).fit(gappy, "flow").pipeline(2).model
    unseen = unseen_tail(model, training_sample(model).rows, True)
    np.testing.assert_allclose(unseen.threshold, sample_tail(model).threshold, rtol=1e-4)


def test_no_lead_sees_past_its_issue_time(week):
    changed = RIVER.copy()
    changed.iloc[1300:] = 3 * changed.iloc[1300:] + 1
    for lead in week.leads_:
        before, after = (week.predict(frame, lead=lead)[0.99].to_numpy() for frame in (RIVER, changed))
        np.testing.assert_array_equal(before[: 1300 + lead], after[: 1300 + lead])
        assert before[1300 + lead] != after[1300 + lead]


@pytest.mark.parametrize("aggregate", ["max", "sum"])
def test_an_aggregate_is_that_of_the_steps_up_to_its_row(aggregate):
    holed = RIVER.drop(RIVER.index[700])
    model = eqrn.Forecaster(horizon=5, aggregate=aggregate, pretrained_weight=1).fit(holed, "flow")
    expected = holed["flow"].asfreq("D").rolling(5).agg(aggregate)[holed.index]
    np.testing.assert_allclose(model.observed(holed)[:-5], expected)


def test_leads_take_a_column_that_is_known_ahead(brief):
    rng = np.random.default_rng(0)
    rain = rng.normal(size=1500)
    frame = pd.DataFrame({"y": 5 * rain + rng.normal(size=1500), "rain": rain}, RIVER.index)
    model = brief(5, window=2, horizon=[1, 2, 3, 4], known_ahead=["rain"]).fit(frame, "y")
    frame.iloc[-3:] = [[np.nan, 2.0], [np.nan, -1.0], [np.nan, 1.0]]
    np.testing.assert_allclose(model.outlook(frame)["q0.99"], [12.33, -2.67, 7.33, np.nan], atol=1)


def test_training_rows_have_unseen_forecasts_at_every_lead(week, tmp_path):
    for lead in week.leads_:
        tail = week.training_tail(lead=lead)
        assert len(tail) == 1200 - 9 - lead
        assert np.mean(RIVER["flow"][tail.index] > tail.quantile(0.9)) == pytest.approx(0.1, abs=0.05)
    week.save(tmp_path)
    pd.testing.assert_frame_equal(eqrn.load(tmp_path).outlook(RIVER), week.outlook(RIVER), check_exact=True)


def test_an_outlook_from_a_faulty_reading_is_called_a_guess(week):
    frame = RIVER.copy()
    frame.iloc[-1, 0] = -999
    with pytest.warns(eqrn.EqrnWarning, match="is a guess"):
        week.outlook(frame)


def test_a_lead_that_was_not_fitted_is_refused(week):
    with pytest.raises(EqrnError, match=r"lead is 2; .*\[1, 3, 7\]"):
        week.predict(RIVER, lead=2)
