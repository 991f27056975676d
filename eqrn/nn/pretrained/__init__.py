"""The networks that learn from many series, each with its link from outputs to a forecast."""
