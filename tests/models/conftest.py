from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eqrn


@pytest.fixture(scope="session")
def table():
    """Rows whose scale grows sevenfold with the column `a`, and the true quantile at any level."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-1, 1, (2500, 2)), columns=["a", "b"])
    location, scale, noise = 2 * X["b"].to_numpy(), np.exp(X["a"].to_numpy()), stats.logistic()
    y = location + scale * noise.rvs(len(X), random_state=rng)
    return SimpleNamespace(X=X, y=y, quantile=lambda level: location + scale * noise.ppf(level))


@pytest.fixture(scope="session")
def brief():
    """Make a model that trains for a few epochs, for tests that are not about accuracy."""

    def make(training=None, **settings):
        training = training or eqrn.Training(max_epochs=3)
        steps = {
            "intermediate": eqrn.QuantileNetwork(members=1, folds=2, training=training),
            "tail": eqrn.TailNetwork(members=2, training=training),
        }
        return eqrn.EQRN(**steps | settings)

    return make


@pytest.fixture(scope="session")
def fitted(table, brief):
    return brief().fit(table.X, table.y)
