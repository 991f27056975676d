"""Checks of arguments that every part of the package shares."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eqrn.errors import EqrnError, suggest

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Selection = slice | Integers | Booleans  # of rows
Seed = int | np.random.Generator | np.random.RandomState | None
# A pandas, Polars, Arrow or xarray table. These share no base class, so each is recognised at run time.
FrameLike = object

# The most that a count may be, wherever an argument has this name. Each lies far above real use, so that
# only a slip is refused, before it takes all the memory or runs for weeks. docs/models.md lists them.
LIMITS = {
    **dict.fromkeys(["members", "restarts", "n_knots", "devices", "jobs"], 1_000),
    **dict.fromkeys(["folds", "scv_folds", "bootstrap", "n_splits", "n_levels"], 10_000),
    **dict.fromkeys(["n_bootstrap", "n_resamples", "n_points", "window", "horizon"], 100_000),
    **dict.fromkeys(["n_trees", "max_trees"], 1_000_000),
    **dict.fromkeys(["rows", "example_rows"], 20_000_000),
}
_MOST_LAYERS, _MOST_UNITS, _MOST_WEIGHTS = 100, 4096, 100_000_000


def as_floats(name: str, values: ArrayLike) -> Floats:
    """Convert to a float array, or say which argument does not hold numbers."""
    try:
        if getattr(getattr(values, "dtype", None), "kind", None) == "c":
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)  # What lies under a mask is no value.
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, RuntimeError) as error:  # The last is torch's, for a tensor in a graph.
        raise EqrnError(f"{name} must hold numbers only ({error}).") from None


def finite_vector(name: str, values: ArrayLike) -> Floats:
    """Return one column of finite numbers."""
    array = as_floats(name, values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise EqrnError(f"{name} has shape {array.shape}; it must be one column of numbers.")
    bad = ~np.isfinite(array)
    if bad.any():
        raise EqrnError(
            f"{name} has {bad.sum()} missing or infinite values among {array.size}, the first at position "
            f"{bad.argmax()}. Remove those rows."
        )
    return array


def row_weights(values: ArrayLike | None, rows: int) -> Floats | None:
    """Return ``sample_weight``: one number for each row, none negative and not all zero."""
    if values is None:
        return None
    weights = _one_a_row("sample_weight", values, rows)
    if (weights < 0).any() or not weights.any():
        raise EqrnError(
            f"sample_weight runs from {weights.min():g} to {weights.max():g}; no weight may be negative, "
            "and not all zero."
        )
    return weights


def row_marks(name: str, values: ArrayLike | None, rows: int) -> Booleans | None:
    """Return one truth value for each row."""
    if values is None:
        return None
    marks = _one_a_row(name, values, rows)
    if (other := marks[(marks != 0) & (marks != 1)]).size:
        raise EqrnError(
            f"{name} holds {other[0]:g}; it must be true or false for each row, as in y >= limit."
        )
    return marks == 1


def _one_a_row(name: str, values: ArrayLike, rows: int) -> Floats:
    vector = finite_vector(name, values)
    if vector.size != rows:
        raise EqrnError(f"{name} has {vector.size} values for {rows} rows. Give one for each row.")
    return vector


def probabilities(name: str, values: ArrayLike) -> Floats:
    """Return levels that lie strictly between 0 and 1."""
    array = as_floats(name, values)
    bad = ~((array > 0) & (array < 1))
    if bad.any():
        raise EqrnError(
            f"{name} is {array[bad].flat[0]:g}; it must lie strictly between 0 and 1, such as 0.99 for 99%."
        )
    return array


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return ``value`` if it is among the choices."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise EqrnError(f"{name} is {value!r}; it must be one of {listed}.{suggest(value, choices)}")
    return value


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """Return an integer that is at least ``minimum``, and within the limit of an argument so named."""
    _check_limit(name, value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise EqrnError(f"{name} is {value!r}; it must be a whole number of at least {minimum}.")
    return int(value)


def checked_layers(hidden: Any, members: int = 1) -> tuple[int, ...]:
    """Return the sizes of the layers that each of so many networks has."""
    if not (layers := _listed(hidden)):
        raise EqrnError("hidden is empty; it must list the sizes of the layers, such as (32, 32).")
    _check_layer_limits("hidden", layers)
    sizes = tuple(whole_number("Each size in hidden", size) for size in layers)
    if (weights := members * sum(first * second for first, second in pairwise(sizes))) > _MOST_WEIGHTS:
        raise EqrnError(
            f"hidden and members={members} give {weights:,} weights between the layers; the limit is "
            f"{_MOST_WEIGHTS:,}. Use smaller layers or fewer members."
        )
    return sizes


def check_limits(settings: Mapping[str, Any], section: str = "") -> None:
    """Refuse any count past its limit, also one that only a later step of the work would look at.

    ``settings`` are a command's nested settings, or what an estimator's ``get_params`` returns.
    """
    for key, value in settings.items():
        name = f"{section}{key}".replace("__", ".")
        if isinstance(value, Mapping):
            if name != "data":  # whose keys may be the names of columns
                check_limits(value, f"{name}.")
        elif name.rpartition(".")[2] == "hidden":
            _check_layer_limits(name, _listed(value))
        elif name.rpartition(".")[2] in LIMITS:
            for count in _listed(value):
                _check_limit(name, count)


def _check_limit(name: str, value: Any) -> None:
    limit = LIMITS.get(name.rpartition(".")[2])
    if limit is not None and _exceeds(value, limit):
        raise EqrnError(f"{name} is {value!r}; the limit is {limit:,}. Use a smaller whole number.")


def _check_layer_limits(name: str, layers: Sequence[Any]) -> None:
    if len(layers) > _MOST_LAYERS:
        raise EqrnError(f"{name} has {len(layers):,} layers; the limit is {_MOST_LAYERS}. Use fewer.")
    if wide := [size for size in layers if _exceeds(size, _MOST_UNITS)]:
        raise EqrnError(
            f"{name} has a layer of {wide[0]} units; the limit is {_MOST_UNITS:,}. Use smaller layers, such "
            "as (32, 32)."
        )


def _exceeds(value: Any, limit: int) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and bool(value > limit)


def _listed(value: Any) -> Sequence[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return value if isinstance(value, Sequence) else [value]


def number(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Return a finite number from ``low`` to ``high``, both included."""
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise EqrnError(f"{name} is {value!r}; it must be a finite number.")
    if not low <= float(value) <= high:
        rule = f"at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise EqrnError(f"{name} is {value!r}; it must be {rule}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return a finite number above 0."""
    if number(name, value) <= 0:
        raise EqrnError(f"{name} is {value!r}; it must be positive.")
    return float(value)


def side_sign(side: Any) -> float:
    """Return the factor that turns the chosen tail into an upper tail."""
    return 1.0 if one_of("side", side, ("upper", "lower")) == "upper" else -1.0


def usual_level(side: Any, level: Any = None) -> float:
    """Return the level that is predicted and scored when none is named: ``level``, or else 0.99 or 0.01."""
    upper = side_sign(side) > 0
    if level is None:
        return 0.99 if upper else 0.01
    chosen = float(probabilities("level", number("level", level)))
    if chosen < 0.5 if upper else chosen > 0.5:
        raise EqrnError(f"level is {chosen:g}, which is not in the {side} tail. Use {1 - chosen:g}.")
    return chosen


def generator(random_state: Any) -> np.random.Generator:
    """Return a generator for a seed, a generator or ``None``, leaving NumPy's global state alone."""
    if random_state is not None and not isinstance(random_state, np.random.Generator | np.random.RandomState):
        whole_number("random_state", random_state, minimum=0)
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    return np.random.default_rng(random_state)


def checked_bounds(
    given: Any, lowest: float = -1, example: tuple[float, float] = (-0.5, 0.7)
) -> tuple[float, float]:
    """Return the bounds of a shape, which must lie above ``lowest``."""
    bounds = as_floats("shape_bounds", given)
    if bounds.shape != (2,) or not lowest < bounds[0] < bounds[1] < np.inf:
        raise EqrnError(
            f"shape_bounds is {given!r}; it must be two rising numbers above {lowest}, such as {example}."
        )
    return float(bounds[0]), float(bounds[1])
