"""Step 2 by neural networks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from eqrn.checks import Floats
from eqrn.distributions import GPD
from eqrn.distributions.losses import excess_losses
from eqrn.models.preprocessing.rows import Quantiles, Rows, Sample
from eqrn.models.preprocessing.scaling import Scaling
from eqrn.models.recipes import Plan, challenger_plan, job_for, recipe_of, settled
from eqrn.models.splits import validation_splits
from eqrn.models.tail.correction import corrected, far_correction
from eqrn.models.tail.guide import MANY_LEVELS
from eqrn.models.tail.start import TailStart
from eqrn.models.training import Training
from eqrn.nn.heads import TailHead
from eqrn.nn.training.ensemble import Ensemble, train_ensemble
from eqrn.saving.saveable import Composite


class _Trained(NamedTuple):
    scaling: Scaling
    ensemble: Ensemble
    history: pd.DataFrame
    unseen: GPD  # of each excess, by the members that did not train on it


class TailNetwork(Composite):
    """The GPD above the threshold from neural networks, trained on the orthogonal deviance.

    ``None`` leaves a choice to the recipe.

    Parameters
    ----------
    backbone, hidden, activation, dropout, l2, input_penalty, training
        As for `QuantileNetwork`.
    members
        Networks whose parameters are averaged.
    shape
        ``"varying"`` with the inputs, ``"constant"``, or varying by a ``"separate"`` network.
    shape_bounds
        The shape lies between these two; the lower must be above -1. The recipes have (-0.9, 0.98) and the
        paper's (-0.5, 0.7).
    shape_penalty
        The weight of the squared distance between the shape and that of the starting model.
    use_threshold
        Whether the threshold and step 1's other quantiles inform the tail.
    recipe
        ``"default"`` starts from a scale that follows step 1, and learns the remainder. ``"paper"`` starts
        from the constant tail, with plainly standardised inputs.

    >>> from eqrn import EQRN
    >>> EQRN(tail=TailNetwork(shape="constant", shape_bounds=(0, 0.5)))
    EQRN(tail=TailNetwork(shape='constant', shape_bounds=(0, 0.5)))
    """

    _default_parts: ClassVar = {"training": Training}

    def __init__(
        self,
        backbone: Any = None,
        *,
        hidden: Sequence[int] | None = None,
        activation: str | None = None,
        dropout: float = 0.0,
        l2: float | None = None,
        input_penalty: float | None = None,
        members: int | None = None,
        shape: str | None = None,
        shape_bounds: Sequence[float] | None = None,
        shape_penalty: float = 0.0,
        use_threshold: bool = True,
        recipe: str = "default",
        training: Training | None = None,
    ) -> None:
        self.backbone = backbone
        self.hidden = hidden
        self.activation = activation
        self.dropout = dropout
        self.l2 = l2
        self.input_penalty = input_penalty
        self.members = members
        self.shape = shape
        self.shape_bounds = shape_bounds
        self.shape_penalty = shape_penalty
        self.use_threshold = use_threshold
        self.recipe = recipe
        self.training = training

    def _fit(self, sample: Sample, rng: np.random.Generator) -> "FittedTailNetwork":
        above = sample.excess > 0
        excesses = sample[above]
        excess, quantiles, censored = excesses.excess, excesses.quantiles, excesses.censored
        first, challenger = self._plans(excesses)
        bounds, informed = first.shape_bounds, bool(self.use_threshold)

        start, moves = TailStart.cross_fit(
            sample, bounds, informed and first.follows, first.shape != "constant"
        )
        lagged = informed and first.lagged_thresholds
        rows = (_with_thresholds(sample.rows, sample.threshold) if lagged else sample.rows)[above]
        nu, offset = start.parameters(rows, quantiles)
        guide = _guide(start, quantiles, informed and not lagged)
        splits = validation_splits(
            rows, np.arange(len(rows)), first.members, first.validation_split, first.validation_fraction, rng
        )
        head = TailHead(bounds, first.shape, first.linear_growth)
        weight = rows.evidence / rows.evidence.mean()
        outcome: dict[str, Any] = {"target": excess / nu, "weight": weight} | (
            {} if censored is None else {"censored": 1.0 * censored}
        )

        def train(plan: Plan, name: str) -> _Trained:
            scaling = Scaling.learn(rows, plan.warp, plan.derived)
            data = scaling.tensors(rows, offset=offset, **outcome, **guide)
            job = job_for(plan, self.training, data, head, name)
            ensemble, history = train_ensemble(job, data, splits, rng)
            return _Trained(scaling, ensemble, history, _gpd(nu, ensemble.predict_unseen(data, splits)))

        best = train(first, "tail")
        if challenger is not None:
            other = train(challenger, "freer_tail")
            if _clearly_better(other.unseen, best.unseen, excesses):
                best = other
        scaling, ensemble, history, unseen = best

        # The curves go back to the response's units, where the constant tail can stand beside them.
        constant = TailStart.fit(sample, bounds, follows=False, varying=False)
        baseline = weight * excess_losses(GPD(*constant.predict(rows, quantiles)), excess, censored)
        units = weight * np.log(nu) * (1 if censored is None else ~censored)
        for part in ("training", "validation"):
            history[part] += np.mean([units[getattr(split, part)].mean() for split in splits])
        history["constant"] = np.mean([baseline[split.validation].mean() for split in splits])
        correction = np.zeros(2)
        if first.correct:
            correction = far_correction(corrected(unseen, moves.T, bounds), excesses, bounds)
        return FittedTailNetwork(start, scaling, lagged, ensemble, correction, history)

    def _plans(self, excesses: Sample) -> tuple[Plan, Plan | None]:
        """Return the recipe's plan and, where step 1 has not shown how the spread varies, a freer one."""
        plan = recipe_of(self).tail(excesses.rows)
        informed = self.use_threshold and len(excesses.quantiles.levels) >= MANY_LEVELS
        chosen = self.backbone not in (None, "mlp") or self.activation is not None
        challenged = plan.challenge and not informed and not chosen
        return settled(plan, self), settled(challenger_plan(plan), self) if challenged else None


@dataclass(frozen=True)
class FittedTailNetwork:
    """The starting model and the networks that correct it."""

    start: TailStart
    scaling: Scaling
    lagged: bool  # whether the thresholds are a column of the windows
    ensemble: Ensemble
    correction: Floats
    history: pd.DataFrame

    def predict(self, rows: Rows, quantiles: Quantiles) -> GPD:
        """Return the distribution of each row's excess."""
        if self.lagged:
            rows = _with_thresholds(rows, quantiles.threshold)
        nu, offset = self.start.parameters(rows, quantiles)
        guide = _guide(self.start, quantiles, self.ensemble.architecture.guide > 0)
        outputs = self.ensemble.predict(self.scaling.tensors(rows, offset=offset, **guide))
        return corrected(_gpd(nu, outputs), self.correction, self.start.bounds)


def _clearly_better(one: GPD, other: GPD, excesses: Sample) -> bool:
    """Say whether the log-likelihood is higher by over two standard errors."""
    ours, theirs = (excess_losses(gpd, excesses.excess, excesses.censored) for gpd in (one, other))
    with np.errstate(invalid="ignore"):
        gain = np.nan_to_num(theirs - ours).clip(-10, 10) * excesses.rows.evidence
    return bool(gain.mean() > 2 * gain.std() / np.sqrt(len(gain)))


def _gpd(nu: Floats, outputs: Floats) -> GPD:
    log_factor, shape = outputs.T
    return GPD(nu * np.exp(log_factor.clip(-50, 50)) / (1 + shape), shape)


def _guide(start: TailStart, quantiles: Quantiles, wanted: bool) -> dict[str, Floats]:
    return {"guide": start.guide.features(quantiles)} if wanted else {}


def _with_thresholds(rows: Rows, threshold: Floats) -> Rows:
    """Put each threshold on the last row of its window, when it becomes known.

    The first rows after a gap have none. They take the next, which any window that holds them also holds.
    """
    column = np.full(len(rows.table), np.nan)
    column[rows.last] = threshold
    filled = pd.Series(column).bfill().to_numpy()
    return replace(rows, table=np.column_stack([rows.table, filled]), columns=(*rows.columns, "threshold"))
