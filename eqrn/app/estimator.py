"""From settings to a fitted estimator. This is the only place where a class named in a config is built."""

from typing import TYPE_CHECKING, Any

import numpy as np
from hydra.errors import InstantiationException
from hydra.utils import instantiate

from eqrn.app.config import Config, escaped
from eqrn.app.dataset import Dataset
from eqrn.checks import probabilities, side_sign, whole_number
from eqrn.errors import EqrnError

if TYPE_CHECKING:
    from eqrn.forecast import Forecaster
    from eqrn.models import EQRN


def levels_of(config: Config) -> list[float]:
    """Return the levels to forecast, the most extreme last."""
    upper = side_sign(config["side"]) > 0
    if config["quantiles"] is None:
        return [0.99, 0.999] if upper else [0.01, 0.001]
    levels = np.unique(probabilities("quantiles", config["quantiles"]))
    if levels.size == 0:
        raise EqrnError("quantiles is empty; give at least one level, as in quantiles=[0.99,0.999].")
    wrong = levels[(levels < 0.5) if upper else (levels > 0.5)]
    if wrong.size:
        raise EqrnError(
            f"quantiles has {wrong[0]:g}, which is not in the {config['side']} tail. Ask for "
            f"{1 - wrong[0]:g}, or set side={'lower' if upper else 'upper'}."
        )
    return (levels if upper else levels[::-1]).tolist()


def third_party_classes(config: Config) -> list[str]:
    """Return the classes of the two steps that come from other packages."""
    names = (str(config[key].get("_target_")) for key in ("intermediate", "tail"))
    return [name for name in names if not name.startswith("eqrn.")]


def build(config: Config, key: str) -> Any:
    """Build the object that the section ``key`` names with ``_target_``."""
    try:
        return instantiate(escaped(config[key]), _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        raise EqrnError(f"The settings of {key} cannot be used: {str(cause).splitlines()[0]}") from error


def build_estimator(
    config: Config, data: Dataset, progress: bool = False, **replaced: Any
) -> "EQRN | Forecaster":
    """Return an unfitted `EQRN` for independent rows, or a `Forecaster` around one for a series.

    ``replaced`` takes the place of `EQRN`'s arguments, as in ``tail=ConstantTail()``.
    """
    from eqrn.forecast import Forecaster
    from eqrn.models import EQRN

    seed = whole_number("seed", config["seed"], minimum=0)
    arguments = {key: build(config, key) for key in ("intermediate", "tail") if key not in replaced}
    if config["intermediate_level"] is not None:
        arguments["intermediate_level"] = config["intermediate_level"]
    elif data.is_series:
        arguments["intermediate_level"] = "auto"
    arguments.update(side=config["side"], random_state=seed)
    model = EQRN(**(arguments | replaced))
    if progress:
        model.set_params(**{key: True for key in model.get_params() if key.endswith("training__progress")})
    if not data.is_series:
        return model
    series = {key: config[key] for key in ("window", "horizon", "known_ahead", "season")}
    if isinstance(series["known_ahead"], str):
        series["known_ahead"] = [series["known_ahead"]]
    return Forecaster(model=model, random_state=seed, **series)


def fit_estimator(estimator: Any, data: Dataset) -> Any:
    """Fit either kind of estimator on the rows of ``data``, and return it."""
    if data.is_series:
        return estimator.fit(data.frame, target=data.target)
    complete = data.rows(data.frame.notna().all(axis=1).to_numpy())
    return estimator.fit(complete.covariates, complete.observed)
