# @package _global_
# The recipe of Pasche and Engelke (2024) on any data: LSTMs of 128 units for a series, MLPs otherwise.
intermediate_level: 0.8
season: false
intermediate: {recipe: paper}
tail: {recipe: paper}
