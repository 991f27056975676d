"""The method's two parts, for a network and a training loop of the user's own."""

import torch
from torch import Tensor, nn

from eqrn.checks import checked_bounds, whole_number
from eqrn.errors import EqrnError
from eqrn.nn.heads import bounded_shape
from eqrn.nn.losses import orthogonal_deviance


class GPDHead(nn.Module):
    """A last layer that turns features into the scale and the shape of a generalized Pareto distribution.

    It maps ``(..., features)`` to two tensors of shape ``(...)``. As in Pasche and Engelke (2024), one linear
    output is ``log(scale (1 + shape))``, which is orthogonal to the shape, and the other gives the shape
    through a tanh. The weights start at zero, where the scale is near 1 and the shape is midway between its
    bounds, so divide the excesses by their mean.

    Parameters
    ----------
    features
        The size of the input's last axis.
    shape_bounds
        The shape lies between these two; the lower must be above -1.
    constant_shape
        Whether one trained shape serves all rows.

    >>> scale, shape = GPDHead(16)(torch.randn(100, 16))
    >>> scale.shape, shape.shape
    (torch.Size([100]), torch.Size([100]))
    """

    def __init__(
        self, features: int, *, shape_bounds: tuple[float, float] = (-0.5, 0.7), constant_shape: bool = False
    ) -> None:
        super().__init__()
        self.features, self.shape_bounds = whole_number("features", features), checked_bounds(shape_bounds)
        self.constant_shape = constant_shape
        self.weight = nn.Parameter(torch.zeros(self.features, 1 if constant_shape else 2))
        self.bias = nn.Parameter(torch.zeros(2))

    def forward(self, hidden: Tensor) -> tuple[Tensor, Tensor]:
        """Return the scale and the shape of each row."""
        if hidden.shape[-1:] != (self.features,):
            raise EqrnError(
                f"The input has the shape {tuple(hidden.shape)}; its last axis must have the head's "
                f"{self.features} features."
            )
        output = nn.functional.pad(hidden @ self.weight, (0, int(self.constant_shape))) + self.bias
        shape = bounded_shape(output[..., 1], self.shape_bounds)
        return torch.exp(output[..., 0]) / (1 + shape), shape

    def extra_repr(self) -> str:
        return f"{self.features}, shape_bounds={self.shape_bounds}, constant_shape={self.constant_shape}"


def gpd_deviance(excess: Tensor, scale: Tensor | float, shape: Tensor | float) -> Tensor:
    """Return the negative log-likelihood of each excess, ``log(scale) + (1 + 1/shape) log(1 + shape z)``.

    Here ``z = excess / scale``, with ``excess >= 0``, ``scale > 0`` and ``shape > -1``. Each parameter is one
    number or has exactly the excesses' dimensions: nothing else is broadcast. The result and its gradient are
    smooth through a shape of 0. A negative shape has an end point. From 99% of the way there the logarithm
    is continued by its tangent, so the loss stays finite and its gradient leads back into the support.

    >>> gpd_deviance(torch.tensor([0.0, 3.0]), scale=1.0, shape=0.0)
    tensor([0., 3.])
    """
    excess = torch.as_tensor(excess)
    excess = excess if excess.is_floating_point() else excess.float()
    _require("excess", excess, excess >= 0, "at least 0. Keep only the rows above their threshold")
    scale, shape = _parameter("scale", scale, excess), _parameter("shape", shape, excess)
    _require("scale", scale, scale > 0, "positive. If a network gave it, lower the learning rate")
    _require("shape", shape, shape > -1, "above -1. Bound it, as GPDHead does")
    return orthogonal_deviance(excess, torch.log(scale) + torch.log1p(shape), shape)


def _parameter(name: str, value: Tensor | float, excess: Tensor) -> Tensor:
    tensor = value if isinstance(value, Tensor) else excess.new_tensor(value)
    if tensor.ndim and tensor.shape != excess.shape:
        raise EqrnError(
            f"{name} has the dimensions {tuple(tensor.shape)} and excess has {tuple(excess.shape)}; they "
            f"must match, unless {name} is one number. Turn a column into a vector with squeeze(-1)."
        )
    return tensor


def _require(name: str, values: Tensor, valid: Tensor, rule: str) -> None:
    if (bad := ~(valid & torch.isfinite(values))).any():
        raise EqrnError(f"{name} holds {values.detach()[bad][0].item():g}; it must be finite and {rule}.")
