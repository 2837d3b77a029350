"""Saving and opening runs; tables, plots and the report."""
