"""Extremes whose location and scale depend on covariates, such as the year or a climate index."""
