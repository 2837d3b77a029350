"""Integrating random effects out, by an exact and sparse Laplace approximation."""
