"""Logistic-normal ages with rare ages pooled and errors correlated over age, as in SISCAH."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from herring_jax.execution.compiling import once
from herring_jax.inference.scales import POSITIVE
from herring_jax.model.components.age_likelihoods import AGE, AgeLikelihood, ExpectedAges
from herring_jax.model.components.base import Own, Parameter, lognormal

_ROUNDING = 1e-12
"""A share that is `minimum` but for rounding, as 4 fish of 200 may be, is common."""


class Misfit(NamedTuple):
    """Each sample's part of the likelihood, at an SD of one."""

    squares: Float[Array, "fleet year"]
    freedom: Float[Array, "fleet year"]
    """The number of bins, less one."""
    log_determinant: Float[Array, "fleet year"]


class BinnedLogisticNormal(AgeLikelihood):
    """Logistic-normal over bins of ages, with AR(1) errors (Francis 2014; Johnson et al. 2024).

    An age with at least `minimum` of a sample is common, and makes a bin. Any other joins the next
    older common age, or else the last. Two bins have the correlation `correlation` to the power of
    the years between their common ages. The variance is `sd`² × reference size / sample size.

    Its constant is SISCAH's, which leaves out 2π and the Jacobian of the log ratios.
    """

    name = "binned-logistic-normal"
    of_counts = True
    sd = Parameter(0.5, POSITIVE, prior=lognormal(0.5, 1.0), spread=True)
    correlation = Parameter(
        0.0,
        (-1.0, 1.0),
        prior={"distribution": "logit-normal", "median": 0.0, "sd": 0.5**0.5},
        spread=True,
    )
    minimum = Parameter(0.02, fixed=True)

    def log_density(self, p: Own, observed: Array, expected: ExpectedAges) -> Array:
        squares, freedom, log_determinant = self.misfit(p, observed, expected)
        variance = p.sd.squeeze(AGE) ** 2
        return -0.5 * (squares / variance + freedom * jnp.log(variance) + log_determinant)

    def misfit(self, p: Own, observed: Array, expected: ExpectedAges) -> Misfit:
        """All of the density but the SD, which a family may then work out from it.

        The errors are a Markov chain over the bins, so one pass over the ages whitens them, and
        no matrix is needed. Their common level, which rescaling removes, is integrated out.
        """
        is_common = (observed >= p.minimum - _ROUNDING) | (
            observed == observed.max(AGE, keepdims=True)
        )
        common = once(jnp.unstack(is_common, axis=AGE))
        ratios = _in_bins(observed, common) / _in_bins(expected.proportions, common)
        errors = jnp.unstack(once(jnp.log(ratios)), axis=AGE)

        step = p.correlation.squeeze(AGE)
        link = previous = squares = cross = precision = jnp.zeros_like(errors[0])
        volume = jnp.ones_like(link)
        for is_bin, error in zip(common, errors, strict=True):
            # `link` is this age's correlation with the last bin, and zero before the first.
            variance = 1 - link**2
            fresh, level, weight = error - link * previous, 1 - link, is_bin / variance
            squares += weight * fresh**2
            cross += weight * fresh * level
            precision += weight * level**2
            volume *= jnp.where(is_bin, variance, 1.0)
            previous = jnp.where(is_bin, error, previous)
            link = step * jnp.where(is_bin, 1.0, link)

        freedom = is_common.sum(AGE) - 1.0
        scale = (expected.reference_size / expected.size).squeeze(AGE)
        return Misfit(
            squares=(squares - cross**2 / precision) / scale,
            freedom=freedom,
            log_determinant=jnp.log(volume * precision) + freedom * jnp.log(scale),
        )

    def draw(self, p: Own, key: PRNGKeyArray, expected: ExpectedAges) -> Array:
        """Every age gets its error. The sample that results then sets the bins."""
        first, *older = jnp.unstack(jax.random.normal(key, expected.proportions.shape), axis=AGE)
        step, errors = p.correlation.squeeze(AGE), [first]
        for noise in older:
            errors.append(step * errors[-1] + jnp.sqrt(1 - step**2) * noise)
        sd = p.sd * jnp.sqrt(expected.reference_size / expected.size)
        drawn = expected.proportions * jnp.exp(sd * jnp.stack(errors, axis=AGE))
        return drawn / drawn.sum(AGE, keepdims=True)


def _in_bins(shares: Array, common: tuple[Array, ...]) -> Float[Array, "fleet age year"]:
    """Each bin's sum at its common age, and one at other ages."""
    by_age = jnp.unstack(once(shares), axis=AGE)
    sums = [by_age[0]]
    for own, ended in zip(by_age[1:], common, strict=False):
        sums.append(own + jnp.where(ended, 0.0, sums[-1]))
    left_over = jnp.where(common[-1], 0.0, sums[-1])
    for age in reversed(range(len(sums))):
        sums[age] = jnp.where(common[age], sums[age] + left_over, 1.0)
        left_over = jnp.where(common[age], 0.0, left_over)
    return once(jnp.stack(sums, axis=AGE))
