import numpy as np
import pytest
from scipy import integrate, stats

from eqrn import EqrnError, Tail


def exponential_tail(side="upper"):
    """Exact for exponential variables with means 1 and 3, whose log survival is linear."""
    mean = np.array([1.0, 3.0])
    sign = 1 if side == "upper" else -1
    body = {chance: -sign * mean * np.log(chance) for chance in (0.9, 0.5)}
    return Tail(-sign * mean * np.log(0.2), mean, 0.0, 0.2, side=side, body=body), stats.expon(scale=mean)


@pytest.mark.parametrize("level", [0.1, 0.3, 0.5, 0.7, 0.8, 0.999])
def test_body_and_tail_together_reproduce_a_known_distribution(level):
    tail, truth = exponential_tail()
    value = truth.ppf(level)
    np.testing.assert_allclose(tail.quantile(level), value)
    np.testing.assert_allclose(tail.return_level(1 / (1 - level)), value)
    np.testing.assert_allclose(tail.exceedance_probability(value), 1 - level)
    np.testing.assert_allclose(tail.density(value + 1e-9), truth.pdf(value), rtol=1e-6)
    np.testing.assert_allclose(tail.expected_shortfall(level), value + truth.mean())


def test_the_lower_side_mirrors_the_upper():
    upper, lower = exponential_tail()[0], exponential_tail("lower")[0]
    np.testing.assert_allclose(lower.quantile([0.001, 0.4]), -upper.quantile([0.999, 0.6]))
    np.testing.assert_allclose(lower.expected_shortfall(0.01), -upper.expected_shortfall(0.99))
    np.testing.assert_allclose(lower.exceedance_probability(-2), upper.exceedance_probability(2))
    assert (lower.sample(50, 0) < lower.threshold[:, None]).all()


def test_a_value_under_the_lowest_quantile_gives_a_marked_bound():
    tail = Tail([10.0, 1.0], 1.0, 0.0, 0.2)
    np.testing.assert_allclose(tail.exceedance_probability(5), [0.2, 0.2 * np.exp(-4)])
    assert tail.is_bound(5).tolist() == [True, False]
    assert exponential_tail()[0].exceedance_probability(-7).tolist() == [0.9, 0.9]


def test_tied_quantiles_act_as_a_point_mass():
    dry = Tail([1.0], 1.0, 0.1, 0.2, body={0.9: [0.0], 0.5: [0.0]})
    assert dry.exceedance_probability(0.0) == 0.5
    assert dry.quantile(0.3) == 0
    assert np.isfinite(dry.expected_shortfall(0.3))


@pytest.mark.parametrize("shape", [-0.5, 0.0, 0.3, 1.0, 1.4])
@pytest.mark.parametrize(("attachment", "limit"), [(0.5, 1.0), (1.5, 6.0), (3.0, 40.0), (50.0, 10.0)])
def test_layer_loss_is_the_integral_of_the_exceedance_probability(shape, attachment, limit):
    tail = Tail(2.0, 1.5, shape, 0.2, body={0.9: 0.2, 0.5: 1.0})
    kinks = [point for point in (1, 2, 5) if attachment < point < attachment + limit]
    area = integrate.quad(tail.exceedance_probability, attachment, attachment + limit, points=kinks or None)
    assert tail.layer_loss(attachment, limit) == pytest.approx(area[0], rel=1e-7, abs=1e-15)


def test_expected_shortfall_follows_the_closed_form():
    tail = Tail(4.0, 2.0, [-0.3, 0.4, 1.0], 0.2)
    expected = (tail.quantile(0.99)[:2] + 2 - tail.shape[:2] * 4) / (1 - tail.shape[:2])
    np.testing.assert_allclose(tail.expected_shortfall(0.99), [*expected, np.inf])


def test_rows_without_a_forecast_stay_nan():
    tail = Tail([np.nan, 1.0], 1.0, 0.1, 0.2, body={0.5: 0.0}, index=np.array(["a", "b"]))
    results = (tail.quantile(0.6), tail.exceedance_probability(0.5), tail.expected_shortfall(0.99))
    for result in (*results, tail.density(0.5), tail.layer_loss(0.5, 2)):
        assert np.isnan(result).tolist() == [True, False]
    assert tail[1:].index.tolist() == ["b"]
    assert tail.quantile([0.9, 0.99, 0.999]).shape == (2, 3)


def test_refuses_what_it_cannot_answer():
    with pytest.raises(EqrnError, match="0.5 is outside this upper tail.*from 0.8 up"):
        Tail(0, 1, 0, 0.2).quantile(0.5)
    with pytest.raises(EqrnError, match="0.999 is outside this lower tail.*such as 0.001"):
        Tail(0, 1, 0, 0.2, side="lower").quantile(0.999)
    with pytest.raises(EqrnError, match="3 entries for 2 rows"):
        Tail([0, 1], 1, 0, 0.2).exceedance_probability([1, 2, 3])
    with pytest.raises(EqrnError, match="do not cross"):
        Tail(0, 1, 0, 0.2, body={0.5: 1.0})
