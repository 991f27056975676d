import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import KFold

from eqrn import EqrnError, EqrnWarning, scv_score
from eqrn.validation import paper_predictors, select_predictor

Y = np.random.default_rng(0).exponential(size=7500)
LEVEL = 1 - 1 / 15_000


def exponential(sample, level):
    return -sample.mean() * np.log(1 - level)


@pytest.mark.parametrize("method", [1, 2])
def test_equals_a_direct_calculation(method):
    y, means = Y[:1003], []
    for k in (3, 5, 9, 17):
        level = 1 - k * 0.001 / (1 if method == 1 else k - 1)
        splits = [(fold, rest) if method == 1 else (rest, fold) for rest, fold in KFold(k).split(y)]
        losses = [
            mean_pinball_loss(y[b], np.full(b.size, exponential(y[a], level)), alpha=level) for a, b in splits
        ]
        means.append(np.mean(losses))
    assert scv_score(exponential, y, 0.999, method, shuffle=False) == pytest.approx(np.mean(means), rel=1e-10)


def test_plain_method_is_the_quantile_score_in_sample():
    expected = mean_pinball_loss(Y, np.full(Y.size, exponential(Y, 0.99)), alpha=0.99)
    assert scv_score(exponential, Y, 0.99, "plain") == pytest.approx(expected)


@pytest.mark.parametrize(("method", "alpha"), [(1, (1, 2, 4, 8)), (2, (1 / 4, 1 / 8, 1 / 16, 1 / 32))])
def test_the_papers_alphas_are_its_folds(method, alpha):
    by_alpha = scv_score(exponential, Y, LEVEL, method, folds=2, alpha=alpha)
    assert by_alpha == pytest.approx(scv_score(exponential, Y, LEVEL, method), rel=1e-8)


@pytest.mark.parametrize("method", [1, 2])
def test_prefers_the_true_quantile(method):
    rivals = {factor: lambda _, level, f=factor: -f * np.log(1 - level) for factor in (0.7, 1.0, 1.4)}
    samples = np.random.default_rng(1).exponential(size=(30, 7500))
    scores = sum(select_predictor(rivals, y, LEVEL, method).table["score"] for y in samples)
    assert scores.idxmin() == 1.0


def test_the_lower_tail_mirrors_the_upper():
    for predictor in paper_predictors().values():
        upper = scv_score(predictor, Y, 1 - 2**-13, folds=3)
        assert scv_score(predictor, -Y, 2**-13, folds=3) == pytest.approx(upper)


def test_a_predictor_that_sorts_in_place_harms_nothing():
    def sorting(sample, level):
        sample.sort()
        return sample[-1]

    y = Y.copy()
    table = select_predictor([sorting, lambda sample, _: sample[0]], y, LEVEL).table
    assert table["quantile"].tolist() == [Y.max(), Y[0]]
    assert np.array_equal(y, Y)


def test_the_papers_predictors_match_scipy():
    predictors = paper_predictors()
    assert len(predictors) == 21
    assert predictors["empirical"](Y, LEVEL) == Y.max()
    for name, threshold in [("top 150", np.sort(Y)[-151]), ("above 0.99", np.quantile(Y, 0.99))]:
        excess = Y[threshold < Y] - threshold
        shape, _, scale = stats.genpareto.fit(excess, floc=0)
        expected = threshold + stats.genpareto.isf((1 - LEVEL) * Y.size / excess.size, shape, scale=scale)
        assert predictors[name](Y, LEVEL) == pytest.approx(expected, rel=1e-3)


def test_selection_rules():
    predictors = paper_predictors()
    quantiles = {name: predictor(Y, LEVEL) for name, predictor in predictors.items()}
    best = select_predictor(predictors, Y, LEVEL)
    assert best.table["score"].min() == pytest.approx(scv_score(predictors[best.name], Y, LEVEL))
    assert best.quantile == quantiles[best.name]
    median = select_predictor(predictors, Y, LEVEL, "median")
    assert median.quantile == np.median(list(quantiles.values())) == quantiles[median.name]
    assert len({select_predictor(predictors, Y, LEVEL, "random", random_state=s).name for s in range(9)}) > 3


def test_folds_whose_level_is_no_probability_are_named_and_left_out():
    with pytest.warns(EqrnWarning, match="17 folds need the quantile level -0.7"):
        score = scv_score(exponential, Y, 0.9)
    assert score == scv_score(exponential, Y, 0.9, folds=(3, 5, 9))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": 3}, "method is 3"),
        ({"folds": (1, 3)}, "at least 2"),
        ({"folds": ()}, "empty"),
        ({"folds": 200, "level": 0.99}, "Use fewer folds"),
        ({"y": Y[:10]}, "17 folds cannot be made of 10"),
        ({"y": [1.0, np.nan]}, "missing"),
        ({"alpha": 0.1}, "at least 0.5"),
        ({"predictor": lambda sample, level: np.nan}, "3 folds.*one number"),
        ({"predictor": "gpd"}, "function"),
        ({"refit": "tail"}, "no X"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(EqrnError, match=message):
        scv_score(**{"predictor": exponential, "y": Y, "level": LEVEL} | arguments)


def test_needs_no_torch():
    code = "import sys, eqrn; eqrn.scv_score(lambda *_: 1, range(50), 0.99); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
