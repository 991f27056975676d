"""A fitted model as a JSON tree and named arrays, and back.

Only the classes listed here, and the experts, which `allow` adds, are ever built from a tree. The names in
`CLASSES` and the attributes of those classes are the saved format: changing one needs an entry in
`eqrn.saving.migrations`.
"""

import dataclasses
import inspect
import math
import os
from datetime import timedelta
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from eqrn.saving.fields import check_fields

CLASSES = {
    name: f"eqrn.{module}"
    for module, names in {
        "forecast.forecaster": "Forecaster",
        "forecast.experts.rivers.climatology": "Climatology",
        "forecast.experts.rivers.drift": "Drift",
        "forecast.experts.rivers.gauge": "Signatures",
        "forecast.experts.rivers.network": "Pretrained",
        "forecast.experts.series.history": "Driver",
        "forecast.experts.series.network": "PretrainedSeries",
        "forecast.experts.series.record": "Marginal",
        "forecast.experts.series.site": "Regressions Site",
        "forecast.experts.volatility": "Volatility",
        "forecast.inputs.agreement": "CumulativeSum RainCheck SensorCheck Standstill",
        "forecast.inputs.future.climate": "Climate",
        "forecast.inputs.future.skill": "Skill",
        "forecast.inputs.future.trust": "Trust",
        "forecast.inputs.future.units": "UnitCheck",
        "forecast.inputs.hidden_flood": "HiddenFlood",
        "forecast.inputs.leads": "Lead",
        "forecast.inputs.quality": "InputChecks",
        "forecast.inputs.windows": "Windowing",
        "forecast.pipeline": "Pipeline",
        "forecast.postprocessing.combination": "Blend Combination",
        "forecast.postprocessing.guidance": "Guidance",
        "forecast.postprocessing.recalibration": "Recalibration RecalibrationState",
        "forecast.postprocessing.replay": "Replay",
        "models.description": "Description",
        "models.encoding": "Column Encoder",
        "models.estimator": "EQRN",
        "models.preprocessing.imputation": "CopulaImputer",
        "models.refit": "Refits",
        "models.tail.guide": "Guide",
        "models.tail.start": "TailStart",
        "models.intermediate.network": "FittedQuantileNetwork QuantileNetwork",
        "models.intermediate.regressor": "FittedRegressors",
        "models.preprocessing.scaling": "Channel Scaling Warp",
        "models.tail.network": "FittedTailNetwork TailNetwork",
        "models.tail.constant": "ConstantTail FittedConstantTail",
        "models.tail.regressor": "FittedTailRegressor",
        "models.training": "Training",
        "nn.backbones": "Architecture",
        "nn.training.ensemble": "Ensemble",
        "nn.heads": "QuantileHead TailHead",
        "nn.pretrained.rivers": "PooledArchitecture",
        "nn.pretrained.series": "SeriesArchitecture",
        "timegrid": "TimeStep",
    }.items()
    for name in names.split()
}

_BRANCHES = (list, dict)


def allow(cls: type) -> None:
    """Add a dataclass to those that are saved without a pickle."""
    if CLASSES.setdefault(cls.__name__, cls.__module__) != cls.__module__:
        raise TypeError(f"Another saved class is already named {cls.__name__}.")


class Packer:
    """Builds a tree. Arrays go to ``arrays``, and objects of other people's classes to ``foreign``."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.foreign: list[Any] = []
        # The dataclasses so far, with their nodes. One that comes again is saved as a reference.
        self._seen: dict[int, tuple[object, dict[str, Any]]] = {}

    def pack(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or type(value) in (bool, int, float, str):
            return value
        if type(value) is list:
            return [self.pack(item) for item in value]
        if type(value) in (tuple, range):
            return {"tuple": [self.pack(item) for item in value]}
        if type(value) is dict:
            return {"dict": self._items(value)}
        if isinstance(value, pd.DataFrame):
            return {"frame": self._items({name: value[name].to_numpy() for name in value})}
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            self.arrays[key := str(len(self.arrays))] = np.array(value, order="C")
            return {"array": key}
        if id(value) in self._seen:
            return {"same": self._seen[id(value)][1].setdefault("id", list(self._seen).index(id(value)))}
        if (name := self._saved_name(value)) is not None:
            node = {"class": name, "state": self._items(_state(value))}
            if dataclasses.is_dataclass(value):
                self._seen[id(value)] = value, node
            return node
        self.foreign.append(value)
        return {"foreign": len(self.foreign) - 1}

    def _saved_name(self, value: object) -> str | None:
        name = type(value).__name__
        return name if CLASSES.get(name) == type(value).__module__ else None

    def _items(self, mapping: dict[str, Any]) -> dict[str, Any]:
        return {name: self.pack(item) for name, item in mapping.items()}


def _state(value: Any) -> dict[str, Any]:
    state = {name: item for name, item in vars(value).items() if name[0] != "_"}
    # These belong to the process that fitted the model, and a prediction needs none of them.
    for name in {"callbacks", "logger", "checkpoints"} & set(state):
        state[name] = None
    if isinstance(state.get("random_state"), np.random.Generator | np.random.RandomState):
        state["random_state"] = None
    if isinstance(delay := state.get("forecast_delay"), timedelta | np.timedelta64):
        state["forecast_delay"] = f"{pd.Timedelta(delay).total_seconds() / 60:f}min"
    return {name: os.fspath(item) if isinstance(item, os.PathLike) else item for name, item in state.items()}


def unpack(tree: Any, arrays: dict[str, np.ndarray], foreign: list[Any]) -> Any:
    """Build what a `Packer` described."""
    shared: dict[int | str, Any] = {}

    def items(mapping: dict[str, Any]) -> dict[str, Any]:
        return {name: build(item) if isinstance(item, _BRANCHES) else item for name, item in mapping.items()}

    def build(node: Any) -> Any:
        # A daily job builds millions of nodes, so the commonest kinds come first, and without a pattern.
        if isinstance(node, list):
            return [build(item) if isinstance(item, _BRANCHES) else item for item in node]
        if not isinstance(node, dict):
            return node
        if "class" in node:
            instance = _instance(*_class_named(node["class"]), items(node["state"]))
            return shared.setdefault(node["id"], instance) if "id" in node else instance
        if "array" in node:
            return arrays[node["array"]]
        match node:
            case {"same": int(key) | str(key)}:
                return shared[key]
            case {"float": str(text)}:
                return float(text)
            case {"tuple": list(entries)}:
                return tuple(build(entries))
            case {"dict": dict(mapping)}:
                return items(mapping)
            case {"frame": dict(mapping)}:
                return pd.DataFrame(items(mapping), copy=False)
            case {"foreign": int(place)}:
                return foreign[place]
        raise ValueError(f"unknown entry with the keys {list(node)}")

    return build(tree)


@cache
def _class_named(name: str) -> tuple[type, set[str]]:
    """Return one of `CLASSES`, and the names of its arguments."""
    if name not in CLASSES:
        raise ValueError(f"it holds a {name}, which this eqrn does not know")
    cls = getattr(import_module(CLASSES[name]), name)
    return cls, set(inspect.signature(cls).parameters)


def _instance(cls: type, arguments: set[str], state: dict[str, Any]) -> Any:
    """An argument that a later release added keeps its default."""
    others = state.keys() - arguments
    instance = cls(**({name: state[name] for name in state.keys() - others} if others else state))
    for name in others:
        if dataclasses.is_dataclass(cls) or name.startswith("_") or not name.endswith("_"):
            raise ValueError(f"{cls.__name__} has no {name!r}")
        setattr(instance, name, state[name])
    if dataclasses.is_dataclass(cls):
        check_fields(instance)
    return instance
