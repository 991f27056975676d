import numpy as np
import pandas as pd
import pytest
from scipy import stats

from eqrn import EqrnError, Tail
from eqrn.alerts.risk import risk_measures


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_losses_are_positive_and_agree_with_scipy(side, sign):
    times = pd.date_range("2020-01-01", periods=2)
    tail = Tail([sign * 0.01, np.nan], 0.006, 0.2, 0.1, side=side, index=times)
    loss = stats.genpareto(0.2, loc=0.01, scale=0.006)
    measures = risk_measures(tail, 0.995)
    assert measures.index.equals(times)
    expected = [loss.isf(0.05), loss.expect(lb=loss.isf(0.05), conditional=True)]
    np.testing.assert_allclose(measures.iloc[0], expected, rtol=1e-6)
    assert measures.iloc[1].isna().all()


def test_a_tail_without_a_mean_has_an_infinite_shortfall():
    assert risk_measures(Tail(1.0, 1.0, 1.2, 0.1))["expected_shortfall"].item() == np.inf


@pytest.mark.parametrize(
    ("confidence", "message"), [(0.01, "Use 0.99"), (99, "between 0 and 1"), ([0.99], "number")]
)
def test_a_wrong_confidence_is_explained(confidence, message):
    with pytest.raises(EqrnError, match=message):
        risk_measures(Tail(-1.0, 1.0, 0.0, 0.1, side="lower"), confidence)
