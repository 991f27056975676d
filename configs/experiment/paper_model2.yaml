# @package _global_
# The supplement's model 2 with its network (table S.1), over the true threshold as in the paper.
defaults:
  - paper
  - _self_
example: model2
example_rows: 12000
holdout: 5000
data: {threshold: true_q0.8}
# The published network is the best of 48 to 139. The mean of seven takes the place of that search;
# tail.members=1 training.restarts=3 gives a single network.
tail: {hidden: [20, 10, 10], l2: 1.0e-5, members: 7}
training: {restarts: 1}
