"""Normal distributions for random effects, each with a `log_density` and a `draw`.

Build one inside a log density, from the parameters. Each keeps the Hessian of the effects sparse.
"""

from herring_jax.inference.effects.gaussians import (
    AR1,
    Gaussian,
    GaussianField,
    RandomWalk,
    Separable,
)

__all__ = ["AR1", "Gaussian", "GaussianField", "RandomWalk", "Separable"]
