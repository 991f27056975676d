# A self-normalising network; its dropout is alpha dropout.
defaults:
  - default
  - _self_
activation: selu
hidden: [32, 32, 32]
dropout: 0.01
