"""From a frame with a time index to the windows that the experts forecast from."""
