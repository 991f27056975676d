import numpy as np
import pytest
import torch
from scipy import stats

from eqrn import EqrnError
from eqrn.nn import GPDHead, gpd_deviance


@pytest.mark.parametrize("shape", [-0.6, -1e-7, 0.0, 0.004, 0.3, 2.0])
def test_the_deviance_is_scipys_and_has_the_numerical_gradient(shape):
    scale = np.linspace(0.5, 3, 6).reshape(2, 3)
    law = stats.genpareto(shape, scale=scale)
    excess = law.ppf(np.linspace(0.01, 0.999, 6).reshape(2, 3))
    tensors = [torch.tensor(np.array(value), requires_grad=True) for value in (excess, scale, shape)]
    np.testing.assert_allclose(gpd_deviance(*tensors).detach(), -law.logpdf(excess), atol=1e-7)
    assert torch.autograd.gradcheck(gpd_deviance, tensors)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((torch.ones(4), torch.ones(4, 1), 0.1), r"scale has the dimensions \(4, 1\)"),
        ((torch.ones(4, 1), 1.0, torch.zeros(4)), r"shape has the dimensions \(4,\)"),
        ((torch.tensor([1.0, -0.5]), 1.0, 0.1), "excess holds -0.5"),
        ((torch.tensor([1.0, np.nan]), 1.0, 0.1), "excess holds nan"),
        ((torch.ones(2), 0.0, 0.1), "scale holds 0"),
        ((torch.ones(2), 1.0, -1.0), "shape holds -1"),
    ],
)
def test_arguments_outside_the_domain_are_refused(arguments, words):
    with pytest.raises(EqrnError, match=words):
        gpd_deviance(*arguments)


def test_the_head_checks_its_input_and_keeps_the_shape_within_its_bounds():
    head = GPDHead(3, shape_bounds=(0, 0.5))
    with pytest.raises(EqrnError, match="3 features"):
        head(torch.ones(3, 5))
    torch.nn.init.ones_(head.weight)
    scale, shape = head(torch.tensor([[[-9.0] * 3, [9.0] * 3]]))
    assert shape.tolist() == [[0, 0.5]]
    assert (scale > 0).all()


@pytest.mark.parametrize("constant", [True, False])
def test_training_finds_the_true_parameters(constant):
    group = np.arange(20_000) % 2
    scales, shapes = np.array([1.0, 3.0]), np.array([0.3, 0.3 if constant else -0.2])
    levels = (np.arange(group.size) + 0.5) / group.size
    excess = torch.tensor(stats.genpareto.ppf(levels, shapes[group], scale=scales[group]))
    head, hidden = GPDHead(1, constant_shape=constant).double(), torch.tensor(1.0 * group[:, None])
    optimiser = torch.optim.LBFGS(head.parameters(), max_iter=50, line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        (value := gpd_deviance(excess, *head(hidden)).mean()).backward()
        return value

    optimiser.step(loss)
    np.testing.assert_allclose(torch.stack(head(hidden[:2])).detach(), [scales, shapes], atol=0.01)
