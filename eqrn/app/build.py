"""From settings to plain objects: the data, the estimator and the arguments of an analysis.

This is the only place where a class named in a config is built.
"""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from eqrn.analysis.settings import Settings, checked_rivals, true_or_false
from eqrn.app.config import Config, escaped, forecast_files, load_config
from eqrn.checks import check_limits, number, one_of, whole_number
from eqrn.data.dataset import Dataset
from eqrn.data.examples import load_example
from eqrn.data.target import file_stem, load_input
from eqrn.errors import EqrnError
from eqrn.operations.forecast_files import ForecastFiles

if TYPE_CHECKING:
    from eqrn.forecast import Forecaster
    from eqrn.models import EQRN

_SERIES = ["window", "horizon", "aggregate", "known_ahead", "season", "tracking", "floor"]
_SERIES += ["pretrained", "pretrained_columns", "pretrained_weight", "forecast_delay"]
_EVALUATION = ("quantiles", "refit", "validation", "warning", "risk")


def settings(root: str, arguments: Namespace, overrides: Sequence[str] | None = None) -> Config:
    """Return a command's settings. The file and the target go in last, so Hydra never reads them."""
    config = load_config(root, arguments.overrides if overrides is None else overrides, arguments.config)
    if arguments.files:
        config["file"] = str(arguments.files[0])
    if arguments.target is not None:
        config["target"] = arguments.target
    if arguments.join is not None:
        config["data"]["join"] = str(arguments.join)
    if arguments.forecasts:
        config["forecasts"]["files"] = list(map(str, arguments.forecasts))
    if getattr(arguments, "station", None) is not None:
        config["data"]["station"] = arguments.station
    check_limits(config)
    return config


def check_settings(config: Config) -> None:
    """Refuse wrong settings before any file is read, so that a slip costs one message, not a fit a gauge."""
    for key, minimum in {"window": 1, "threads": 1, "seed": 0, "data_seed": 0}.items():
        whole_number(key, config[key], minimum)
    true_or_false("season", config["season"])
    horizon = config["horizon"]
    for lead in horizon if isinstance(horizon, list) and horizon else [horizon]:
        whole_number("horizon", lead)
    if config["aggregate"] is not None:
        one_of("aggregate", config["aggregate"], ("max", "min", "sum"))
    if config["tracking"] != "auto":
        true_or_false("tracking", config["tracking"])
    if config["pretrained_weight"] is not None:
        number("pretrained_weight", config["pretrained_weight"], 0, 1)
    Settings.of(config["side"], **{key: config[key] for key in _EVALUATION})


def has_stations(config: Config) -> bool:
    """Say whether the file is a long table from which every station is wanted."""
    return config["data"]["station"] is not None and config["data"]["station_id"] is None


def source_name(config: Config) -> str:
    """Return the stem of the file, or the name of the example."""
    return file_stem(Path(str(config["file"]))) if config["file"] is not None else str(config["example"])


def load_dataset(config: Config) -> Dataset:
    """Return `load_record` with the runs in ``forecasts``, if there are any."""
    data = load_record(config)
    return ForecastFiles(forecast_files(config), [data.name]).attached(
        data, data.name, config.get("forecasts", {})
    )


def load_record(config: Config) -> Dataset:
    """Read ``file`` with the options in ``data``; with no file, load ``example``."""
    target = None if config["target"] is None else str(config["target"])
    if config["file"] is not None:
        return load_input(Path(str(config["file"])), target, config["data"])
    seed = whole_number("data_seed", config.get("data_seed", 0), minimum=0)
    return load_example(str(config.get("example")), target, config["data"], config.get("example_rows"), seed)


def build(config: Config, key: str) -> Any:
    """Build the object that the section ``key`` names with ``_target_``."""
    try:
        return instantiate(escaped(config[key]), _convert_="all")
    except InstantiationException as error:
        reason = _why_not_built(error.__cause__ or error, config[key])
        raise EqrnError(f"The settings of {key} cannot be used: {reason}") from error


def _why_not_built(cause: BaseException, section: Any) -> str:
    """Return the first line of an error from Hydra, with a remedy for the usual mistakes."""
    reason = str(cause).partition("\n")[0]
    if isinstance(cause, ImportError):
        # Hydra's first line has only the name that it looked for.
        reason = f"{reason} {cause.__cause__ or ''}".strip()
        return f"{reason}. Check the name in _target_, and that its module is installed or on PYTHONPATH."
    backbone = _own_backbone(section)
    if "required positional argument" in reason and backbone and not backbone.get("_partial_"):
        return f"{reason}. For eqrn to pass the number of columns, add _partial_: true to the backbone."
    return reason


def _own_backbone(section: Any) -> dict[str, Any]:
    """Return the settings of a step's backbone if they name a class, and otherwise none."""
    backbone = section.get("backbone") if isinstance(section, dict) else None
    return backbone if isinstance(backbone, dict) and "_target_" in backbone else {}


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
    usual = "auto" if data.threshold is None else EQRN().intermediate_level
    level = usual if config["intermediate_level"] is None else config["intermediate_level"]
    arguments.update(intermediate_level=level, side=config["side"], random_state=seed)
    model = EQRN(**(arguments | replaced))
    if progress:
        model.set_params(**{key: True for key in model.get_params() if key.endswith("training__progress")})
    if not data.is_series:
        if config["aggregate"] is not None:
            raise EqrnError("aggregate is set, but the rows have no times. Name a time column in data.time.")
        return model
    series = {key: config[key] for key in _SERIES}
    if isinstance(series["known_ahead"], str):
        series["known_ahead"] = [series["known_ahead"]]
    return Forecaster(model=model, random_state=seed, **series)


def evaluation_arguments(config: Config) -> dict[str, Any]:
    """Return the arguments of `eqrn.evaluate` that follow the model and the data."""
    split = {"holdout": config["holdout"], "random_state": config["data_seed"]}
    return split | {key: config[key] for key in _EVALUATION}


def build_rivals(config: Config) -> dict[str, dict[str, Any]]:
    """Return the rivals of `eqrn.compare`. One that cannot be built has its error in its place."""
    rivals: dict[str, dict[str, Any]] = {}
    for name, rival in checked_rivals(config["rivals"]).items():
        (kind,) = rival
        try:
            rivals[name] = {kind: build(rival, kind)}
        except EqrnError as error:
            rivals[name] = {kind: error}
    return rivals


@contextmanager
def naming(config: Config) -> Iterator[None]:
    """Name the file, and any class from another package, in an error from code that only sees numbers."""
    file = "" if config["file"] is None else f"{config['file']}: "
    try:
        yield
    except EqrnError as error:
        raise EqrnError(f"{file}{error}") from error
    except (ValueError, TypeError, RuntimeError) as error:
        # Other libraries check their settings only when they fit, and with errors of their own.
        steps = [config[key] for key in ("intermediate", "tail") if key in config]
        names = (str(part.get("_target_")) for step in steps for part in (step, _own_backbone(step)) if part)
        if not (foreign := list(dict.fromkeys(name for name in names if not name.startswith("eqrn.")))):
            raise
        reason = " ".join(str(error).split())[:300]
        raise EqrnError(f"{file}The fit with {' and '.join(foreign)} failed: {reason}") from error
