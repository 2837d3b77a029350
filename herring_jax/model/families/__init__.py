"""The built-in families. A model file names one, and nothing else in `model/` does."""

from herring_jax.model.families import easm, nasm  # noqa: F401
from herring_jax.model.families.iscam import family as iscam  # noqa: F401
from herring_jax.model.families.siscah import family as siscah  # noqa: F401
