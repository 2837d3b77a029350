"""Logistic-normal ages with rare ages pooled and errors correlated over age, as in SISCAH."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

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


class _Bin(NamedTuple):
    """The bin that is being filled, from the youngest age up. Each array is (fleet, year)."""

    seen: Array
    predicted: Array
    last_error: Array
    """The log ratio of the bin before."""
    link: Array
    """The correlation with that bin, if this one closes at the present age."""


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
        is_common = observed >= jnp.minimum(p.minimum - ROUNDING, observed.max(AGE, keepdims=True))
        place = np.arange(observed.shape[AGE])[:, None]
        last_common = jnp.where(is_common, place, 0).max(AGE, keepdims=True)

        def with_oldest_pooled(shares: Array) -> Array:
            beyond = jnp.where(place > last_common, shares, 0.0).sum(AGE, keepdims=True)
            return jnp.where(place == last_common, shares + beyond, shares)

        def one_age(open_bin: _Bin, age: tuple[Array, ...]) -> tuple[_Bin, tuple[Array, ...]]:
            """A rare age is added to the open bin. A common one is added and closes it."""
            closes, seen, predicted = age
            seen, predicted = open_bin.seen + seen, open_bin.predicted + predicted
            error = jnp.log(jnp.where(closes, seen, 1.0) / jnp.where(closes, predicted, 1.0))
            next_bin = _Bin(
                seen=jnp.where(closes, 0.0, seen),
                predicted=jnp.where(closes, 0.0, predicted),
                last_error=jnp.where(closes, error, open_bin.last_error),
                link=p.correlation.squeeze(AGE) * jnp.where(closes, 1.0, open_bin.link),
            )
            return next_bin, (error - open_bin.link * open_bin.last_error, open_bin.link)

        by_age = (is_common, with_oldest_pooled(observed), with_oldest_pooled(expected.proportions))
        is_common, *shares = (jnp.moveaxis(each, AGE, 0) for each in by_age)
        empty = _Bin(*jnp.zeros((4, *is_common.shape[1:])))
        _, (fresh, link) = jax.lax.scan(
            jax.checkpoint(one_age, prevent_cse=False), empty, (is_common, *shares)
        )

        variance, level = jnp.where(is_common, 1 - link**2, 1.0), 1 - link
        weight = is_common / variance
        squares, cross = (weight * fresh**2).sum(0), (weight * fresh * level).sum(0)
        precision, freedom = (weight * level**2).sum(0), is_common.sum(0) - 1.0
        scale = (expected.reference_size / expected.size).squeeze(AGE)
        return Misfit(
            squares=(squares - cross**2 / precision) / scale,
            freedom=freedom,
            log_determinant=jnp.log(variance).sum(0)
            + jnp.log(precision)
            + freedom * jnp.log(scale),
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
