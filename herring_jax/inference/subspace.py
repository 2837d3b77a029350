from herring_jax.inference.optimum.subspace import *  # noqa: F403
