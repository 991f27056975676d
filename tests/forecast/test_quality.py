"""Faulty newest readings, as Python's outlook and the daily job meet them."""

import warnings

import numpy as np
import pandas as pd
import pytest

import eqrn
from eqrn.alerts.all_clear import Clock
from eqrn.analysis.evaluate import assessment_of
from eqrn.analysis.outlook import predict
from eqrn.data import simulate
from eqrn.data.dataset import Dataset
from eqrn.report.outlook import prediction_part

RIVER = simulate.catchment(6000).frame
RIVER["flow"] += 0.2
QUIET = RIVER[: RIVER["flow"][5000:].rolling(30).max().idxmin()]


@pytest.fixture(scope="module")
def result():
    model = eqrn.Forecaster(horizon=[1, 2, 3], pretrained_weight=1)
    return eqrn.evaluate(model, RIVER[:5000], "flow", 800, warning={"level": [15, 25]})


def changed(rows, column, value, frame=QUIET):
    frame = frame.copy()
    frame.loc[frame.index[rows], column] = value
    return frame


def told(result, frame, clock=None):
    """Return the daily job's outlook, its notices, and the warnings of the same in Python."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result.model.outlook(frame)
    rules = assessment_of(result).outlook.rules
    outlook = predict(result.model, Dataset("", frame, "flow"), [0.99], rules, clock=clock)
    notices = " ".join(notice.text for notice in prediction_part(outlook, None).notices)
    return outlook, notices, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("frame", [QUIET, changed([-8], "flow", np.nan), QUIET.drop(QUIET.index[-8])])
def test_sound_newest_rows_give_an_all_clear(result, frame):
    outlook, _, warned = told(result, frame)
    assert (outlook.warning, warned) == (False, "")
    assert list(outlook.upcoming["issued"]) == [QUIET.index[-1]] * 3


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (changed([-1], "precip", np.nan), "newest value of 'precip' is missing"),
        (changed([-2], "flow", np.nan), "'flow' in the last 3 steps is missing"),
        (QUIET.drop(QUIET.index[-2]), "'flow' in the last 3 steps is missing"),
        (changed([-1], "flow", np.nan), "no value of"),
        (changed([-3, -2, -1], "flow", [9, 0, 0]), "'flow' fell to 0 from a recent peak of 9"),
        (changed(slice(-30, None), "flow", 1.5), "'flow' has stayed at 1.5 for 10 steps"),
        (QUIET.assign(precip=QUIET["precip"] / 25.4), "'precip' has stayed between 0 and"),
        (QUIET.assign(flow=QUIET["flow"] / 35.3), "its unit changed"),
    ],
    ids=["rain", "flow", "row", "newest flow", "dead", "stuck", "inches", "cubic metres"],
)
def test_faulty_newest_rows_give_no_all_clear_anywhere(result, frame, words):
    outlook, notices, warned = told(result, frame)
    assert outlook.warning is None
    assert outlook.upcoming.filter(like="warning").isna().all(axis=None)
    assert words in notices
    assert words in warned


def test_a_gap_in_the_flow_hides_no_flood(result):
    eve = RIVER[: RIVER["flow"][5000:].idxmax()][:-1]
    whole, gappy = (told(result, frame)[0] for frame in (eve, changed([-2], "flow", np.nan, eve)))
    assert (whole.warning, gappy.warning) == (True, True)
    np.testing.assert_allclose(gappy.upcoming["q0.99"], whole.upcoming["q0.99"], rtol=0.3)


def test_an_absurd_value_of_months_ago_is_named(result):
    _, notices, warned = told(result, changed([-200], "flow", 1e6))
    for text in (notices, warned):
        assert f"'flow' was 1,000,000 on {QUIET.index[-200]:%Y-%m-%d}" in text


def test_rows_dated_in_the_future_are_pointed_out(result):
    for days, expected in ((0, False), (60, True)):
        end = pd.Timestamp.now().normalize() + pd.Timedelta(days=days)
        frame = QUIET.set_axis(pd.date_range(end=end, periods=len(QUIET)))
        assert ("still to come" in told(result, frame, Clock.at())[1]) == expected


def test_too_few_rows_are_explained(result):
    with pytest.warns(eqrn.EqrnWarning, match="needs the last 10 steps"):
        assert result.model.outlook(QUIET[-5:])["q0.99"].isna().all()
