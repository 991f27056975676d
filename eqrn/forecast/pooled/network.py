"""`Pretrained`: a network that has learnt from many gauges, with the columns that it expects."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from eqrn.checks import Floats, Integers
from eqrn.distributions import Tail
from eqrn.errors import EqrnError
from eqrn.forecast.leads import Lead
from eqrn.forecast.pooled.gauge import SEASONS, Gauge, Profile
from eqrn.forecast.pooled.habits import Habits
from eqrn.forecast.pooled.inputs import HabitFeatures, network_inputs
from eqrn.nn.ensemble import threads_limited
from eqrn.nn.pooled import LEVELS, OFFSET, Forecast, Inputs, PooledArchitecture, PooledModule
from eqrn.saving.folder import load, save
from eqrn.text import counted
from eqrn.timegrid import TimeStep

RIVERS = "rivers"
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Pretrained:
    """What `eqrn.pretrain` returns. Give it, or the folder that it was saved in, to a `Forecaster`.

    ``history`` has the training loss and the score on unseen gauges and years after each epoch.

    >>> Pretrained.named("rivers")
    <Pretrained: flow from precip and temp, steps of 1 day, learnt from 333 gauges>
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

    @staticmethod
    def named(source: Any) -> "Pretrained":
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

    def tail(
        self,
        gauge: Gauge,
        profile: Profile,
        habits: HabitFeatures,
        steps: Integers,
        lead: Lead,
        member: Integers | None = None,
    ) -> Tail:
        """Return the forecasts issued at ``steps``: the members' mean, or each step's own ``member``."""
        module, parts = self.module().double(), []
        inputs = network_inputs(gauge, profile, habits, steps, lead, self.architecture.window)
        with torch.inference_mode(), threads_limited(1):
            for chunk in zip(*(tensor.split(_ROWS_AT_ONCE) for tensor in inputs), strict=True):
                forecast: Forecast = module(Inputs(*chunk))
                parts.append(torch.cat([forecast.logs, forecast.log_nu[:, None], forecast.shape[:, None]], 1))
        every: Floats = torch.cat(parts, 2).numpy()
        *logs, log_nu, shape = every.mean(0) if member is None else every[member, :, np.arange(len(steps))].T
        unit = profile.scales[0] * lead.terms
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
        profile = Profile.of(gauge)
        habits = Habits.of(profile.scaled(gauge))
        if np.isnan(self.tail(gauge, profile, habits.features, np.array([49]), Lead(1)).scale).any():
            raise ValueError("it gives no forecast")


@cache
def _rivers() -> Pretrained:
    return _read(Path(__file__).parent / RIVERS)


def _read(folder: Path) -> Pretrained:
    network = load(folder)
    if not isinstance(network, Pretrained):
        raise EqrnError(
            f"{folder} holds a fitted {type(network).__name__}, not a network from eqrn.pretrain."
        )
    return network
