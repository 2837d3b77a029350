"""Figures of a fit. `herring_jax.plots` is their public face."""
