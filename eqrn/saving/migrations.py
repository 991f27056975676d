"""From the tree of an older format to today's.

A number that a prediction reads is a saved field, so that its default can be tuned again without changing a
saved model. The values here are those that each older format took for granted. They never change.
"""

from collections.abc import Callable
from typing import Any

FORMAT_VERSION = 9

Node = dict[str, Any]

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
    5: {
        "EQRN": {"threshold_column_": None},
        "Pretrained": {"features": "rivers-1"},
        "Standing": {"exceeded": []},
    },
    6: {"Pipeline": {"guidance": None}, "Windowing": {"trust": None}},
    7: {"InputChecks": {"hidden_flood": None}},
    8: {"VolatilityExpert": {"calendar": None, "weekend": 1.0}},
    9: {"Signatures": {"drift": None}},
}
# For each format, the classes that it renamed, and by their old names the fields that it renamed.
_RENAMED: dict[int, dict[str, str]] = {
    5: {
        "Adapted": "RiversExpert",
        "Gaps": "CopulaImputer",
        "Habits": "Climatology",
        "Profile": "Signatures",
        "Standing": "RecalibrationState",
        "Tracking": "Recalibration",
        "Volatilities": "VolatilityExpert",
    }
}
_RENAMED_FIELDS: dict[int, dict[str, dict[str, str]]] = {
    5: {
        "Adapted": {"profile": "signatures", "habits": "climatology"},
        "Profile": {"signatures": "statistics"},
    }
}


def migrated(tree: Any, version: int) -> Any:
    """Return the tree of a model of format ``version`` as today's format would hold it."""
    for newer in range(version + 1, FORMAT_VERSION + 1):
        tree = _in_format(tree, newer)
    return tree


def _in_format(node: Any, version: int) -> Any:
    """Bring a tree from the format before ``version`` to that one, from the leaves up."""
    match node:
        case list():
            return [_in_format(item, version) for item in node]
        case {"class": str(name), "state": dict(state)}:
            added, names = _ADDED[version].get(name, {}), _RENAMED_FIELDS.get(version, {}).get(name, {})
            is_fitted = any(field.endswith("_") for field in state)
            if not is_fitted:
                # An estimator that is only a setting of another must not come to look fitted.
                added = {field: value for field, value in added.items() if not field.endswith("_")}
            state = added | {
                names.get(field, field): item for field, item in _in_format(state, version).items()
            }
            if is_fitted and (rebuild := _REBUILT.get((version, name))):
                state = rebuild(state)
            return node | {"class": _RENAMED.get(version, {}).get(name, name), "state": state}
        case dict():
            return {key: _in_format(item, version) for key, item in node.items()}
    return node


def _with_pipelines(state: Node) -> Node:
    """Split a forecaster's models, its companion and its corrections into experts and a pipeline a lead."""
    old = ("model_", "windowing_", "later_", "companion_", "corrections_", "floor_")
    model, first, later, companion, corrections, floor = (state[name] for name in old)
    later = later["state"] if later else {"steps": [], "model": None, "windowing": first}
    windowings = [first["state"], *[later["windowing"]["state"]] * len(later["steps"])]
    local = model and _node(
        "LocalExpert",
        model=model,
        steps=first["state"]["horizon"],
        later_model=later["model"],
        shared=windowings[-1]["shared"],
    )
    pipelines, written = [], set()

    def once(key: str, expert: Node) -> Node:
        node = {"same": key} if key in written else expert | {"id": key}
        written.add(key)
        return node

    leads = [first["state"]["horizon"], *later["steps"]]
    for steps, windowing, own in zip(leads, windowings, (node["state"] for node in corrections), strict=True):
        experts = [once("companion", companion)] if companion and _serves(companion["state"], steps) else []
        experts += [once("local", local)] if local else []
        cutting = {
            name: value for name, value in windowing.items() if name not in ("aggregate", "least_ranges")
        }
        span = {"first": own["first"], "last": own["last"]}
        pipeline = _node(
            "Pipeline",
            lead=_node("Lead", steps=steps, aggregate=windowing["aggregate"]),
            windowing=_node("Windowing", **cutting),
            experts=experts,
            combination=_node("Combination", blends=[own["blend"]] if own["blend"] else []),
            recalibration=own["tracking"],
            replay=_node("Replay", **span, checkpoint=own["standing"], digest=own["digest"]),
            floor=floor,
            over_shorter=0,
        )
        pipelines.append(pipeline)
    checks = _node(
        "InputChecks", least_ranges=first["state"]["least_ranges"], rains=[], sensors=[], standstills=[]
    )
    kept = {name: value for name, value in state.items() if name not in old}
    return kept | {"pipelines_": pipelines, "input_checks_": checks}


def _serves(companion: Node, steps: int) -> bool:
    if "network" in companion:
        return bool(steps <= companion["network"]["state"]["longest_lead"])
    return steps in companion["steps"]


def _node(name: str, /, **state: Any) -> Node:
    return {"class": name, "state": state}


# For each format and class, the function that builds a fitted object's state anew.
_REBUILT: dict[tuple[int, str], Callable[[Node], Node]] = {(5, "Forecaster"): _with_pipelines}
