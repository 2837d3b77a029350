from herring_jax.inference.optimum.search import *  # noqa: F403
