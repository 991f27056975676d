import numpy as np
import pandas as pd
import pytest

from eqrn import EQRN, EqrnWarning, Forecaster, QuantileNetwork, TailNetwork, Training, evaluate, load
from eqrn.data import simulate
from eqrn.forecast.predicting import forecast_leads


def coming(model, frame, lead=1):
    return forecast_leads(model.pipelines_, frame, coming_only=True)[model.leads_.index(lead)].tail


@pytest.mark.filterwarnings("ignore:More history")
@pytest.mark.parametrize(
    "options", [{"horizon": [1, 4]}, {"horizon": 3, "aggregate": "max"}, {"horizon": 2, "tracking": False}]
)
@pytest.mark.parametrize("rows", [slice(None), slice(400), slice(-60, None)], ids=["all", "trained", "short"])
def test_skipping_rows_changes_no_coming_forecast(options, rows):
    river = simulate.catchment(1200).frame
    model = Forecaster(pretrained_weight=1, **options).fit(river[:600], target="flow")
    frame = river[rows]
    for lead in model.leads_:
        whole, part = (
            own.quantile(0.999) for own in (model.predict_tail(frame, lead=lead), coming(model, frame, lead))
        )
        # A single lead also forecasts the steps short of it.
        made = lead if len(model.leads_) == 1 else 1
        np.testing.assert_allclose(part[-made:], whole[-made:], rtol=1e-12, equal_nan=False)
        assert np.isfinite(part).sum() == made


@pytest.fixture(scope="module")
def drifting():
    """A river that grows flashier after the training rows, a model tested on it, and one only fitted."""
    river = simulate.catchment(4200).frame
    river.iloc[900::60, river.columns.get_loc("flow")] *= 4
    model = Forecaster(horizon=[1, 4], pretrained_weight=1)
    return river, evaluate(model, river[:4000], "flow", 3200).model, model.fit(river[:800], target="flow")


@pytest.mark.parametrize("end", [2000, 3998, 4000, 4200])
def test_a_tested_model_gives_the_forecasts_of_tracking_every_row(drifting, end):
    river, tested, fitted = drifting
    for lead in (1, 4):
        pd.testing.assert_frame_equal(*(m.predict(river[:end], lead=lead) for m in (tested, fitted)))
        newest = coming(tested, river[:end], lead).quantile(0.99)
        np.testing.assert_allclose(newest[-1:], fitted.predict(river[:end], lead=lead)[0.99][-1:])
        assert np.isnan(newest[:-1]).all()


def test_a_tested_model_needs_no_held_out_rows_for_later_forecasts(drifting, tmp_path, monkeypatch):
    # With a short window for the drift features, only the recalibration reaches beyond the short file.
    monkeypatch.setattr("eqrn.forecast.experts.rivers.drift._WINDOW", 500)
    river, tested, fitted = drifting
    tested.save(tmp_path)
    whole = fitted.outlook(river)["q0.99"]
    np.testing.assert_allclose(load(tmp_path).outlook(river[-600:])["q0.99"], whole, rtol=0.02)
    with pytest.warns(EqrnWarning, match="More history"):
        assert (fitted.outlook(river[-600:])["q0.99"] < whole * [0.9, 0.97]).all()


def assert_same_coming(model, frame):
    whole, part = (own.quantile(0.999)[-1] for own in (model.predict_tail(frame), coming(model, frame)))
    assert part == pytest.approx(whole, rel=1e-7)


def test_the_papers_recipe_keeps_the_thresholds_in_its_window():
    river, brief = simulate.catchment(900).frame, {"recipe": "paper", "training": Training(max_epochs=3)}
    model = Forecaster(EQRN(QuantileNetwork(**brief), TailNetwork(**brief)))
    assert_same_coming(model.fit(river[:700], target="flow"), river)


@pytest.mark.filterwarnings("ignore:More history")
@pytest.mark.parametrize("trained", [slice(600), slice(4500, 5000), slice(5000)])
def test_a_long_record_is_cut_short_only_where_it_has_no_bearing(trained):
    river = simulate.catchment(5200).frame
    model = Forecaster(pretrained_weight=1).fit(river[trained], target="flow")
    assert_same_coming(model, river)
    (forecast,) = forecast_leads(model.pipelines_, river, coming_only=True)
    assert (len(forecast.windows.index) < 4000) == (trained == slice(5000))


def test_a_revised_record_overrules_what_tracking_counted(drifting):
    _, tested, fitted = drifting
    revised = simulate.catchment(4200).frame
    pd.testing.assert_frame_equal(tested.predict(revised), fitted.predict(revised), check_exact=True)
    assert_same_coming(tested, revised)
