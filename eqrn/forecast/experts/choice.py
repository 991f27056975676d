"""Which experts the settings and the data of a fit call for."""

import os
from dataclasses import replace

from sklearn.base import clone

from eqrn.errors import EqrnError, suggest
from eqrn.forecast.experts.base import EXPERTS, Expert, Model, Task
from eqrn.forecast.experts.local import LocalExpert
from eqrn.forecast.experts.rivers.expert import RiversExpert
from eqrn.forecast.experts.rivers.network import RIVERS, Pretrained
from eqrn.forecast.experts.series.expert import SeriesExpert
from eqrn.forecast.experts.series.network import SERIES, PretrainedSeries
from eqrn.models.estimator import EQRN
from eqrn.models.intermediate.network import QuantileNetwork
from eqrn.saving.folder import load

_NAMES = ("auto", RIVERS, SERIES)
_FOLDS = 4


def proposed_experts(task: Task, default: bool) -> list[Expert]:
    """Return the experts that apply, in the order in which they are combined.

    The network for any series stands in at the leads that no expert for this kind of series serves.
    """
    task = replace(task, pretrained=(source := _source(task.pretrained)))
    alone = source is None or (source == "auto" and not default)
    if not alone and (not isinstance(task.model, EQRN) or task.windows.thresholds is not None):
        raise EqrnError(
            "A pretrained network is joined to an EQRN that has its own thresholds. Set pretrained=None."
        )
    kinds = [LocalExpert] if alone else sorted(EXPERTS, key=lambda kind: (kind.order, kind.__name__))
    if source == SERIES or isinstance(source, PretrainedSeries):
        kinds = [kind for kind in kinds if kind.order]
    experts: list[Expert] = []
    for kind in kinds:
        unserved = [lead for lead in task.leads if not any(e.serves(lead) for e in experts if not e.order)]
        own = replace(task, leads=unserved) if kind is SeriesExpert else task
        if own.leads and (expert := kind.propose(own)) is not None:
            experts.append(expert)
            if kind in (RiversExpert, SeriesExpert) and unserved == task.leads:
                task = replace(task, model=_with_fewer_folds(task.model))
    if not any(expert.serves(task.leads[-1]) for expert in experts):
        raise EqrnError(
            "pretrained_weight is 1, but no pretrained network applies to this series at all its leads. "
            f'Leave the weight out, or set pretrained="{RIVERS}" or "{SERIES}" to learn why.'
        )
    return experts


def _with_fewer_folds(model: Model) -> Model:
    """Beside a pretrained network, the local model does with a fold less, which pays for that fit."""
    if isinstance(model, EQRN):
        step = QuantileNetwork() if model.intermediate is None else model.intermediate
        if isinstance(step, QuantileNetwork) and step.folds is None and step.recipe == "default":
            return clone(model).set_params(intermediate=clone(step).set_params(folds=_FOLDS))
    return model


def _source(given: object) -> object:
    """Check the argument ``pretrained``, and read the folder that it names."""
    if isinstance(given, Pretrained | PretrainedSeries | None) or (
        isinstance(given, str) and given in _NAMES
    ):
        return given
    if not isinstance(given, str | os.PathLike) or not os.path.isdir(given):
        hint = suggest(given, _NAMES) if isinstance(given, str) else ""
        raise EqrnError(
            f'pretrained is {given!r}; it must be "auto", "{RIVERS}", "{SERIES}", None, a network from '
            f"eqrn.pretrain, or an existing folder that holds one.{hint}"
        )
    if not isinstance(network := load(given), Pretrained | PretrainedSeries):
        raise EqrnError(f"{given} holds a fitted {type(network).__name__}, not a network from eqrn.pretrain.")
    return network
