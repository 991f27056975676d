"""A pretrained network as a `Forecaster`'s companion: matched to its columns, and tuned on its days."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import torch

from eqrn.checks import Floats, Integers
from eqrn.distributions import Tail
from eqrn.errors import EqrnError, suggest
from eqrn.forecast.leads import Lead
from eqrn.forecast.pooled.examples import telling_examples
from eqrn.forecast.pooled.gauge import Gauge, Profile, seasons_of
from eqrn.forecast.pooled.habits import Habits
from eqrn.forecast.pooled.inputs import HabitFeatures, flag_channels
from eqrn.forecast.pooled.network import RIVERS, Pretrained
from eqrn.forecast.pooled.roles import is_flow, rain_among, temperature_among
from eqrn.forecast.windows import Windowing, Windows, timestamps
from eqrn.nn.pooled import Examples
from eqrn.nn.pooled_tuning import tune, tune_flags
from eqrn.timegrid import TimeStep

_FEWEST_POSITIVE, _MOST_EXAMPLES = 10, 8000
_BLANKED = (0.2, 0.3)  # of the covariates' cells, to learn what a missing one means


@dataclass(frozen=True)
class Adapted:
    """Each member was tuned without its share of the record's stretches, so it can forecast those unseen."""

    name: str
    network: Pretrained
    columns: list[int]  # of the windows' table, for each of the network's covariates; -1 for none
    ahead: tuple[int, ...]
    profile: Profile
    habits: Habits
    stretch: int = 365

    # Tuned on the first halves of rivers.
    tracking_rate: ClassVar = 0.12
    tracking_fades: ClassVar = True
    memory: ClassVar = 180

    @classmethod
    def learn(
        cls, source: Any, given: Any, windowing: Windowing, windows: Windows, leads: list[Lead], side: str
    ) -> "Adapted | None":
        """Return the untuned companion. Where it does not apply, that is an error, or None if ``"auto"``."""
        table, target, auto = windows.rows.table, windows.rows.columns[0], source == "auto"
        asked = not auto or bool(given)
        if not asked and (
            windowing.step != TimeStep("day") or not is_flow(target, windows.on_grid(table[:, 0]))
        ):
            return None
        network = Pretrained.named(RIVERS if auto else source)
        if obstacle := _obstacle(network, windowing, table[:, 0], leads[0], side):
            if auto:
                return None
            raise EqrnError(f"The pretrained network cannot be used: {obstacle}. Set pretrained=None.")
        name = RIVERS if auto or source == RIVERS else "of your own"
        names = _matched(network, name == RIVERS, given, windowing, windows)
        columns = [-1 if name is None else windows.rows.columns.index(name) for name in names]
        ahead = tuple(place for place, name in enumerate(names, 1) if name in windowing.known_ahead)
        gauge = _gauge(windows, columns, network.kinds, ahead)
        stretch = min(cls.stretch, max(len(gauge) // (3 * network.architecture.members), 1))
        profile = Profile.of(gauge)
        return cls(name, network, columns, ahead, profile, Habits.of(profile.scaled(gauge)), stretch)

    def tuned(self, windows: Windows, leads: list[Lead], rng: np.random.Generator) -> "Adapted":
        """Return a copy whose weights have taken a few steps on this gauge."""
        gauge, window = self._gauge(windows), self.network.architecture.window
        served = [lead for lead in leads if self.serves(lead)]
        count = min(len(gauge), _MOST_EXAMPLES, 2 * _MOST_EXAMPLES // len(served))
        habits = self._unseen_habits(gauge)
        drawn = [telling_examples(gauge, self.profile, habits, lead, window, count, rng) for lead in served]
        steps, examples = zip(*filter(None, drawn), strict=True)
        module, left_out = self.network.module(), torch.from_numpy(self._member(np.concatenate(steps)))
        tune(module, Examples.joined(examples), left_out, len(windows.rows), min(len(served), 2), rng)
        present = [place for place, column in enumerate(self.columns, 1) if column >= 0]
        gappy = gauge.with_blanks(_BLANKED, rng)
        if present and (
            found := telling_examples(gappy, self.profile, habits, served[0], window, count, rng)
        ):
            tune_flags(module, found[1], flag_channels(self.network.kinds, present), rng)
        weights = {name: value.numpy() for name, value in module.state_dict().items()}
        return replace(self, network=replace(self.network, weights=weights))

    def serves(self, lead: Lead) -> bool:
        return lead.steps <= self.network.longest_lead

    def prior(self, windows: Windows) -> tuple[tuple[float, float], bool]:
        """Return the mean and spread of the own model's weight, and whether that has further inputs."""
        informed = windows.rows.table.shape[1] > 1 + sum(column >= 0 for column in self.columns)
        rows = len(windows.rows)
        return (0.7 * rows / (rows + 1000), 0.3 if informed else 0.15), informed

    def tail(self, windows: Windows, lead: Lead, unseen: bool = False) -> Tail:
        """Return the forecast of each window; with ``unseen``, of training windows by their own member."""
        gauge, steps = self._gauge(windows), windows.steps[windows.rows.last]
        if not unseen:
            return self.network.tail(gauge, self.profile, self.habits.features, steps, lead)
        habits = self._unseen_habits(gauge)
        return self.network.tail(gauge, self.profile, habits, steps, lead, self._member(steps))

    def describe(self, columns: tuple[str, ...]) -> str:
        pairs = zip([self.network.target, *self.network.covariates], [0, *self.columns], strict=True)
        taken = ", ".join(
            f"{columns[place]!r} as {role}" if place >= 0 else f"no {role}" for role, place in pairs
        )
        name = f'"{self.name}"' if self.name == RIVERS else self.name
        return f"The pretrained network {name} is used, with {taken}"

    def _gauge(self, windows: Windows) -> Gauge:
        return _gauge(windows, self.columns, self.network.kinds, self.ahead)

    def _unseen_habits(self, gauge: Gauge) -> HabitFeatures:
        """Give each training step the habits of the other members' stretches, which hide its outcome."""
        scaled, members = self.profile.scaled(gauge), self._member(np.arange(len(gauge)))
        each = [Habits.of(scaled, members != member) for member in range(self.network.architecture.members)]

        def features(scaled: Gauge, steps: Integers) -> Floats:
            own = [np.flatnonzero(members[steps] == member) for member in range(len(each))]
            parts = [habits.features(scaled, steps[some]) for habits, some in zip(each, own, strict=True)]
            return np.hstack(parts)[:, np.argsort(np.concatenate(own))]

        return features

    def _member(self, steps: Integers) -> Integers:
        return steps // self.stretch % self.network.architecture.members


def _gauge(windows: Windows, columns: list[int], kinds: tuple[str, ...], ahead: tuple[int, ...]) -> Gauge:
    table = np.where(np.array([0, *columns]) >= 0, windows.rows.table[:, [0, *columns]], np.nan)
    return replace(Gauge.of(table, windows.steps, _seasons(windows), kinds), ahead=ahead)


def _seasons(windows: Windows) -> Integers:
    return seasons_of(timestamps(windows.index[windows.kept]), len(windows.kept))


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
    network: Pretrained, rivers: bool, given: Any, windowing: Windowing, windows: Windows
) -> list[str | None]:
    """Return the column for each of the network's covariates: as given, by name, or as found."""
    if not isinstance(given, Mapping | None):
        raise EqrnError(
            f'pretrained_columns is {given!r}; it must be a mapping such as {{"precip": "rain"}}.'
        )
    numeric = [c.name for c in windowing.encoder.columns[1:] if c.categories is None and c.low < c.high]
    chosen = dict(given or {})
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
    values = dict(zip(windows.rows.columns, windows.rows.table.T, strict=True))
    for role in (role for role in network.covariates if role not in chosen):
        free = {name: values[name] for name in numeric if name not in chosen.values()}
        if not rivers:
            chosen[role] = role if role in free else None
        elif role == "precip":
            chosen[role] = rain_among(free, windows.rows.table[:, 0], windowing.known_ahead)
        else:
            chosen[role] = temperature_among(free, _seasons(windows))
    return [chosen[role] for role in network.covariates]
