"""A fitted model as a JSON tree and named arrays, and back.

Only the classes listed here are ever built from a tree, and none of their code runs on the way. The names
in `CLASSES` and the attributes of those classes are the saved format: changing one needs an entry in
`eqrn.saving.migrations`.
"""

import dataclasses
import inspect
import math
import os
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
        "forecast.blend": "Blend",
        "forecast.corrections": "Corrections",
        "forecast.own": "OwnModel",
        "forecast.pooled.adaptation": "Adapted",
        "forecast.pooled.gauge": "Profile",
        "forecast.pooled.habits": "Habits",
        "forecast.pooled.network": "Pretrained",
        "forecast.returns": "Volatilities",
        "forecast.tracking": "Standing Tracking",
        "forecast.volatility": "Volatility",
        "forecast.windows": "Windowing",
        "models.description": "Description",
        "models.encoding": "Column Encoder",
        "models.estimator": "EQRN",
        "models.gaps": "Gaps",
        "models.refit": "Refits",
        "models.tail.guide": "Guide",
        "models.tail.start": "TailStart",
        "models.intermediate.network": "FittedQuantileNetwork QuantileNetwork",
        "models.intermediate.regressor": "FittedRegressors",
        "models.scaling": "Channel Scaling Warp",
        "models.tail.network": "FittedTailNetwork TailNetwork",
        "models.tail.constant": "ConstantTail FittedConstantTail",
        "models.tail.regressor": "FittedTailRegressor",
        "models.training": "Training",
        "nn.backbones": "Architecture",
        "nn.ensemble": "Ensemble",
        "nn.heads": "QuantileHead TailHead",
        "nn.pooled": "PooledArchitecture",
        "timegrid": "TimeStep",
    }.items()
    for name in names.split()
}

_BRANCHES = (list, dict)


class Packer:
    """Builds a tree. Arrays go to ``arrays``, and objects of other people's classes to ``foreign``."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.foreign: list[Any] = []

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
            self.arrays[name := str(len(self.arrays))] = np.array(value, order="C")
            return {"array": name}
        if CLASSES.get(type(value).__name__) == type(value).__module__:
            return {"class": type(value).__name__, "state": self._items(_state(value))}
        self.foreign.append(value)
        return {"foreign": len(self.foreign) - 1}

    def _items(self, mapping: dict[str, Any]) -> dict[str, Any]:
        return {name: self.pack(item) for name, item in mapping.items()}


def _state(value: Any) -> dict[str, Any]:
    state = {name: item for name, item in vars(value).items() if name[0] != "_"}
    # These belong to the process that fitted the model, and a prediction needs none of them.
    for name in {"callbacks", "logger"} & set(state):
        state[name] = None
    if isinstance(state.get("random_state"), np.random.Generator | np.random.RandomState):
        state["random_state"] = None
    return {name: os.fspath(item) if isinstance(item, os.PathLike) else item for name, item in state.items()}


def unpack(tree: Any, arrays: dict[str, np.ndarray], foreign: list[Any]) -> Any:
    """Build what a `Packer` described."""

    def items(mapping: dict[str, Any]) -> dict[str, Any]:
        return {name: build(item) if isinstance(item, _BRANCHES) else item for name, item in mapping.items()}

    def build(node: Any) -> Any:
        if not isinstance(node, _BRANCHES):
            return node
        match node:
            case {"class": str(name), "state": dict(mapping)}:
                return _instance(*_class_named(name), items(mapping))
            case {"array": str(name)}:
                return arrays[name]
            case list():
                return [build(item) for item in node]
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
    cls = getattr(import_module(CLASSES[name]), name)
    return cls, set(inspect.signature(cls).parameters)


def _instance(cls: type, arguments: set[str], state: dict[str, Any]) -> Any:
    """An argument that a later release added keeps its default."""
    instance = cls(**{name: value for name, value in state.items() if name in arguments})
    for name in state.keys() - arguments:
        if dataclasses.is_dataclass(cls) or name.startswith("_") or not name.endswith("_"):
            raise ValueError(f"{cls.__name__} has no {name!r}")
        setattr(instance, name, state[name])
    if dataclasses.is_dataclass(cls):
        check_fields(instance)
    return instance
