"""Networks, their losses and their training. Only `eqrn.nn.training.module` imports Lightning."""

from eqrn.nn.gpd import GPDHead, gpd_deviance

__all__ = ["GPDHead", "gpd_deviance"]
