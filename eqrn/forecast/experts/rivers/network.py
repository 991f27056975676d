"""`Pretrained`: a network that has learnt from many gauges, with the columns that it expects."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from eqrn.checks import Floats, Integers, one_of
from eqrn.distributions import Tail
from eqrn.errors import EqrnError
from eqrn.forecast.experts.rivers.climatology import Climatology
from eqrn.forecast.experts.rivers.features import FEATURE_SETS, RIVERS_2, ClimatologyFeatures
from eqrn.forecast.experts.rivers.gauge import SEASONS, Gauge, Signatures
from eqrn.forecast.inputs.leads import Lead
from eqrn.nn.pretrained.levels import LEVELS
from eqrn.nn.pretrained.rivers import OFFSET, Forecast, Inputs, PooledArchitecture, PooledModule
from eqrn.nn.training.ensemble import threads_limited
from eqrn.saving.folder import load, save
from eqrn.text import counted
from eqrn.timegrid import TimeStep

RIVERS = "rivers"
_ROWS_AT_ONCE = 4096  # to bound the memory of the network's layers


@dataclass(frozen=True, eq=False)
class Pretrained:
    """What `eqrn.pretrain` returns. Give it, or the folder that it was saved in, to a `Forecaster`.

    ``history`` has the training loss and the score on unseen gauges and years after each epoch.

    >>> Pretrained.named("rivers")
    <Pretrained: flow from precip and temp, steps of 1 day, learnt from 1,324 gauges>
    """

    target: str
    covariates: list[str]
    kinds: tuple[str, ...]
    step: TimeStep | None
    longest_lead: int
    gauges: int
    architecture: PooledArchitecture
    weights: dict[str, np.ndarray]
    history: pd.DataFrame
    features: str = RIVERS_2  # the frozen feature set that the weights were trained on

    def __post_init__(self) -> None:
        one_of("features", self.features, FEATURE_SETS)

    @staticmethod
    def named(source: object) -> "Pretrained":
        """Return the network that a `Forecaster`'s argument ``pretrained`` stands for."""
        if isinstance(source, Pretrained):
            return source
        if source == RIVERS:
            return _rivers()
        if not isinstance(source, str | os.PathLike) or not os.path.isdir(source):
            raise EqrnError(
                f'pretrained is {source!r}; it must be "auto", "{RIVERS}", None, or a network from '
                "eqrn.pretrain or its folder."
            )
        return _read(Path(source))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the network to the folder ``path``, at once or not at all."""
        save(self, path)

    def module(self) -> PooledModule:
        """Return a torch module with a copy of the weights."""
        with torch.device("meta"):
            module = PooledModule(self.architecture)
        module.load_state_dict({name: torch.tensor(w) for name, w in self.weights.items()}, assign=True)
        return module

    def tails(
        self,
        gauge: Gauge,
        signatures: Signatures,
        climatology: ClimatologyFeatures,
        leads: Sequence[tuple[Lead, Integers]],
        members: Integers | None = None,
    ) -> list[Tail]:
        """Return a tail for each lead and its issue steps.

        It is the mean of the network's members, unless ``members`` names one for each step of the gauge.
        """
        issued = np.unique(np.concatenate([steps for _, steps in leads]))
        features = FEATURE_SETS[self.features].of(
            gauge, signatures, climatology, issued, self.architecture.window
        )
        inputs = (features.inputs(lead, np.searchsorted(issued, steps)) for lead, steps in leads)
        module, sizes, tails = self.module().double(), [len(steps) for _, steps in leads], []
        if sum(sizes) <= _ROWS_AT_ONCE:  # An outlook's leads share one pass.
            joint = _outputs(module, Inputs(*map(torch.cat, zip(*inputs, strict=True))))
            by_lead: Iterable[Floats] = np.split(joint, np.cumsum(sizes)[:-1], axis=2)
        else:
            by_lead = (_outputs(module, own) for own in inputs)
        for (lead, steps), every in zip(leads, by_lead, strict=True):
            outputs = every.mean(0) if members is None else every[members[steps], :, np.arange(len(steps))].T
            tails.append(self._link(outputs, signatures.scales[0] * lead.terms))
        return tails

    @staticmethod
    def _link(outputs: Floats, unit: float) -> Tail:
        *logs, log_nu, shape = outputs
        *body, threshold = unit * (np.exp(np.maximum.accumulate(logs)) - OFFSET)
        chances = [round(1 - level, 6) for level in LEVELS]
        scale = unit * np.exp(log_nu) / (1 + shape)
        return Tail(threshold, scale, shape, chances[-1], body=dict(zip(chances, body, strict=False)))

    def __repr__(self) -> str:
        inputs = " and ".join(self.covariates) or "its own past"
        steps = f"steps of {self.step}" if self.step else "numbered rows"
        return (
            f"<Pretrained: {self.target} from {inputs}, {steps}, learnt from {counted(self.gauges, 'gauge')}>"
        )

    def _rehearse(self) -> None:
        values = np.tile(1.0 + np.arange(50) % 7, (len(self.covariates) + 1, 1))
        gauge = Gauge(values, np.arange(50) % SEASONS, self.kinds)
        signatures = Signatures.of(gauge)
        climatology = Climatology.of(signatures.scaled(gauge))
        if np.isnan(
            self.tails(gauge, signatures, climatology.features, [(Lead(1), np.array([49]))])[0].scale
        ).any():
            raise ValueError("it gives no forecast")


def _outputs(module: PooledModule, inputs: Inputs) -> Floats:
    """Return the logarithms of the quantiles and of nu, and the shape, by member, output and row."""
    parts = []
    with torch.inference_mode(), threads_limited(1):
        for chunk in zip(*(tensor.split(_ROWS_AT_ONCE) for tensor in inputs), strict=True):
            forecast: Forecast = module(Inputs(*chunk))
            parts.append(torch.cat([forecast.logs, forecast.log_nu[:, None], forecast.shape[:, None]], 1))
    return torch.cat(parts, 2).numpy()


@cache
def _rivers() -> Pretrained:
    return _read(Path(__file__).parent / "weights")


def _read(folder: Path) -> Pretrained:
    network = load(folder)
    if not isinstance(network, Pretrained):
        raise EqrnError(
            f"{folder} holds a fitted {type(network).__name__}, not a network from eqrn.pretrain."
        )
    return network
