"""Networks, their losses and their training. Only `eqrn.nn.module` imports Lightning."""
