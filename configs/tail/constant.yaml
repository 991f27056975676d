# One GPD for all rows: the semi-conditional model.
_target_: eqrn.ConstantTail
