# Step 1, the threshold. null leaves the choice to the recipe; see docs/models.md.
_target_: eqrn.QuantileNetwork
recipe: default      # or paper
backbone: null       # mlp, lstm or gru
hidden: null         # such as [32,32]
activation: null     # silu, tanh, relu or selu
dropout: 0.0
l2: null
input_penalty: null
members: null        # networks for each fold
folds: null
training: ${training}
