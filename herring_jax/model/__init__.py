"""The components, the families, the model file and the objective."""

from herring_jax.model import families  # noqa: F401  (each registers its name)
