import numpy as np
import pytest
import torch
from scipy import stats
from sklearn.metrics import mean_pinball_loss

from eqrn.nn.losses import check_loss, group_penalty, orthogonal_deviance


def leaves(*values, dtype=torch.float64):
    return [torch.tensor(value, dtype=dtype, requires_grad=True) for value in values]


@pytest.mark.parametrize("shape", [-0.6, -0.01, -1e-7, 0, 1e-7, 0.004, 0.3, 2])
def test_deviance_is_scipys_negative_log_density(shape):
    gpd = stats.genpareto(shape, scale=2.5)
    excess = gpd.ppf(np.linspace(0.001, 0.999, 60))
    ours = orthogonal_deviance(*leaves(excess, np.log(2.5 * (1 + shape)), shape))
    np.testing.assert_allclose(ours.detach(), -gpd.logpdf(excess), atol=1e-7)


@pytest.mark.parametrize("shape", [-0.5, -1e-3, 0.0, 1e-3, 0.6])
def test_gradients_equal_numerical_ones(shape):
    assert torch.autograd.gradcheck(orthogonal_deviance, leaves([0.1, 1.0, 3.0, 50.0], 0.3, shape))


def test_past_the_end_point_the_gradient_leads_back():
    excess, log_nu, shape = leaves([3.0, 4.0, 5.0, 1e4], [0.0] * 4, [-0.5] * 4, dtype=torch.float32)
    loss = orthogonal_deviance(excess, log_nu, shape)
    loss.sum().backward()
    assert torch.isfinite(torch.cat([loss, log_nu.grad, shape.grad])).all()
    assert (loss.diff() > 0).all()
    assert (log_nu.grad < 0).all()


def test_the_parameters_are_orthogonal():
    excess = stats.genpareto(0.2).ppf((np.arange(200_000) + 0.5) / 200_000)
    _, log_nu, shape = arguments = leaves(
        excess, np.full_like(excess, np.log(1.2)), np.full_like(excess, 0.2)
    )
    orthogonal_deviance(*arguments).sum().backward()
    assert abs(np.corrcoef(log_nu.grad, shape.grad)[0, 1]) < 0.005


def test_check_loss_is_scikit_learns():
    y, q = np.random.default_rng(0).normal(size=(2, 100))
    levels, weights = np.array([0.1, 0.8]), np.array([2.0, 3.0])
    ours = check_loss(*map(torch.tensor, (np.tile(y - q, (2, 1)), levels, weights))).mean()
    assert float(ours) == pytest.approx(weights @ [mean_pinball_loss(y, q, alpha=p) for p in levels])


def test_group_penalty_pulls_small_groups_and_releases_large_ones():
    (weight,) = leaves([[0.003, 0.004], [30.0, 40.0], [0.0, 0.0]])
    group_penalty(weight, 1).backward()
    np.testing.assert_allclose(weight.grad.norm(dim=1), [1, 0, 0], atol=0.02)
