"""Optimiser, Laplace approximation, NUTS and profiles for any log density. It knows no fish."""
