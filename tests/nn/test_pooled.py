import numpy as np
import pytest
import torch
from scipy import stats

from eqrn.forecast.pretraining.ceiling import ceiling_of
from eqrn.nn.pretrained.levels import RAREST, far_scores, over_ceiling
from eqrn.nn.pretrained.rivers import (
    OFFSET,
    TAIL_OUTPUTS,
    Examples,
    Inputs,
    Outcomes,
    PooledArchitecture,
    PooledModule,
)
from eqrn.nn.training.fine_tuning import correct_tail, partly_kept
from eqrn.nn.training.muon import orthogonalised


@pytest.mark.parametrize("shape", [(3, 8, 20), (3, 20, 8)])
def test_an_orthogonalised_matrix_keeps_its_singular_vectors_and_evens_their_values(shape):
    matrices = np.random.default_rng(0).standard_normal(shape) * [[[1e-3]], [[1]], [[1e3]]]
    u, _, vt = np.linalg.svd(matrices, full_matrices=False)
    inner = u.transpose(0, 2, 1) @ orthogonalised(torch.from_numpy(matrices)).numpy() @ vt.transpose(0, 2, 1)
    values = inner.diagonal(axis1=1, axis2=2)
    assert 0.65 < values.min() < values.max() < 1.25
    np.testing.assert_allclose(inner, values[:, :, None] * np.eye(8), atol=1e-9)


def tails_after(shift, rows, absurd=False):
    """Return the correction that is learnt where every fiftieth outcome comes from a shifted tail."""
    module, ones = PooledModule(PooledArchitecture("mlp", (4,), 2, 1, 1, 1)), torch.ones(rows)
    inputs = Inputs(ones[:, None, None], ones[:, None], ones, 0 * ones, 20 * ones)
    with torch.no_grad():
        outputs = module.outputs(inputs)
        outputs[:, TAIL_OUTPUTS] += torch.tensor(shift)[:, None]
        logs, _, log_nu, shape = (part[0].numpy() for part in module.forecast(outputs, inputs))
    excess = stats.genpareto.ppf(np.linspace(0, 1, rows // 50 + 2)[1:-1], shape[0]) / (1 + shape[0])
    values = np.zeros(rows, np.float32)
    values[::50] = np.exp(logs[-1, 0]) - OFFSET + np.exp(log_nu[0]) * excess
    values[1] = 1e9 * absurd
    examples = Examples(inputs, Outcomes(torch.from_numpy(values), ones, ones, np.inf * ones))
    correct_tail(module, examples, torch.arange(rows) % 2, rows)
    return module.head.bias.detach().numpy()[0, TAIL_OUTPUTS, 0]


@pytest.mark.parametrize("shift", [(0.0, 0.0), (0.2, -0.2), (-0.15, 0.3)])
def test_many_excesses_correct_the_tail_to_their_own(shift):
    np.testing.assert_allclose(tails_after(shift, 100_000), shift, atol=0.04)


def test_few_excesses_correct_it_little_and_an_absurd_one_does_not_decide():
    assert 0 < tails_after((0.2, 0.0), 500)[0] < 0.07
    np.testing.assert_allclose(tails_after((0.0, 0.0), 10_000, absurd=True), 0, atol=0.05)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.4])
def test_the_far_scores_and_the_excess_over_a_ceiling_are_those_of_scipys_quantiles(shape):
    log_nu, shapes = torch.tensor([np.log(2 * (1 + shape))]), torch.tensor([shape], dtype=torch.float64)
    usual, rarest = stats.genpareto.isf(np.array([0.01, RAREST]) / 0.02, shape, scale=2)
    excess = torch.tensor([usual - 1, usual + 1])
    np.testing.assert_allclose(far_scores(log_nu, shapes, excess, {0.01: 3}), [3, 3 * 99], rtol=1e-3)
    room = torch.tensor([rarest / 2, 1.01 * rarest, np.inf])
    np.testing.assert_allclose(over_ceiling(log_nu, shapes, room), [rarest / 2, 0, 0], rtol=1e-3)


def test_a_ceiling_follows_the_unit_and_the_datum_and_is_higher_for_a_short_record():
    values = np.append(np.linspace(0, 1, 5000), np.nan)
    assert ceiling_of(300 + 2 * values, 4) == pytest.approx(308)
    assert ceiling_of(np.linspace(0, 1, 50), 4) == pytest.approx(40)


@pytest.mark.parametrize(("rows", "kept"), [(0, 0.0), (1100, 0.5), (9900, 0.9)])
def test_a_longer_record_keeps_more_of_its_tuning(rows, kept):
    layer = torch.nn.Linear(1, 1)
    torch.nn.init.ones_(layer.weight)
    with partly_kept(layer, rows):
        torch.nn.init.constant_(layer.weight, 3)
    assert layer.weight.item() == pytest.approx(1 + 2 * kept)
