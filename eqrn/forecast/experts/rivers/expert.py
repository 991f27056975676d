"""A pretrained network as an expert: matched to a record's columns, and fine-tuned on its days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
import torch

from eqrn.checks import Floats, Integers
from eqrn.distributions import Tail
from eqrn.errors import EqrnError, suggest
from eqrn.forecast.experts.base import Expert, Prior, Task, register
from eqrn.forecast.experts.rivers.climatology import Climatology
from eqrn.forecast.experts.rivers.examples import importance_sample
from eqrn.forecast.experts.rivers.features import RIVERS_1, ClimatologyFeatures, flag_channels
from eqrn.forecast.experts.rivers.gauge import Gauge, Signatures, seasons_of
from eqrn.forecast.experts.rivers.network import RIVERS, Pretrained
from eqrn.forecast.experts.rivers.roles import is_flow, rain_among, temperature_among
from eqrn.forecast.inputs.future.climate import Foresight
from eqrn.forecast.inputs.layout import Layout
from eqrn.forecast.inputs.leads import Lead
from eqrn.forecast.inputs.times import timestamps
from eqrn.forecast.inputs.windows import Windowing, Windows
from eqrn.nn.pretrained.rivers import Examples
from eqrn.nn.training.fine_tuning import tune, tune_flags
from eqrn.timegrid import TimeStep

_FEWEST_POSITIVE = 10  # different values of the target, without which it has no signatures
_MOST_EXAMPLES = 8000  # for each lead; it bounds the time of fine-tuning
_BLANKED = (0.2, 0.3)  # of the covariates' cells, to learn what a missing one means


@register
@dataclass(frozen=True)
class RiversExpert(Expert):
    """Each member was tuned without its share of the record's stretches, so it can forecast those unseen."""

    name: str
    network: Pretrained
    columns: list[int]  # of the windows' table, for each of the network's covariates; -1 for none
    ahead: tuple[int, ...]  # the network's columns that are known ahead
    signatures: Signatures
    climatology: Climatology
    stretch: int = 365  # the steps that one member leaves out at a time

    order: ClassVar = 0
    memory: ClassVar = 180
    # The recalibration was tuned on the first halves of rivers.
    recalibration_rate: ClassVar = 0.12
    recalibrates_floods_less: ClassVar = True
    held_out: ClassVar = (
        "The fine-tuning and the climatology are out of fold. The signatures and the two corrections of the "
        "tail were fitted to all the rows."
    )

    @classmethod
    def propose(cls, task: Task) -> Self | None:
        """Where the network does not apply, that is an error unless ``pretrained`` is ``"auto"``."""
        source, given, windowing, windows = (
            task.pretrained,
            task.pretrained_columns,
            task.windowing,
            task.windows,
        )
        table, target, auto = windows.rows.table, windows.rows.columns[0], source == "auto"
        asked = not auto or bool(given)
        if not asked and (windowing.step != TimeStep("day") or not is_flow(target, windows.column())):
            return None
        network = Pretrained.named(RIVERS if auto else source)
        if obstacle := _obstacle(network, windowing, table[:, 0], task.leads[0], task.side):
            if auto:
                return None
            raise EqrnError(f"The pretrained network cannot be used: {obstacle}. Set pretrained=None.")
        name = RIVERS if auto or source == RIVERS else "of your own"
        names = _matched(network, name == RIVERS, given, windowing, windows)
        columns = [-1 if name is None else windows.rows.columns.index(name) for name in names]
        ahead = tuple(place for place, name in enumerate(names, 1) if name in windowing.known_ahead)
        gauge = _gauge(windows, columns, network.kinds, ahead)
        stretch = min(cls.stretch, max(len(gauge) // (3 * network.architecture.members), 1))
        signatures = Signatures.of(gauge)
        return cls(
            name, network, columns, ahead, signatures, Climatology.of(signatures.scaled(gauge)), stretch
        )

    def fit(self, task: Task) -> Self:
        """Return a copy whose weights have taken a few steps on this gauge."""
        if not task.trains:
            return self
        windows, leads, rng = task.windows, task.leads, task.rng
        gauge, window = self._gauge(windows), self.network.architecture.window
        served = [lead for lead in leads if self.serves(lead)]
        count = min(len(gauge), _MOST_EXAMPLES, 2 * _MOST_EXAMPLES // len(served))
        climatology = self._unseen_climatology(gauge)
        sample = partial(importance_sample, features=self.network.features)
        drawn = [sample(gauge, self.signatures, climatology, lead, window, count, rng) for lead in served]
        steps, examples = zip(*filter(None, drawn), strict=True)
        module, left_out = self.network.module(), torch.from_numpy(self._member(np.concatenate(steps)))
        tune(module, Examples.joined(examples), left_out, len(windows.rows), min(len(served), 2), rng)
        present = [place for place, column in enumerate(self.columns, 1) if column >= 0]
        gappy = gauge.with_blanks(_BLANKED, rng)
        if present and (found := sample(gappy, self.signatures, climatology, served[0], window, count, rng)):
            tune_flags(module, found[1], flag_channels(self.network.kinds, present), rng)
        weights = {name: value.numpy() for name, value in module.state_dict().items()}
        return replace(self, network=replace(self.network, weights=weights))

    def serves(self, lead: Lead) -> bool:
        return lead.steps <= self.network.longest_lead

    def prior(self, windows: Windows) -> Prior:
        """The local model earns its share as the record grows. This was tuned on first halves of rivers."""
        others_see_more = windows.rows.table.shape[1] > 1 + sum(column >= 0 for column in self.columns)
        others_see_more |= bool({*windows.layout.foreseen} - {*self.reads_ahead(windows.rows.columns)})
        if others_see_more:
            return Prior(1 - 0.7 * len(windows) / (len(windows) + 1000), 0.3, True)
        local = 0.6 * len(windows) / (len(windows) + 2500)
        return Prior(1 - local, local / 3)

    def reads_ahead(self, columns: tuple[str, ...]) -> list[str]:
        takes_runs = self.network.features != RIVERS_1
        places = enumerate(self.columns, 1)
        return [
            columns[column] for own, column in places if column >= 0 and (takes_runs or own in self.ahead)
        ]

    def tail(self, windows: Windows) -> Tail:
        return self.tails([windows])[0]

    def tails(self, leads: Sequence[Windows]) -> list[Tail]:
        wanted = [(windows.lead, windows.issue_steps) for windows in leads]
        return self.network.tails(self._gauge(leads[0]), self.signatures, self.climatology.features, wanted)

    def out_of_fold_tail(self, windows: Windows) -> Tail:
        gauge, wanted = self._gauge(windows), [(windows.lead, windows.issue_steps)]
        climatology, members = self._unseen_climatology(gauge), self._member(np.arange(len(gauge)))
        return self.network.tails(gauge, self.signatures, climatology, wanted, members)[0]

    def describe(self, columns: tuple[str, ...]) -> str:
        pairs = zip([self.network.target, *self.network.covariates], [0, *self.columns], strict=True)
        taken = ", ".join(
            f"{columns[place]!r} as {role}" if place >= 0 else f"no {role}" for role, place in pairs
        )
        name = f'"{self.name}"' if self.name == RIVERS else self.name
        return f"The pretrained network {name} is used, with {taken}"

    def _gauge(self, windows: Windows) -> Gauge:
        return _gauge(windows, self.columns, self.network.kinds, self.ahead)

    def _unseen_climatology(self, gauge: Gauge) -> ClimatologyFeatures:
        """Give each training step the climatology of the other members' stretches, which hide its outcome."""
        scaled, members = self.signatures.scaled(gauge), self._member(np.arange(len(gauge)))
        each = [
            Climatology.of(scaled, members != member) for member in range(self.network.architecture.members)
        ]

        def features(scaled: Gauge, steps: Integers) -> dict[str, Floats]:
            own = [np.flatnonzero(members[steps] == member) for member in range(len(each))]
            parts = [
                climatology.features(scaled, steps[some]) for climatology, some in zip(each, own, strict=True)
            ]
            order = np.argsort(np.concatenate(own))
            return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}

        return features

    def _member(self, steps: Integers) -> Integers:
        return steps // self.stretch % self.network.architecture.members


def _gauge(windows: Windows, columns: list[int], kinds: tuple[str, ...], ahead: tuple[int, ...]) -> Gauge:
    table = np.where(np.array([0, *columns]) >= 0, windows.rows.table[:, [0, *columns]], np.nan)
    layout, names = windows.layout, windows.rows.columns
    foreseen = {
        place: partial(_coming, layout.future.weather[names[column]], layout.steps)
        for place, column in enumerate(columns, 1)
        if layout.future and column >= 0 and names[column] in layout.foreseen
    }
    return replace(
        Gauge.of(table, layout.steps, seasons_of_rows(windows.layout), kinds), ahead=ahead, foreseen=foreseen
    )


def _coming(by_row: Foresight, steps_of_rows: Integers, steps: Integers, ahead: int) -> Foresight:
    rows = np.searchsorted(steps_of_rows, steps)
    return Foresight(*(values[:ahead, rows] for values in by_row))


def seasons_of_rows(layout: Layout) -> Integers:
    return seasons_of(timestamps(layout.index[layout.kept]), len(layout.kept))


def _obstacle(network: Pretrained, windowing: Windowing, target: Floats, lead: Lead, side: str) -> str | None:
    if side != "upper" or lead.aggregate == "min":
        return "it knows the upper tail alone"
    if windowing.step != network.step:
        return f"it knows steps of {network.step or 'numbered rows'}, not {windowing.step or 'numbered rows'}"
    if lead.steps > network.longest_lead:
        return f"it sees {network.longest_lead} steps ahead, not {lead.steps}"
    if np.any(target < 0):
        return f"the target goes down to {np.nanmin(target):g}, and must not be negative"
    if len(np.unique(target[target > 0])) < _FEWEST_POSITIVE:
        return f"the target has fewer than {_FEWEST_POSITIVE} different values above 0"
    return None


def _matched(
    network: Pretrained, rivers: bool, given: object, windowing: Windowing, windows: Windows
) -> list[str | None]:
    """Return the column for each of the network's covariates: as given, by name, or as found."""
    if not isinstance(given, Mapping | None):
        raise EqrnError(
            f'pretrained_columns is {given!r}; it must be a mapping such as {{"precip": "rain"}}.'
        )
    values = windowing.varying_covariates(windows.layout)
    numeric, chosen = list(values), dict(given or {})
    for role, name in chosen.items():
        if role not in network.covariates:
            raise EqrnError(
                f"pretrained_columns has the key {role!r}; the network takes {network.covariates}."
                f"{suggest(role, network.covariates)}"
            )
        if name is not None and name not in numeric:
            raise EqrnError(
                f"pretrained_columns has {name!r}, which is not among the numeric covariates {numeric}."
                f"{suggest(name, numeric)}"
            )
    for role in (role for role in network.covariates if role not in chosen):
        free = {name: values[name] for name in numeric if name not in chosen.values()}
        if not rivers:
            chosen[role] = role if role in free else None
        elif role == "precip":
            chosen[role] = rain_among(
                free, windows.rows.table[:, 0], [*windowing.known_ahead, *windows.layout.foreseen]
            )
        else:
            chosen[role] = temperature_among(free, seasons_of_rows(windows.layout))
    return [chosen[role] for role in network.covariates]
