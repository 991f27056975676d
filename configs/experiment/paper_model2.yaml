# @package _global_
# The supplement's model 2 with its network (table S.1). The paper gave it the true threshold.
defaults:
  - paper
  - _self_
example: model2
example_rows: 12000
holdout: 5000
tail: {hidden: [20, 10, 10], l2: 1.0e-5}
