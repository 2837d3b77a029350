"""Likelihoods of age compositions.

Proportions are (fleet, age, year) and each sample sums to one. Sums run over age, so densities
are (fleet, year). A density is split into a `kernel`, which depends on parameters, and a
`constant`, which the optimiser and sampler need not compute.
"""

from abc import ABC, abstractmethod

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from herring_jax.model.priors import HALF_LOG_2PI

AGE = -2


class AgeLikelihood(eqx.Module, ABC):
    """The distribution of observed proportions. Settings broadcast to (fleet, 1, year)."""

    predicted: Float[Array, "fleet age year"]
    size: Array
    """The sample size."""
    add_constant: Array
    """Added to observed and predicted proportions alike where logs are taken, for the zeros."""
    sd: Array
    """On the log scale, already scaled for the sample's size."""
    correlation: Array
    precision: Array

    @abstractmethod
    def kernel(self, observed: Array) -> Float[Array, "fleet year"]: ...

    def constant(self, observed: Array) -> Float[Array, "fleet year"]:
        return jnp.zeros_like(observed.sum(AGE))

    @abstractmethod
    def sample(self, key: PRNGKeyArray) -> Float[Array, "fleet age year"]: ...

    def _lifted(self, proportions: Array) -> Array:
        return (proportions + self.add_constant) / (1 + proportions.shape[AGE] * self.add_constant)

    def _lowered(self, lifted: Array) -> Array:
        """The inverse of `_lifted`, with zero for what falls under the constant."""
        total = 1 + lifted.shape[AGE] * self.add_constant
        return _normalised(jnp.maximum(_normalised(lifted) * total - self.add_constant, 0.0))

    def _counted(self, key: PRNGKeyArray, proportions: Array) -> Array:
        """The proportions in a random sample of whole fish."""
        fish = jnp.maximum(jnp.round(self.size.squeeze(AGE)), 1.0)
        counts = jax.random.multinomial(key, fish, jnp.moveaxis(proportions, AGE, -1))
        return _normalised(jnp.moveaxis(counts, -1, AGE))


def _normalised(values: Array) -> Array:
    return values / values.sum(AGE, keepdims=True)


def _log_arrangements(counts: Array) -> Array:
    return gammaln(counts.sum(AGE) + 1) - gammaln(counts + 1).sum(AGE)


class Multinomial(AgeLikelihood):
    """Σ S ln P (Fournier & Archibald 1982), with S the sample size times the proportion."""

    def kernel(self, observed: Array) -> Array:
        return (self.size * observed * jnp.log(self.predicted)).sum(AGE)

    def constant(self, observed: Array) -> Array:
        return _log_arrangements(self.size * observed)

    def sample(self, key: PRNGKeyArray) -> Array:
        return self._counted(key, self.predicted)


class Lognormal(AgeLikelihood):
    """Independent normal errors in the log of each proportion (Fu et al. 2004)."""

    def kernel(self, observed: Array) -> Array:
        residual = jnp.log(self._lifted(observed) / self._lifted(self.predicted)) / self.sd
        return -(0.5 * residual**2 + jnp.log(self.sd)).sum(AGE)

    def constant(self, observed: Array) -> Array:
        return -(jnp.log(self._lifted(observed)) + HALF_LOG_2PI).sum(AGE)

    def sample(self, key: PRNGKeyArray) -> Array:
        errors = self._correlated(jax.random.normal(key, self.predicted.shape))
        return self._lowered(self._lifted(self.predicted) * jnp.exp(self.sd * errors))

    def _correlated(self, errors: Array) -> Array:
        return errors


class LogisticNormal(Lognormal):
    """Lognormal errors, then rescaling to a sum of one (Schnute & Richards 1995).

    Errors may follow an AR(1) process over age (Francis 2014); at zero correlation they are
    independent. Rescaling removes the errors' common level, which is integrated out.
    """

    def kernel(self, observed: Array) -> Array:
        log_ratio = jnp.log(self._lifted(observed) / self._lifted(self.predicted))
        residual, level_precision = self._contrasts(log_ratio, self.correlation)
        contrasts = observed.shape[AGE] - 1
        log_volume = contrasts * jnp.log(self.sd**2 * (1 - self.correlation**2))
        squares = (residual**2).sum(AGE, keepdims=True) / self.sd**2
        return -0.5 * (squares + log_volume + jnp.log(level_precision)).squeeze(AGE)

    def constant(self, observed: Array) -> Array:
        return super().constant(observed) + HALF_LOG_2PI

    @staticmethod
    def _contrasts(errors: Array, correlation: Array) -> tuple[Array, Array]:
        """Decorrelated errors less their best common level, and that level's precision."""

        def decorrelated(values: Array) -> Array:
            fresh = (values[:, 1:] - correlation * values[:, :-1]) / jnp.sqrt(1 - correlation**2)
            return jnp.concatenate([values[:, :1], fresh], axis=AGE)

        errors, level = decorrelated(errors), decorrelated(jnp.ones_like(errors))
        precision = (level**2).sum(AGE, keepdims=True)
        return errors - level * (level * errors).sum(AGE, keepdims=True) / precision, precision

    def _correlated(self, errors: Array) -> Array:
        rows = [errors[:, :1]]
        for age in range(1, errors.shape[AGE]):
            fresh = jnp.sqrt(1 - self.correlation**2) * errors[:, age : age + 1]
            rows.append(self.correlation * rows[-1] + fresh)
        return jnp.concatenate(rows, axis=AGE)


class RobustNormal(AgeLikelihood):
    """Normal errors with a floor that discounts outliers (Fournier et al. 1990).

    The variance is (o (1 − o) + 0.1 / ages) / size. It uses the observed proportion o, which
    avoids the bias of letting predictions set their own weights.
    """

    def _variance(self, observed: Array) -> Array:
        return (observed * (1 - observed) + 0.1 / observed.shape[AGE]) / self.size

    def kernel(self, observed: Array) -> Array:
        squared = (observed - self.predicted) ** 2 / self._variance(observed)
        return jnp.log(jnp.exp(-0.5 * squared) + 0.01).sum(AGE)

    def constant(self, observed: Array) -> Array:
        return -(0.5 * jnp.log(self._variance(observed)) + HALF_LOG_2PI).sum(AGE)

    def sample(self, key: PRNGKeyArray) -> Array:
        # The floor makes this density improper; these are the samples that it approximates.
        return self._counted(key, self.predicted)


class Dirichlet(AgeLikelihood):
    """Dirichlet, with concentration = precision × size."""

    def _alpha(self) -> Array:
        return self.precision * self.size * self._lifted(self.predicted)

    def kernel(self, observed: Array) -> Array:
        alpha = self._alpha()
        each_age = (alpha - 1) * jnp.log(self._lifted(observed)) - gammaln(alpha)
        return gammaln(alpha.sum(AGE)) + each_age.sum(AGE)

    def sample(self, key: PRNGKeyArray) -> Array:
        return self._lowered(jax.nn.softmax(jax.random.loggamma(key, self._alpha()), axis=AGE))


class DirichletMultinomial(AgeLikelihood):
    """Overdispersed counts (Thorson et al. 2017), with effective size (1 + θ N) / (1 + θ)."""

    def _alpha(self) -> Array:
        return self.precision * self.size * self.predicted

    def kernel(self, observed: Array) -> Array:
        alpha, counts = self._alpha(), self.size * observed
        total = alpha.sum(AGE)
        each_age = gammaln(counts + alpha) - gammaln(alpha)
        return gammaln(total) - gammaln(total + counts.sum(AGE)) + each_age.sum(AGE)

    def constant(self, observed: Array) -> Array:
        return _log_arrangements(self.size * observed)

    def sample(self, key: PRNGKeyArray) -> Array:
        school, net = jax.random.split(key)
        return self._counted(net, jax.nn.softmax(jax.random.loggamma(school, self._alpha()), AGE))


AGE_LIKELIHOODS: dict[str, type[AgeLikelihood]] = {
    "multinomial": Multinomial,
    "lognormal": Lognormal,
    "robust-normal": RobustNormal,
    "dirichlet": Dirichlet,
    "dirichlet-multinomial": DirichletMultinomial,
    "logistic-normal": LogisticNormal,
    "logistic-normal-ar1": LogisticNormal,
}
