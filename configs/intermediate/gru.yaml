defaults:
  - default
  - _self_
backbone: gru
