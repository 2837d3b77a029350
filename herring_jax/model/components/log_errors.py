"""Errors on the log scale: of a survey, of a catch, or of a process over years."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, ndtr
from jaxtyping import Array, PRNGKeyArray

from herring_jax.model.components.base import Component, Own
from herring_jax.model.priors import HALF_LOG_2PI

_EDGES = np.sinh(np.linspace(-6.0, 6.0, 401))
"""In SDs: close together near zero, and reaching to 200."""


class LogErrors(Component):
    """Normal, unless a subclass writes its own `log_density`. Draws then follow from that."""

    def log_density(self, p: Own, residual: Array, sd: Array) -> Array:
        """The log density of each residual, with its constants.

        Args:
            p: The class's parameters, as attributes.
            residual: ln(observed / expected).
            sd: The scale of each residual.
        """
        return -0.5 * (residual / sd) ** 2 - jnp.log(sd) - HALF_LOG_2PI

    def error(self, p: Own, noise: Array, sd: Array) -> Array:
        """The residual at the same quantile as the standard normal `noise`."""
        if type(self).log_density is LogErrors.log_density:
            return sd * noise
        noise, scale = jnp.broadcast_arrays(noise, jnp.where(sd > 0, sd, 1.0))
        middles = (_EDGES[1:] + _EDGES[:-1]) / 2
        density = jax.vmap(lambda z: self.log_density(p, z * scale, scale), out_axes=-1)(middles)
        below = jnp.cumsum(jax.nn.softmax(density + np.log(np.diff(_EDGES))), axis=-1)
        quantile = jnp.vectorize(jnp.interp, signature="(),(n),(n)->()")
        return sd * quantile(ndtr(noise), below, _EDGES[1:])


class SeriesLikelihood(LogErrors):
    """The likelihood of a survey or a catch. Subclass this and write `log_density`.

    Arrays are (survey or fleet, year). `sd` is `index_sd` or `catch_sd`, with the data's weights.
    """

    def draw(self, p: Own, key: PRNGKeyArray, sd: Array) -> Array:
        """Random log residuals with the shape of `sd`, from the JAX random `key`."""
        return self.error(p, jax.random.normal(key, sd.shape), sd)

    def blend(self, shares: Array, log_q: Array, sd: Array) -> tuple[Array, Array]:
        """The log q and the SD by year of a total, from those of its parts, as (part, year).

        `shares` are the parts' shares of the total. Each part over its own q is its fish, and
        those add up to the stock.
        """
        return -jnp.log((shares * jnp.exp(-log_q)).sum(axis=0)), (shares * sd).sum(axis=0)


class LognormalErrors(SeriesLikelihood):
    """Normal on the log scale."""

    name = "lognormal"


class BlendedIndex(SeriesLikelihood):
    """Lognormal. A total has the mean q and the mean variance of its parts, as in SISCAH."""

    name = "blended"

    def blend(self, shares: Array, log_q: Array, sd: Array) -> tuple[Array, Array]:
        q, variance = (shares * jnp.exp(log_q)).sum(axis=0), (shares * sd**2).sum(axis=0)
        return jnp.log(q), jnp.sqrt(variance)


class StudentErrors(SeriesLikelihood):
    """Student's t on the log scale, with the `degrees_of_freedom` of the model file."""

    name = "student-t"

    def log_density(self, p: Own, residual: Array, sd: Array) -> Array:
        nu = p.degrees_of_freedom
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * jnp.log(nu * jnp.pi)
        return constant - (nu + 1) / 2 * jnp.log1p((residual / sd) ** 2 / nu) - jnp.log(sd)
