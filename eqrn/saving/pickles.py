"""The pickle of a model's third-party parts, which may name classes of ours that have since moved.

A user's subclass of an estimator is such a part, and is pickled with all that it holds. Its attributes are
taken through the same migrations as a saved tree.
"""

import io
import pickle
from functools import partial
from typing import Any

from eqrn.saving.codec import CLASSES, Packer, unpack
from eqrn.saving.migrations import migrated

# Up to this format, the package had the modules below.
_LAST_FLAT_FORMAT = 4
_REBUILT = tuple(
    f"eqrn.forecast.{name}"
    for name in ("blend", "corrections", "own", "pooled", "returns", "tracking", "windows")
)
_MOVED = {
    "eqrn.forecast.frequency": "eqrn.alerts.frequency",
    "eqrn.forecast.verification": "eqrn.alerts.verification",
    "eqrn.forecast.volatility": "eqrn.forecast.experts.volatility",
    "eqrn.models.rows": "eqrn.models.preprocessing.rows",
    "eqrn.models.scaling": "eqrn.models.preprocessing.scaling",
    "eqrn.nn.ensemble": "eqrn.nn.training.ensemble",
    "eqrn.nn.pooled": "eqrn.nn.pretrained.rivers",
}


class _Former:
    """Holds the attributes of an object whose class no longer exists."""


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.startswith(_REBUILT):
            return type(name, (_Former,), {})
        if (module, name) == ("eqrn.models.gaps", "Gaps"):
            module, name = CLASSES["CopulaImputer"], "CopulaImputer"
        return super().find_class(_MOVED.get(module, module), name)


class _FormerPacker(Packer):
    def pack(self, value: Any) -> Any:
        if not isinstance(value, _Former):
            return super().pack(value)
        return {"class": type(value).__name__, "state": self._items(vars(value))}


class _Pickler(pickle.Pickler):
    def reducer_override(self, part: Any) -> Any:
        """Save Hydra's private kind of ``partial`` as a plain one, which any later release can read."""
        if isinstance(part, partial) and type(part).__module__.startswith("hydra."):
            return partial(part.func, *part.args, **part.keywords).__reduce__()
        return NotImplemented


def pickled(parts: list[Any]) -> bytes:
    """Return the third-party parts of a model as one pickle."""
    _Pickler(content := io.BytesIO(), protocol=5).dump(parts)
    return content.getvalue()


def name_of(part: Any) -> str:
    """Name the code behind a part: the class or function itself, or else the class of the object."""
    part = part.func if isinstance(part, partial) else part
    named = part if hasattr(part, "__qualname__") else type(part)
    return f"{named.__module__}.{named.__qualname__}"


def unpickled(content: bytes, version: int) -> list[Any]:
    """Return the parts of a model of format ``version``. This can run any code."""
    if version > _LAST_FLAT_FORMAT:
        return list(pickle.loads(content))
    parts = list(_Unpickler(io.BytesIO(content)).load())
    for part in parts:
        state = getattr(part, "__dict__", {})
        if isinstance(state.get("windowing_"), _Former):
            fitted, packer = (
                {name: state.pop(name) for name in list(state) if name[-1] == "_"},
                _FormerPacker(),
            )
            tree = {"class": "Forecaster", "state": packer.pack(fitted)["dict"]}
            rebuilt = unpack(migrated(tree, version), packer.arrays, packer.foreign)
            state.update({name: value for name, value in vars(rebuilt).items() if name[-1] == "_"})
    return parts
