"""The checks that all arguments share: masks, and the limits of counts."""

import re
from pathlib import Path

import numpy as np
import pytest

import eqrn
from eqrn import EqrnError, checks
from eqrn.data import simulate
from eqrn.workers import run_tasks

VALUES = np.random.default_rng(0).exponential(size=500)
X = VALUES[::-1, None]


def quantile_network(**settings):
    return eqrn.EQRN(eqrn.QuantileNetwork(**settings)).fit(X, VALUES)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: eqrn.PeaksOverThreshold(1.0, n_bootstrap=10**9).fit(VALUES), "n_bootstrap is 1000000000;"),
        (lambda: eqrn.PeaksOverThreshold(1.0, n_bootstrap=1e9).fit(VALUES), "n_bootstrap is 1000000000.0;"),
        (lambda: eqrn.select_threshold(VALUES, n_resamples=10**12), "n_resamples is 1000000000000;"),
        (lambda: simulate.catchment(10**12), "rows is 1000000000000;"),
        (lambda: quantile_network(hidden=[8, 10**12]), "hidden has a layer of 1000000000000 units;"),
        (lambda: quantile_network(members=10**12), "members is 1000000000000;"),
        (lambda: eqrn.pretrain({}, "flow", hidden=[8] * 101), "hidden has 101 layers;"),
        (lambda: eqrn.pretrain({}, "flow", hidden=[4096] * 3), "100,663,296 weights between the layers;"),
        (lambda: eqrn.pretrain({}, "flow", devices=1001), "devices is 1001;"),
        (lambda: list(run_tasks(abs, [], 1001, None)), "jobs is 1001;"),
    ],
)
def test_a_count_past_its_limit_is_refused(call, message):
    with pytest.raises(EqrnError, match=f"{message} the limit is"):
        call()


def test_the_limits_themselves_are_allowed_and_are_those_of_the_docs():
    page = (Path(__file__).parents[1] / "docs" / "models.md").read_text(encoding="utf-8")
    table = page.partition("The largest settings")[2]
    for name, limit in checks.LIMITS.items():
        assert checks.whole_number(name, limit) == limit
        stated = re.search(rf"^\| (?!`hidden`).*`{name}`.*\| (.*) \|", table, re.MULTILINE)
        assert stated[1].replace(" million", ",000,000") == f"{limit:,}"
    assert checks.checked_layers(np.array([4096, 4096]), members=5) == (4096, 4096)


def test_all_settings_can_be_checked_before_any_work():
    with pytest.raises(EqrnError, match=r"model\.tail\.hidden has a layer of 5000 units"):
        checks.check_limits(eqrn.Forecaster(eqrn.EQRN(tail=eqrn.TailNetwork(hidden=5000))).get_params())
    with pytest.raises(EqrnError, match=r"validation\.scv_folds is 20000;"):
        checks.check_limits(
            {"data": {"missing": {"window": 999_999}}, "validation": {"scv_folds": [3, 20_000]}}
        )


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
def test_a_masked_value_is_missing_whatever_lies_under_it(dtype):
    masked = np.ma.masked_equal(np.array([[3, -9999], [5, 7]], dtype), -9999)
    floats = checks.as_floats("x", masked)
    assert type(floats) is np.ndarray
    np.testing.assert_array_equal(floats, [[3, np.nan], [5, 7]])
    assert masked.data[0, 1] == -9999


def test_masked_flows_are_refused_as_missing_ones_are():
    flows = np.ma.masked_equal(np.r_[VALUES, [-9999.0] * 200], -9999)
    with pytest.raises(EqrnError, match="200 missing or infinite values among 700"):
        eqrn.PeaksOverThreshold(1.0).fit(flows)
