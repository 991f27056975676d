"""A new expert needs one file, and no change to any other."""

import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import eqrn
from eqrn.data.dataset import Dataset
from eqrn.forecast.experts.base import EXPERTS
from eqrn.saving.codec import CLASSES

FILE = Path(__file__).with_name("persistence_expert.py")
# The logarithm is all but a random walk, so the new expert is nearly the truth.
LOGS = signal.lfilter([1], [1, -0.998], np.random.default_rng(0).normal(0, 0.1, 3000))
RIVER = pd.DataFrame({"flow": np.exp(LOGS)}, pd.date_range("2001-01-01", periods=len(LOGS)))


@pytest.fixture
def third_expert(monkeypatch):
    """Import the file, and afterwards forget it, or it would join the fits of other tests."""
    monkeypatch.syspath_prepend(FILE.parent)
    expert = import_module(FILE.stem).Persistence
    yield expert
    EXPERTS.remove(expert)
    del CLASSES[expert.__name__], sys.modules[FILE.stem]


def test_a_third_expert_is_fitted_weighted_saved_loaded_and_described(third_expert, brief, tmp_path):
    assert len(FILE.read_text().splitlines()) < 60
    model = brief(horizon=[1, 2]).fit(RIVER[:2000], target="flow")
    first, second = model.pipeline(1), model.pipeline(2)
    assert [type(expert).__name__ for expert in first.experts] == [
        "RiversExpert",
        "Persistence",
        "LocalExpert",
    ]
    assert len(second.experts) == 2
    assert first.experts[1].threshold == pytest.approx(np.exp(stats.norm.ppf(0.9, scale=0.1)), rel=0.01)

    weights = first.combination.weights
    assert sum(weights) == pytest.approx(1)
    assert weights[1] > max(weights[2], 0.1)
    assert f"The newest flow is carried forward; its weight is {weights[1]:.0%}." in model.describe()

    model.save(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["arrays.safetensors", "model.json"]
    loaded = eqrn.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.predict(RIVER), model.predict(RIVER), check_exact=True)
    assert loaded.describe() == model.describe()
    assert loaded.pipeline(1).experts[0] is loaded.pipeline(2).experts[0]


def test_every_expert_says_what_was_held_out():
    assert all(expert.held_out.endswith(".") for expert in EXPERTS)


@pytest.mark.parametrize(("memory", "returns"), [(0.0, True), (0.4, False)])
def test_the_report_and_the_forecaster_agree_on_what_returns_are(memory, returns, brief):
    values = signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=1500))
    frame = pd.DataFrame({"y": values}, RIVER.index[:1500])
    described = " ".join(brief(1).fit(frame, target="y").describe())
    assert (Dataset("", frame, "y").is_returns, "volatility" in described) == (returns, returns)
