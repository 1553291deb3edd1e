"""Diagnostics, plots and the HTML page."""
