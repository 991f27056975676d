import numpy as np
import pytest
from scipy import signal

from eqrn.forecast.experts.rivers.climatology import Climatology
from eqrn.forecast.experts.rivers.features import _deficit
from eqrn.forecast.experts.rivers.gauge import SEASONS, Gauge, magnified
from eqrn.nn.pretrained.rivers import OFFSET

STEPS = np.arange(8000)
RAIN = np.random.default_rng(0).exponential(size=len(STEPS))
# The logarithm of this flow answers the rain of the day before, and nothing else.
LOGS = signal.lfilter([0, 0.02], [1, -0.5], np.sqrt(RAIN))


def gauge(flow):
    return Gauge(np.array([flow, RAIN]), STEPS // 5 % SEASONS, ("amount",))


def test_the_regression_finds_how_the_flow_answers_the_rain():
    river = gauge(np.exp(LOGS) - OFFSET)
    features = Climatology.of(river[:4000]).features(river, STEPS[4000:-1])
    assert np.corrcoef(features["expected change"], magnified(np.diff(LOGS))[4000:])[0, 1] > 0.97


def test_a_flood_that_is_left_out_does_not_show_on_the_day_before_it():
    calm, day = np.exp(LOGS), np.array([5000])
    flood = np.where(STEPS == 5001, 100, calm)
    for among, shows in ((None, True), (STEPS // 365 != 5000 // 365, False)):
        before, after = (
            Climatology.of(gauge(flow), among).features(gauge(flow), day) for flow in (calm, flood)
        )
        assert (max(abs(after[name] - before[name]) for name in after) > 0.05) == shows


@pytest.mark.parametrize("span", [1, 45, 63, 64])
def test_the_deficit_is_that_of_a_store_that_spills(span):
    losses = 0.9 - RAIN[:200]
    for step, found in enumerate(_deficit(losses, span, np.arange(200))):
        lacking = 0
        for loss in losses[max(step + 1 - span, 0) : step + 1]:
            lacking = max(lacking + loss, 0)
        assert found == pytest.approx(lacking, abs=1e-9)
