"""The models that Pasche and Engelke (2024) compare EQRN with."""
