# @package _global_
# The Fulda, 1979-1988, from the record that the spotpy package ships (the `examples` extra).
example: fulda
