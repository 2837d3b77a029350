"""Normal and Student-t errors on the log scale: for index, catch, recruitment and mortality."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, PRNGKeyArray

from herring_jax.model.priors import HALF_LOG_2PI


class LogScale(eqx.Module):
    """The distribution of a log value, with the same methods as an `AgeLikelihood`."""

    predicted: Array
    sd: Array
    """For Student-t, the scale."""
    is_student: Array | None = None
    """Where errors are Student-t; None if that is nowhere."""
    degrees_of_freedom: Array | float = 4.0

    def kernel(self, observed: Array) -> Array:
        squared, nu = ((observed - self.predicted) / self.sd) ** 2, self.degrees_of_freedom
        if self.is_student is not None:
            squared = jnp.where(self.is_student, (nu + 1) * jnp.log1p(squared / nu), squared)
        return -0.5 * squared - jnp.log(self.sd)

    def constant(self, observed: Array) -> Array:
        normal, nu = jnp.full_like(observed, -HALF_LOG_2PI), self.degrees_of_freedom
        if self.is_student is None:
            return normal
        student = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * jnp.log(nu * jnp.pi)
        return jnp.where(self.is_student, student, normal)

    def sample(self, key: PRNGKeyArray) -> Array:
        errors = jax.random.normal(key, self.predicted.shape)
        if self.is_student is not None:
            heavy = jax.random.t(key, self.degrees_of_freedom, self.predicted.shape)
            errors = jnp.where(self.is_student, heavy, errors)
        return self.predicted + self.sd * errors
