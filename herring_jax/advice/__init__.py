"""Forecasts, harvest rules and risk."""
