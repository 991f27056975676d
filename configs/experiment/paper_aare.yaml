# @package _global_
# The paper's networks for the Aare at Bern. Give the file and the target.
defaults:
  - paper
  - _self_
intermediate: {hidden: [256, 256], l2: 1.0e-6}
tail: {hidden: [16, 16], l2: 1.0e-6}
