"""An optimiser for the many large batches of pretraining."""

from typing import Any

import torch
from torch import Tensor

# The quintic iteration of Jordan et al. (2024), which takes every singular value close to 1.
_QUINTIC, _ITERATIONS = (3.4445, -4.775, 2.0315), 4
_MOMENTUM = 0.95


class Muon(torch.optim.AdamW):
    """AdamW, but for groups marked ``orthogonal``: those step along their orthogonalised momentum.

    A river's inputs are much alike, so a plain gradient spends itself on a few directions. Torch's own Muon
    takes no stack of matrices, and is absent from older releases.
    """

    def step(self, closure: Any = None) -> Any:
        loss = None if closure is None else closure()
        with torch.no_grad():
            for group in (group for group in self.param_groups if group.get("orthogonal")):
                for weight in group["params"]:
                    momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                    momentum.lerp_(weight.grad, 1 - _MOMENTUM)
                    direction = orthogonalised(weight.grad.lerp(momentum, _MOMENTUM))
                    weight.mul_(1 - group["lr"] * group["weight_decay"]).sub_(direction, alpha=group["lr"])
                    weight.grad = None  # AdamW passes over it
        super().step()
        return loss


def orthogonalised(matrices: Tensor) -> Tensor:
    """Return roughly ``U V'`` of each matrix's singular value decomposition."""
    if matrices.shape[-2] > matrices.shape[-1]:
        return orthogonalised(matrices.mT).mT
    x, (a, b, c) = matrices / (matrices.norm(dim=(-2, -1), keepdim=True) + 1e-7), _QUINTIC
    for _ in range(_ITERATIONS):
        gram = x @ x.mT
        x = a * x + (b * gram + c * gram @ gram) @ x
    return x
