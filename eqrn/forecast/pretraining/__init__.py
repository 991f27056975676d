"""Training one network on many gauges."""
