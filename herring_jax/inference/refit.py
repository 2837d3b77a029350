from herring_jax.inference.optimum.refit import *  # noqa: F403
