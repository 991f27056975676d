"""Whether a loaded object's fields hold what its class declares. Anyone can redo a checksum."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cache
from operator import call
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

_Test = Callable[[Any], bool]


def check_fields(instance: Any) -> None:
    """Raise a `ValueError` for the first field of a dataclass that is of another type, or not a number."""
    cls: Any = type(instance)
    for name, holds in _tests_of(cls).items():
        if not holds(getattr(instance, name)):
            raise ValueError(f"{cls.__name__} has an impossible {name!r}")


@cache
def _tests_of(cls: Any) -> dict[str, _Test]:
    """A daily job loads thousands of models, so each declaration is read only once."""
    declared = get_type_hints(cls)
    return {field.name: _test(declared[field.name]) for field in dataclasses.fields(cls)}


def _test(kind: Any) -> _Test:
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if hasattr(origin, "__value__"):  # an alias, such as NumPy's NDArray
        return _test(origin.__value__)
    if origin is float:
        return lambda value: type(value) in (int, float) and not math.isnan(value)
    if origin is np.ndarray:
        return lambda value: isinstance(value, np.ndarray) and not np.isnan(value).any()
    tests = [_test(part) for part in parts]
    if origin in (Union, UnionType):
        return lambda value: any(test(value) for test in tests)
    if origin is Any or not isinstance(origin, type):
        return lambda value: True
    if origin is tuple and parts and parts[-1] is not ...:
        return lambda value: (
            isinstance(value, tuple) and len(value) == len(tests) and all(map(call, tests, value))
        )
    if origin is dict and parts:
        return lambda value: isinstance(value, dict) and all(map(tests[1], value.values()))
    if origin in (list, tuple, Sequence) and parts:
        return lambda value: isinstance(value, origin) and all(map(tests[0], value))
    return lambda value: isinstance(value, origin)
