"""Plots of results computed elsewhere, and the HTML page that holds them."""
