# @package _global_
# The paper's simulated series.
defaults:
  - paper
  - _self_
example: sequence
example_rows: 12000
holdout: 5000
