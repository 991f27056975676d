# Step 2, the tail. null leaves the choice to the recipe; see docs/models.md.
_target_: eqrn.TailNetwork
recipe: default      # or paper
backbone: null       # mlp, lstm or gru
hidden: null         # such as [16]
activation: null     # silu, tanh, relu or selu
dropout: 0.0
l2: null
input_penalty: null
members: null
shape: null          # varying, constant or separate
shape_bounds: null   # such as [-0.5,0.7]
shape_penalty: 0.0
use_threshold: true
training: ${training}
