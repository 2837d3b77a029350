"""Likelihoods of age compositions.

Proportions are (fleet, age, year) and each sample sums to one. Sums run over age, so densities
are (fleet, year). Parameters broadcast to (fleet, 1, year).
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from herring_jax.execution.compiler import once
from herring_jax.inference.scales import POSITIVE
from herring_jax.model.components.base import Component, Own, Parameter
from herring_jax.model.priors import HALF_LOG_2PI

AGE = -2


class ExpectedAges(NamedTuple):
    """What the model expects of the age samples.

    Attributes:
        proportions: The share of each sample that is expected at each age.
        size: Each sample's size in the likelihood, in fish.
        add_constant: Added to observed and expected proportions alike, so that zeros have logs.
        reference_size: The sample size, in fish, for which an SD of the errors is stated.
    """

    proportions: Float[Array, "fleet age year"]
    size: Float[Array, "fleet 1 year"]
    add_constant: Array
    reference_size: Array

    def lifted(self, proportions: Array) -> Array:
        """The proportions with the constant added, summing to one again."""
        return (proportions + self.add_constant) / (1 + proportions.shape[AGE] * self.add_constant)

    def lowered(self, lifted: Array) -> Array:
        """The inverse of `lifted`, with zero for what falls under the constant."""
        total = 1 + lifted.shape[AGE] * self.add_constant
        return _normalised(jnp.maximum(_normalised(lifted) * total - self.add_constant, 0.0))

    def counted(self, key: PRNGKeyArray, proportions: Array) -> Array:
        """The proportions in a random sample of whole fish."""
        fish = jnp.maximum(jnp.round(self.size.squeeze(AGE)), 1.0)
        counts = jax.random.multinomial(key, fish, jnp.moveaxis(proportions, AGE, -1))
        return _normalised(jnp.moveaxis(counts, -1, AGE))


class AgeLikelihood(Component):
    """How age samples vary about what the model expects.

    Subclass this and write `log_density`; and `draw`, unless multinomial samples will do. In each
    method, `p` has the class's parameters, `observed` is proportions as (fleet, age, year), and
    `expected` is an `ExpectedAges`.
    """

    of_counts: ClassVar[bool] = False
    """An age with no fish seen or expected adds nothing, so samples can differ in plus group."""

    def log_density(self, p: Own, observed: Array, expected: ExpectedAges) -> Array:
        """The log density of each sample, as (fleet, year), less whatever is in `constant`.

        Args:
            p: The class's parameters, as attributes.
            observed: The proportions in the samples, as (fleet, age, year).
            expected: The model's proportions, and the samples' sizes in fish.
        """
        raise NotImplementedError

    def constant(self, observed: Array, expected: ExpectedAges) -> Float[Array, "fleet year"]:
        """The part of the log density that no parameter bears on, which a search can skip."""
        return jnp.zeros_like(observed.sum(AGE))

    def draw(self, p: Own, key: PRNGKeyArray, expected: ExpectedAges) -> Array:
        """Random proportions as (fleet, age, year), from the JAX random `key`."""
        return expected.counted(key, expected.proportions)


def _normalised(values: Array) -> Array:
    return values / values.sum(AGE, keepdims=True)


@jax.custom_jvp
def _log_gamma(x: Array) -> Array:
    """ln Γ(x) to 1e-13, by Stirling's series at x + 8.

    Its derivatives are plain arithmetic, and many times quicker than those of `gammaln`.
    """
    y = x + 8
    pair, w = x * (x + 7), 1 / y**2
    series = 1 / 12 + w * (-1 / 360 + w * (1 / 1260 + w * (-1 / 1680 + w / 1188)))
    rising = pair * (pair + 6) * (pair + 10) * (pair + 12)
    return (y - 0.5) * jnp.log(y) - y + HALF_LOG_2PI + series / y - jnp.log(rising)


@_log_gamma.defjvp
def _log_gamma_slope(at: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    return _log_gamma(at[0]), _by_element(_digamma)(at[0]) * change[0]


def _by_element(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """`function`, whose derivative of any order is worked out once, for all directions."""

    def slope(x: Array) -> Array:
        return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]

    wrapped = jax.custom_jvp(lambda x: once(function(once(x))))
    wrapped.defjvp(lambda at, change: (wrapped(*at), _by_element(slope)(*at) * change[0]))
    return wrapped


def _digamma(x: Array) -> Array:
    """By the same series."""
    y = x + 8
    pair, w = x * (x + 7), 1 / y**2
    series = 1 / 12 + w * (-1 / 120 + w * (1 / 252 + w * (-1 / 240 + w / 132)))
    outer, inner = pair * (pair + 12), (pair + 6) * (pair + 10)
    shift = (2 * x + 7) * ((2 * pair + 12) * inner + (2 * pair + 16) * outer) / (outer * inner)
    return jnp.log(y) - 0.5 / y - w * series - shift


class Multinomial(AgeLikelihood):
    """Σ S ln P (Fournier & Archibald 1982), with S the sample size times the proportion."""

    name = "multinomial"
    of_counts = True

    def log_density(self, p: Own, observed: Array, expected: ExpectedAges) -> Array:
        return (expected.size * observed * jnp.log(expected.proportions)).sum(AGE)

    def constant(self, observed: Array, expected: ExpectedAges) -> Array:
        counts, gammaln = expected.size * observed, jax.scipy.special.gammaln
        return gammaln(counts.sum(AGE) + 1) - gammaln(counts + 1).sum(AGE)


class LognormalAges(AgeLikelihood):
    """Independent normal errors in the log of each proportion (Fu et al. 2004)."""

    name = "lognormal"
    sd = Parameter(limits=POSITIVE, spread=True)

    def log_density(self, p: Own, observed: Array, expected: ExpectedAges) -> Array:
        sd = self._sd(p, expected)
        return -(0.5 * (self._errors(observed, expected) / sd) ** 2 + jnp.log(sd)).sum(AGE)

    def constant(self, observed: Array, expected: ExpectedAges) -> Array:
        return -(jnp.log(expected.lifted(observed)) + HALF_LOG_2PI).sum(AGE)

    def draw(self, p: Own, key: PRNGKeyArray, expected: ExpectedAges) -> Array:
        noise, correlation = (
            jax.random.normal(key, expected.proportions.shape),
            self._correlation(p),
        )
        rows = [noise[:, :1]]
        for age in range(1, noise.shape[AGE]):
            fresh = jnp.sqrt(1 - correlation**2) * noise[:, age : age + 1]
            rows.append(correlation * rows[-1] + fresh)
        errors = self._sd(p, expected) * jnp.concatenate(rows, axis=AGE)
        return expected.lowered(expected.lifted(expected.proportions) * jnp.exp(errors))

    def _errors(self, observed: Array, expected: ExpectedAges) -> Array:
        return jnp.log(expected.lifted(observed) / expected.lifted(expected.proportions))

    def _sd(self, p: Own, expected: ExpectedAges) -> Array:
        return p.sd * jnp.sqrt(expected.reference_size / expected.size)

    def _correlation(self, p: Own) -> Array:
        return jnp.zeros(())


class LogisticNormal(LognormalAges):
    """Lognormal errors, then rescaling to a sum of one (Schnute & Richards 1995).

    Rescaling removes the errors' common level, which is integrated out.
    """

    name = "logistic-normal"

    def log_density(self, p: Own, observed: Array, expected: ExpectedAges) -> Array:
        sd, correlation = self._sd(p, expected), self._correlation(p)

        def decorrelated(values: Array) -> Array:
            fresh = (values[:, 1:] - correlation * values[:, :-1]) / jnp.sqrt(1 - correlation**2)
            return jnp.concatenate([values[:, :1], fresh], axis=AGE)

        errors = decorrelated(self._errors(observed, expected))
        level = decorrelated(jnp.ones_like(errors))
        precision = (level**2).sum(AGE, keepdims=True)
        residual = errors - level * (level * errors).sum(AGE, keepdims=True) / precision
        log_volume = (observed.shape[AGE] - 1) * jnp.log(sd**2 * (1 - correlation**2))
        squares = (residual**2).sum(AGE, keepdims=True) / sd**2
        return -0.5 * (squares + log_volume + jnp.log(precision)).squeeze(AGE)

    def constant(self, observed: Array, expected: ExpectedAges) -> Array:
        return super().constant(observed, expected) + HALF_LOG_2PI


class CorrelatedLogisticNormal(LogisticNormal):
    """Logistic-normal, with errors that follow an AR(1) process over age (Francis 2014)."""

    name = "logistic-normal-ar1"
    correlation = Parameter(limits=(-1.0, 1.0), spread=True)

    def _correlation(self, p: Own) -> Array:
        return p.correlation


class RobustNormal(AgeLikelihood):
    """Normal errors with a floor that discounts outliers (Fournier et al. 1990).

    The variance is (o (1 − o) + 0.1 / ages) / size. It uses the observed proportion o, which
    avoids the bias of letting predictions set their own weights. The floor makes the density
    improper, so it draws the multinomial samples that it approximates.
    """

    name = "robust-normal"

    def log_density(self, p: Own, observed: Array, expected: ExpectedAges) -> Array:
        squared = (observed - expected.proportions) ** 2 / self._variance(observed, expected)
        return jnp.log(jnp.exp(-0.5 * squared) + 0.01).sum(AGE)

    def constant(self, observed: Array, expected: ExpectedAges) -> Array:
        return -(0.5 * jnp.log(self._variance(observed, expected)) + HALF_LOG_2PI).sum(AGE)

    def _variance(self, observed: Array, expected: ExpectedAges) -> Array:
        return (observed * (1 - observed) + 0.1 / observed.shape[AGE]) / expected.size


class Dirichlet(AgeLikelihood):
    """Dirichlet, with concentration = precision × size."""

    name = "dirichlet"
    precision = Parameter(limits=POSITIVE, spread=True)

    def log_density(self, p: Own, observed: Array, expected: ExpectedAges) -> Array:
        alpha = p.precision * expected.size * expected.lifted(expected.proportions)
        each_age = (alpha - 1) * jnp.log(expected.lifted(observed)) - _log_gamma(alpha)
        return _log_gamma(alpha.sum(AGE)) + each_age.sum(AGE)

    def draw(self, p: Own, key: PRNGKeyArray, expected: ExpectedAges) -> Array:
        alpha = p.precision * expected.size * expected.lifted(expected.proportions)
        return expected.lowered(jax.nn.softmax(jax.random.loggamma(key, alpha), axis=AGE))


class DirichletMultinomial(Multinomial):
    """Overdispersed counts (Thorson et al. 2017), with effective size (1 + θ N) / (1 + θ)."""

    name = "dirichlet-multinomial"
    precision = Dirichlet.precision

    def log_density(self, p: Own, observed: Array, expected: ExpectedAges) -> Array:
        alpha = p.precision * expected.size * expected.proportions
        counts, total = expected.size * observed, alpha.sum(AGE)
        each_age = _log_gamma(counts + alpha) - _log_gamma(alpha)
        return _log_gamma(total) - _log_gamma(total + counts.sum(AGE)) + each_age.sum(AGE)

    def draw(self, p: Own, key: PRNGKeyArray, expected: ExpectedAges) -> Array:
        school, net = jax.random.split(key)
        alpha = p.precision * expected.size * expected.proportions
        return expected.counted(net, jax.nn.softmax(jax.random.loggamma(school, alpha), AGE))


class MultivariateLogistic(AgeLikelihood):
    """Logistic-normal with rare ages pooled, and one SD for samples of any size, as in iSCAM.

    Its constant is iSCAM's: with the best SD, a series of D degrees of freedom has −D ln SD.
    """

    name = "multivariate-logistic"
    of_counts = True
    sd = LognormalAges.sd
    minimum = Parameter(0.02, fixed=True)

    def log_density(self, p: Own, observed: Array, expected: ExpectedAges) -> Array:
        squares, freedom = pooled_residuals(observed, expected.proportions, p.minimum)
        sd = p.sd.squeeze(AGE)
        return -0.5 * (squares / sd**2 - freedom) - freedom * jnp.log(sd)

    def draw(self, p: Own, key: PRNGKeyArray, expected: ExpectedAges) -> Array:
        noise = jax.random.normal(key, expected.proportions.shape)
        return _normalised(expected.proportions * jnp.exp(p.sd * noise))


def pooled_residuals(observed: Array, predicted: Array, minimum: Array) -> tuple[Array, Array]:
    """Each sample's sum of squared log residuals about their mean, and its bins less one.

    An age with over `minimum` of the sample makes a bin. A rarer one joins the next older bin, or
    else the last.
    """
    n_ages, is_common = observed.shape[AGE], observed > minimum
    ends, any_older = [jnp.ones_like(is_common[:, 0])], is_common[:, -1]
    for age in range(n_ages - 2, -1, -1):
        ends.insert(0, is_common[:, age] & any_older)
        any_older |= is_common[:, age]

    def at_ends(values: Array) -> Array:
        first, *older = once(jnp.unstack(once(values), axis=AGE))
        sums = [first]
        for own, ended in zip(older, ends, strict=False):
            sums.append(own + jnp.where(ended, 0.0, sums[-1]))
        return jnp.where(is_end, jnp.stack(sums, axis=AGE), 1.0)

    is_end = once(jnp.stack(ends, axis=AGE))
    logs, bins = once(jnp.log(at_ends(observed) / once(at_ends(predicted)))), is_end.sum(AGE)
    return (logs**2).sum(AGE) - logs.sum(AGE) ** 2 / bins, bins - 1.0
