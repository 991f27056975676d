"""Networks, their losses and their training. Only `eqrn.nn.training.module` imports Lightning."""
