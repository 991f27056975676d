"""Monte Carlo cross-tail estimation: rank regressors by how heavy the tail of their errors is."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.model_selection import train_test_split

from eqrn.checks import finite_vector, generator, number, whole_number
from eqrn.classical.order_statistics import cross_tail
from eqrn.errors import EqrnError


def rank_by_tail(
    models: Mapping[str, Any] | Sequence[Any],
    X: Any,
    y: ArrayLike,
    X_unlabelled: Any = None,
    *,
    n_splits: int = 30,
    train_size: float = 0.5,
    power: float = 1.0,
    method: str = "moment",
    k: int | None = None,
    random_state: Any = 0,
) -> pd.DataFrame:
    """Rank scikit-learn regressors, lightest tail first (Haxholli and Lorenzi 2024).

    Each model is fitted to the same ``n_splits`` random parts of ``X`` and ``y``, of ``train_size`` (a share
    or a count). Every fit gives one group for `cross_tail`: its losses ``|y - prediction|^power`` on the
    other rows or, given ``X_unlabelled``, its ``|prediction|^power`` there. The columns are ``shape``, its
    95% limits ``lower`` and ``upper``, ``pooled_shape``, ``highest_moment`` and the held-out ``mse``. At a
    shape of 1 or more the loss has no mean, however good ``mse`` looks. Seed models that are random.

    >>> from sklearn.linear_model import LinearRegression
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(2000, 1))
    >>> rank_by_tail({"line": LinearRegression()}, X, X[:, 0] + rng.normal(size=2000)).index.tolist()
    ['line']
    """
    named = dict(models) if isinstance(models, Mapping) else {f"{i}: {m}": m for i, m in enumerate(models)}
    if not named:
        raise EqrnError("models is empty; it must be a dict or list of regressors.")
    target = finite_vector("y", y)
    if np.shape(X)[0] != target.size:
        raise EqrnError(f"X has {np.shape(X)[0]} rows and y has {target.size}; they must match.")
    size = number("train_size", train_size, 0)
    n_train = int(size * target.size if size < 1 else size)
    if not 2 <= n_train < target.size:
        raise EqrnError(
            f"train_size is {train_size!r}, or {n_train} of {target.size} rows; at least 2 must train and "
            "some must be left. Give a share such as 0.5."
        )
    power = number("power", power, 0.01)
    seeds = generator(random_state).integers(2**31, size=whole_number("n_splits", n_splits))
    rows = {}
    for name, model in named.items():
        groups, squared = {}, []
        for split, seed in enumerate(seeds):
            X_fit, X_test, y_fit, y_test = train_test_split(X, target, train_size=n_train, random_state=seed)
            fitted = clone(model).fit(X_fit, y_fit)
            errors = y_test - np.ravel(fitted.predict(X_test))
            values = errors if X_unlabelled is None else np.ravel(fitted.predict(X_unlabelled))
            groups[f"{name}, split {split}"] = np.abs(values) ** power
            squared.append(np.mean(errors**2))
        tail = cross_tail(groups, method, k)
        rows[name] = (tail.shape, *tail.interval, tail.pooled_shape, tail.highest_moment, np.mean(squared))
    columns = ["shape", "lower", "upper", "pooled_shape", "highest_moment", "mse"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("model").sort_values("shape")
