"""Threshold selection: one module for each method, and one interface to them in `selection`."""
