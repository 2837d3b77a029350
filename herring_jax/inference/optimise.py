from herring_jax.inference.optimum.optimise import *  # noqa: F403
