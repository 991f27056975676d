"""What a network's settings are where the user leaves them open, and the checks of those given."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from eqrn.checks import number, one_of, whole_number
from eqrn.errors import EqrnError
from eqrn.models.training import Training
from eqrn.nn.backbones import ACTIVATIONS, RECURRENT, Architecture
from eqrn.nn.batches import Tensors
from eqrn.nn.ensemble import Job
from eqrn.nn.heads import Penalties, QuantileHead, TailHead
from eqrn.nn.optimisation import Optimisation, Schedule


@dataclass(frozen=True)
class Plan:
    """Every setting of one step, with nothing left open."""

    backbone: Any
    hidden: Sequence[int]
    activation: str
    members: int
    l2: float
    max_epochs: int
    batch_size: int
    learning_rate: float
    decay: float
    decay_patience: int
    patience: int
    restarts: int
    validation_fraction: float
    validation_split: str
    dropout: float = 0.0
    input_penalty: float = 0.0
    head_penalties: tuple[float, float] = (0.0, 0.0)
    means: bool = False
    averaging: float = 0.0
    momenta: tuple[float, float] = (0.9, 0.999)
    warm_up: int = 0


def quantile_plan(rows: int, ordered: bool, inputs: int = 1) -> Plan:
    """The default for step 1.

    Penalties fall with the noise of a gradient, as ``1 / sqrt(rows)``. That on the inputs rises with their
    number, since more of them look useful by chance.
    """
    noise, batch = rows**-0.5, int(np.clip(3.5 * rows**0.5, 32, 2048))
    return Plan(
        backbone="mlp",
        hidden=(32, 32),
        activation="silu",
        members=2,
        l2=1e-5,
        input_penalty=float(np.clip(1.5 * np.sqrt(inputs / 10), 1.4, 3)) * noise,
        head_penalties=(0.4 * noise, 0.6 * noise),
        max_epochs=int(np.clip(1600 * batch / rows, 10, 150)),
        batch_size=batch,
        learning_rate=1e-2,
        decay=0.5,
        decay_patience=4,
        patience=8,
        restarts=1,
        validation_fraction=1 / 7,
        validation_split="blocks" if ordered else "random",
        means=True,
        averaging=0.95,
        momenta=(0.9, 0.99),
        warm_up=5,
    )


def tail_plan(excesses: int, ordered: bool) -> Plan:
    """The default for step 2. It is cautious, since step 1 has usually left it little to learn."""
    noise = excesses**-0.5
    return replace(
        quantile_plan(excesses, ordered),
        hidden=(16,),
        activation="tanh",
        members=10,
        l2=0.03 * noise,
        input_penalty=0.8 * noise,
        head_penalties=(0.0, 0.2 * noise),
        max_epochs=100 if excesses < 20_000 else 20,
        batch_size=min(math.ceil(excesses / 6), 1024),
        decay_patience=8,
        patience=15,
        validation_fraction=0.2,
        averaging=0.9,
        warm_up=0,
    )


def freer(plan: Plan) -> Plan:
    """A variant of step 2 that finds curves and interactions by itself, at the price of more noise."""
    return replace(plan, activation="silu", l2=0.1 * plan.l2, patience=25, warm_up=12)


def paper_plan(ordered: bool, l2: float) -> Plan:
    """The settings of Pasche and Engelke (2024): their LSTM for a series, and one of their MLPs for rows."""
    return Plan(
        backbone="lstm" if ordered else "mlp",
        hidden=(128,) if ordered else (20, 10, 10),
        activation="tanh",
        members=1,
        l2=l2,
        max_epochs=500,
        batch_size=256,
        learning_rate=1e-3,
        decay=0.4,
        decay_patience=5,
        patience=20,
        restarts=3,
        validation_fraction=2 / 7,
        validation_split="sequential" if ordered else "random",
    )


def settled(plan: Plan, network: Any) -> Plan:
    """Lay the settings of a network and its `Training` over a plan, and check them."""
    if not isinstance(network.training, Training | None):
        raise EqrnError(f"training is {network.training!r}; it must be an eqrn.Training or None.")
    given = vars(network.training or Training()) | vars(network)
    if given["backbone"] not in (None, "mlp"):
        # Such members train one after another, so an ensemble of them has to be asked for.
        plan = replace(plan, members=1, learning_rate=min(plan.learning_rate, 3e-3))
    plan = replace(plan, **{f.name: given[f.name] for f in fields(plan) if given.get(f.name) is not None})
    if not callable(plan.backbone):
        one_of("backbone", plan.backbone, ("mlp", *RECURRENT))
    one_of("activation", plan.activation, ACTIVATIONS)
    one_of("validation_split", plan.validation_split, ("random", "sequential", "blocks"))
    for name in ("members", "max_epochs", "batch_size", "decay_patience", "patience", "restarts"):
        whole_number(name, getattr(plan, name))
    limits = {"l2": (0, np.inf), "input_penalty": (0, np.inf), "dropout": (0, 0.95), "decay": (1e-3, 1)}
    for name, (low, high) in (
        limits | {"learning_rate": (1e-12, 1e12), "validation_fraction": (0.01, 0.9)}
    ).items():
        number(name, getattr(plan, name), low, high)
    layers = list(plan.hidden) if isinstance(plan.hidden, Sequence | np.ndarray) else [plan.hidden]
    if not layers:
        raise EqrnError("hidden is empty; it must list the sizes of the layers, such as (32, 32).")
    return replace(plan, hidden=tuple(whole_number("Each size in hidden", size) for size in layers))


def job_for(
    plan: Plan,
    training: Training | None,
    data: Tensors,
    head: QuantileHead | TailHead,
    label: str,
    shape_penalty: float = 0.0,
) -> Job:
    """Turn a plan into the job that trains on ``data``."""
    where = training or Training()

    def trainer(run: Optimisation) -> None:
        from eqrn.nn.module import run_trainer  # Lightning takes seconds to import; only a fit needs it.

        run_trainer(
            run, str(where.device), where.callbacks or [], where.logger, label if where.progress else None
        )

    sizes = (data.window, data.table.shape[1], data.static.shape[1], data.guide.shape[1])
    return Job(
        architecture=Architecture(
            plan.backbone, tuple(plan.hidden), plan.activation, plan.dropout, plan.means, *sizes
        ),
        head=head,
        penalties=Penalties(plan.l2, plan.input_penalty, *plan.head_penalties, shape_penalty),
        schedule=Schedule(**{field.name: getattr(plan, field.name) for field in fields(Schedule)}),
        restarts=plan.restarts,
        threads=whole_number("threads", where.threads),
        trainer=trainer,
    )
