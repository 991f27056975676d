"""From the tree of an older format to today's.

A number that a prediction reads is a saved field, so that its default can be tuned again without changing a
saved model. The values here are those that each older format took for granted. They never change.
"""

from typing import Any

FORMAT_VERSION = 4

# For each format, the fields that it added to each class.
_ADDED: dict[int, dict[str, dict[str, Any]]] = {
    2: {"TailStart": {"inputs": None}},
    3: {
        "Architecture": {"single_lags": 24, "shortest_mean": 5, "mean_power": 0.75},
        "Channel": {"magnitude_centre": 1.37, "magnitude_spread": 0.35},
        "Column": {"most_categories": 64, "margin": 0.25},
        "Encoder": {"gaps": False},
        "EQRN": {"level": None, "description_": None, "gaps_": None, "refits_": None, "floor_": None},
        "Forecaster": {
            "companion_": None,
            "corrections_": [
                {"class": "Corrections", "state": {"blend": None, "tracking": None, "first": 0, "last": 0}}
            ],
            "floor_": None,
            "later_": None,
        },
        "Guide": {"many_levels": 5},
        "QuantileHead": {"smallest_spread": 0.02},
        "TailStart": {"reach": 2.5},
        "TimeStep": {"week": "1111100", "closure": 4, "days_a_week": 5.0},
        "Windowing": {"aggregate": None, "shared": False},
    },
    4: {
        "Corrections": {"standing": None, "digest": ""},
        "Windowing": {"bridges": False, "least_ranges": {"dict": {}}},
    },
}


def migrated(tree: Any, version: int) -> Any:
    """Return the tree of a model of format ``version`` as today's format would hold it."""
    for newer in range(version + 1, FORMAT_VERSION + 1):
        tree = _with_fields(tree, _ADDED[newer])
    return tree


def _with_fields(node: Any, added: dict[str, dict[str, Any]]) -> Any:
    match node:
        case list():
            return [_with_fields(item, added) for item in node]
        case {"class": str(name), "state": dict(state)}:
            fields = added.get(name, {})
            if not any(field.endswith("_") for field in state):
                # An estimator that is only a setting of another must not come to look fitted.
                fields = {field: value for field, value in fields.items() if not field.endswith("_")}
            return {"class": name, "state": fields | _with_fields(state, added)}
        case dict():
            return {key: _with_fields(item, added) for key, item in node.items()}
    return node
