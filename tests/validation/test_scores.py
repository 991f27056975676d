import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import mean_pinball_loss, r2_score

from eqrn import EqrnError, Tail
from eqrn.validation import accuracy, deviance, integrated_squared_error, quantile_score, quantile_skill

RNG = np.random.default_rng(0)
Y, Q = RNG.normal(size=200), RNG.normal(size=(200, 2))


def test_quantile_score_is_the_pinball_loss():
    expected = [mean_pinball_loss(Y, Q[:, 0], alpha=0.01), mean_pinball_loss(Y, Q[:, 1], alpha=0.99)]
    assert quantile_score(Y, Q, [0.01, 0.99]) == pytest.approx(expected)
    assert quantile_score(Y, Q[:, 1], 0.99) == pytest.approx(expected[1])
    assert quantile_score(Y, [-2, 2], [0.01, 0.99])[1] == pytest.approx(quantile_score(Y, 2, 0.99))


def test_skill_scores_both_forecasts_on_the_rows_they_share():
    ours, theirs = Q.T.copy()
    ours[:10], theirs[10:20] = np.nan, np.nan
    scores = [mean_pinball_loss(Y[20:], q[20:], alpha=0.9) for q in (ours, theirs)]
    assert quantile_skill(Y, ours, 0.9, theirs) == pytest.approx(1 - scores[0] / scores[1])


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_deviance_is_the_negative_log_density_of_the_excesses(side, sign):
    scale = np.exp(Q[:, 0])
    expected = -stats.genpareto.logpdf(Y - 0.5, 0.2, scale=scale)[Y > 0.5].mean()
    assert deviance(sign * Y, Tail(sign * 0.5, scale, 0.2, 0.3, side=side)) == pytest.approx(expected)


def test_deviance_does_not_hide_a_value_past_the_end_point():
    assert deviance([1.0, 5.0], Tail(0.0, 1.0, -0.5, 0.2)) == np.inf


def test_accuracy_splits_the_error_into_bias_and_spread():
    table = accuracy(Q, Q + 1 + Y[:, None])
    assert table["bias"].tolist() == pytest.approx([1 + Y.mean()] * 2)
    assert (table["rmse"] ** 2).tolist() == pytest.approx(table["bias"] ** 2 + table["spread"] ** 2)
    assert table["r_squared"][1] == pytest.approx(r2_score(Q[:, 1], Q[:, 1] + 1 + Y))


def test_integrated_squared_error_matches_an_integral():
    error = integrated_squared_error(
        lambda x: x, lambda x: x + x[:, :1] * x[:, 1:] * [1, 2], [(0, 1), (0, 3)]
    )
    assert error == pytest.approx([1, 4], rel=0.005)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quantile_score(Y, Q[:50, 0], 0.9), "200 observations"),
        (lambda: quantile_score(Y, Q, 0.9), r"shape \(200, 2\)"),
        (lambda: quantile_score(Y, 1.0, 99), "between 0 and 1"),
        (lambda: quantile_score(Y * np.nan, 1.0, 0.9), "None of the 200"),
        (lambda: deviance(Y, Q), "predict_tail"),
        (lambda: deviance(Y[1:], Tail(Y, 1, 0, 0.2)), "reindex"),
        (lambda: accuracy(Q, Y), "same columns"),
        (lambda: integrated_squared_error(np.sum, np.sum, [(1, 0)]), "low, high"),
    ],
)
def test_mismatched_input_is_refused(call, message):
    with pytest.raises(EqrnError, match=message):
        call()
