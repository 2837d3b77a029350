"""Logistic-normal ages with rare ages pooled and errors correlated over age, as in SISCAH."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from herring_jax.execution.compiling import once
from herring_jax.inference.scales import POSITIVE
from herring_jax.model.components.age_likelihoods import AGE, AgeLikelihood, ExpectedAges
from herring_jax.model.components.base import Own, Parameter, lognormal

ROUNDING = 1e-12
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

        The errors are a Markov chain over the bins, so each is whitened by the one before, and no
        matrix is needed. Their common level, which rescaling removes, is integrated out.
        """
        count = observed.shape[AGE]
        place = jnp.arange(count, dtype=observed.dtype)[:, None]
        is_common = observed >= jnp.minimum(p.minimum - ROUNDING, observed.max(AGE, keepdims=True))
        bins = once(is_common.sum(AGE, keepdims=True, dtype=observed.dtype))
        younger = _sum_where(place[:, None] > place, is_common.astype(observed.dtype))
        bin_of_age, is_bin = once(jnp.minimum(younger, bins - 1)), place < bins

        def in_bins(by_age: Array) -> Float[Array, "fleet bin year"]:
            return once(_sum_where(bin_of_age[:, None] == place[:, None], once(by_age)))

        ratios = jnp.where(is_bin, in_bins(observed), 1.0)
        errors = once(jnp.log(ratios / jnp.where(is_bin, in_bins(expected.proportions), 1.0)))
        common_age = in_bins(is_common * place)
        gaps = once((common_age - _previous(common_age)).astype(jnp.int32))
        # Each bin's correlation with the one before.
        link = once(jnp.where(is_bin & (place > 0), _power(p.correlation, gaps, count), 0.0))

        variance = 1 - link**2
        fresh, level, weight = errors - link * _previous(errors), 1 - link, is_bin / variance
        squares, cross, precision, log_volume = once(
            [
                each.sum(AGE)
                for each in (
                    weight * fresh**2,
                    weight * fresh * level,
                    weight * level**2,
                    jnp.log(variance),
                )
            ]
        )
        freedom = bins.squeeze(AGE) - 1
        scale = (expected.reference_size / expected.size).squeeze(AGE)
        return Misfit(
            squares=(squares - cross**2 / precision) / scale,
            freedom=freedom,
            log_determinant=log_volume + jnp.log(precision) + freedom * jnp.log(scale),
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


def _sum_where(chosen: Array, by_age: Array) -> Float[Array, "fleet row year"]:
    """Sums over the ages that each row of `chosen`, as (fleet, row, age, year), marks."""
    return sum(
        jnp.where(chosen[..., age, :], by_age[:, age, None], 0.0)
        for age in range(by_age.shape[AGE])
    )


def _previous(by_bin: Array) -> Array:
    return jnp.pad(by_bin[:, :-1], [(0, 0), (1, 0), (0, 0)])


def _power(base: Array, exponent: Array, limit: int) -> Array:
    """For whole exponents under `limit`, by squaring. Its derivatives are finite at zero."""
    found = jnp.ones(exponent.shape)
    for bit in range(limit.bit_length()):
        found, base = jnp.where((exponent >> bit) & 1, found * base, found), base**2
    return found
