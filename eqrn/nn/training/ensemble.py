"""A trained set of networks, held as plain arrays, and the training that makes one."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from eqrn.checks import Floats, Integers
from eqrn.errors import EqrnError, EqrnWarning
from eqrn.nn.backbones import Architecture
from eqrn.nn.batches import Tensors
from eqrn.nn.heads import Network, Penalties, QuantileHead, TailHead
from eqrn.nn.training.optimisation import Optimisation, Schedule, Split

Weights = dict[str, np.ndarray]


@dataclass(frozen=True)
class Ensemble:
    """Members that share an architecture. MLPs lie in one stack; other backbones have a stack each."""

    architecture: Architecture
    head: QuantileHead | TailHead
    stacks: list[Weights]

    def predict(
        self, data: Tensors, members: Sequence[int] | None = None, rows: Integers | None = None
    ) -> Floats:
        """Return the members' mean output, of shape (rows, outputs).

        It is computed in double precision, so that a row's result does not depend on the rows beside it.
        """
        index = torch.arange(len(data)) if rows is None else torch.from_numpy(rows)
        stacks = self.stacks if members is None else self.chosen(members)
        outputs = len(self.head.levels) if isinstance(self.head, QuantileHead) else 2
        total, count = torch.zeros(len(index), outputs, dtype=torch.float64), 0
        with torch.no_grad(), threads_limited(1):
            for weights in stacks:
                network = self._network(weights)
                chunks = index.split(data.most_rows(4 * network.members, network.backbone.width))
                # Small results that outlived their large temporaries would pin gigabytes of the heap.
                for chunk, part in zip(chunks, total.split(len(chunks[0]) or 1), strict=True):
                    part += network(data.batch(chunk[None], torch.float64)).sum(0)
                count += network.members
        return total.div_(count).numpy()

    def predict_unseen(self, data: Tensors, splits: Sequence[Split]) -> Floats:
        """Return for each training row the mean output of the members that only validated on it."""
        # The mean of all members has a token weight, so it counts only for rows that have no other.
        total, weight = 1e-9 * self.predict(data), np.full((len(data), 1), 1e-9)
        for member, split in enumerate(splits):
            total[split.validation] += self.predict(data, [member], split.validation)
            weight[split.validation] += 1
        return total / weight

    def chosen(self, members: Sequence[int]) -> list[Weights]:
        if self.architecture.kind != "mlp":
            return [self.stacks[member] for member in members]
        return [{name: value[list(members)] for name, value in self.stacks[0].items()}]

    def _network(self, weights: Weights) -> Network:
        # Building must not use up the caller's random numbers. Our MLPs draw none.
        with nullcontext() if self.architecture.kind == "mlp" else torch.random.fork_rng(devices=[]):
            network = self.head.build(self.architecture, len(weights["head.bias"]))
        network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()}, assign=True)
        return network.double().eval()


@dataclass(frozen=True)
class Job:
    """Everything that decides a training, and the function that runs it to the end."""

    architecture: Architecture
    head: QuantileHead | TailHead
    penalties: Penalties
    schedule: Schedule
    restarts: int
    threads: int
    trainer: Callable[[Optimisation, int], None]  # it is also told how many runs follow
    name: str  # of the step, in logs and checkpoints
    folds: int  # which share the members equally, in order


def train_ensemble(
    job: Job, data: Tensors, splits: Sequence[Split], rng: np.random.Generator, slopes: Floats | None = None
) -> tuple[Ensemble, pd.DataFrame]:
    """Train one member for each split, the best of ``restarts`` tries. Return them with their mean curves."""
    members = np.arange(len(splits))
    stacks, curves, diverged = [], [], False
    groups = [members] if job.architecture.kind == "mlp" else list(members[:, None])
    remaining = reversed(range(len(groups) * job.restarts))
    for chosen in groups:
        own, start = [splits[int(member)] for member in chosen], None if slopes is None else slopes[chosen]
        runs = [
            _train(job, data, own, rng, start, next(remaining), _labels(job, chosen, len(splits), restart))
            for restart in range(1, job.restarts + 1)
        ]
        losses = np.array([run.best_loss.cpu().numpy() for run in runs])
        if not np.isfinite(losses.min(axis=0)).all():
            raise EqrnError("The network's loss is not finite. Look for absurd values among the inputs.")
        stacks.append(_best_of([run.network for run in runs], losses.argmin(axis=0)))
        best = runs[losses.mean(axis=1).argmin()]
        curves.append(pd.DataFrame(best.history).set_index("epoch"))
        diverged |= best.diverged
    if diverged:
        warnings.warn(
            f"Training diverged at learning_rate={job.schedule.learning_rate:g} and went back to the best "
            "weights so far, so the fit may be poor. Lower learning_rate.",
            EqrnWarning,
            stacklevel=2,
        )
    # A member that has stopped keeps its last loss, so that the mean has no steps.
    epochs = max(curves, key=len).index
    history = sum(curve.reindex(epochs, method="ffill") / len(curves) for curve in curves)
    return Ensemble(job.architecture, job.head, stacks), pd.DataFrame(history).reset_index()


def _labels(job: Job, chosen: Integers, members: int, restart: int) -> list[str]:
    """Return a label for each ``chosen`` member. Those of a fold share it if they are trained together."""
    size, labels = members // job.folds, []
    for member in chosen:
        fold = [f"fold{member // size + 1}"] * (job.folds > 1)
        own = [f"member{member % size + 1}"] * (len(chosen) < size)
        labels.append("/".join([job.name, *fold, *own, f"restart{restart}"]))
    return labels


def _train(
    job: Job,
    data: Tensors,
    splits: Sequence[Split],
    rng: np.random.Generator,
    slopes: Floats | None,
    remaining: int,
    labels: list[str],
) -> Optimisation:
    seed = int(rng.integers(2**31))
    with threads_limited(job.threads), _seeded(seed), torch.enable_grad():
        network = job.head.build(job.architecture, len(splits)).float()
        network.start(torch.Generator().manual_seed(seed))
        if slopes is not None:
            network.get_buffer("slope").copy_(torch.from_numpy(slopes)[:, None])
        # A stack of all the folds goes by what their labels share.
        name = "/".join(part for part in labels[0].split("/") if part in labels[-1].split("/"))
        run = Optimisation(network, data, splits, job.schedule, job.penalties, rng, name, labels)
        job.trainer(run, remaining)
    run.restore()
    return run


def _best_of(networks: Sequence[Network], choice: Integers) -> Weights:
    states = [{name: v.cpu().numpy() for name, v in network.state_dict().items()} for network in networks]
    if len(choice) == 1:
        return states[choice[0]]
    return {name: np.stack([states[c][name][m] for m, c in enumerate(choice)]) for name in states[0]}


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, which dropout and torch's own layers use, and put them back afterwards."""
    devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    with torch.random.fork_rng(devices=list(devices)):
        torch.default_generator.manual_seed(seed)
        for device in devices:
            torch.cuda.default_generators[device].manual_seed(seed)
        yield


@contextmanager
def threads_limited(threads: int) -> Iterator[None]:
    """Hold torch to a number of threads."""
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        yield
    finally:
        torch.set_num_threads(before)
