defaults:
  - default
  - _self_
backbone: lstm
