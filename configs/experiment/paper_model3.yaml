# @package _global_
# The supplement's model 3 with its network (table S.1), over the true threshold as in the paper.
defaults:
  - paper
  - _self_
example: model3
example_rows: 12000
holdout: 5000
data: {threshold: true_q0.8}
tail: {hidden: [10, 10, 10], l2: 0.0}
