"""Steps 2 and 3 of a forecast: the combination of the experts, and its recalibration."""
