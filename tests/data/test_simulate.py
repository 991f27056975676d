import numpy as np
import pandas as pd
import pytest
from scipy import stats

from eqrn.data import simulate

PROCESSES = {
    **{f"model{k}": lambda rows, k=k: simulate.independent(k, rows) for k in (1, 2, 3)},
    "sequence": simulate.sequence,
    "catchment": simulate.catchment,
}


@pytest.mark.parametrize("process", PROCESSES)
def test_true_quantiles_are_exceeded_as_often_as_they_should_be(process):
    sample = PROCESSES[process](20_000)
    exceeded = sample.frame[sample.target].to_numpy()[:, None] > sample.quantile([0.5, 0.99])
    for count, chance in zip(exceeded.sum(axis=0), (0.5, 0.01), strict=True):
        assert stats.binomtest(count, 20_000, chance).pvalue > 0.001


@pytest.mark.parametrize("model", [1, 2, 3])
def test_true_quantiles_match_the_authors(model, reference_data):
    table = pd.read_csv(reference_data / "simulated" / f"model{model}.csv", nrows=500)
    ours = simulate.independent(model, table.filter(regex=r"^x\d")).quantile(0.999)
    np.testing.assert_allclose(ours, table["true_q0.999"], rtol=1e-5)


def test_the_series_follows_its_recursion():
    sample = simulate.sequence(50)
    x, y = (sample.frame[name].to_numpy()[::-1][1:6] ** 2 for name in ("x", "y"))
    variance = 1 + 0.1 * (y[0] + y.sum()) + 0.1 * (2 * x[0] + x[1] + x.sum())
    assert sample.quantile(0.99)[-1] == pytest.approx(np.sqrt(variance) * stats.norm.ppf(0.995))
