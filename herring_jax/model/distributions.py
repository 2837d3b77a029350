"""Components bound to their parameters and predictions: what a term compares data with.

Each has `predicted`, `kernel`, `constant` and `sample`. The kernel is the part of the log density
that depends on parameters.
"""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from herring_jax.model.components.age_likelihoods import AgeLikelihood, ExpectedAges
from herring_jax.model.components.base import Own, own_values, rows_of, take
from herring_jax.model.components.log_errors import LogErrors, SeriesLikelihood
from herring_jax.model.parameters import Values


def _by_group(
    parts: Sequence[Any], prefix: str, values: Values, axes: int, compute: Callable[..., Array]
) -> Array:
    """`compute(part, p, rows)` for the fleets or surveys that share each part, back in order."""
    groups = {part: np.flatnonzero([each == part for each in parts]) for part in parts}
    found = []
    for part, rows in groups.items():
        own = rows_of(parts, rows, prefix, values)
        own = {name: each.reshape(-1, *[1] * axes) for name, each in own.items()}
        found.append(compute(part, own_values(part, prefix, own), rows))
    return take(jnp.concatenate(found), np.argsort(np.concatenate(list(groups.values()))))


class FleetAges(eqx.Module):
    parts: tuple[AgeLikelihood, ...] = eqx.field(static=True)
    values: Values
    expected: ExpectedAges

    @property
    def predicted(self) -> Float[Array, "fleet age_bin year"]:
        return self.expected.proportions

    def _each(self, compute: Callable[..., Array], observed: Array) -> Array:
        def of_rows(part: AgeLikelihood, p: Own, rows: np.ndarray) -> Array:
            own = {
                "proportions": take(self.predicted, rows),
                "size": take(self.expected.size, rows),
            }
            return compute(part, p, take(observed, rows), self.expected._replace(**own), rows[0])

        return _by_group(self.parts, "age_", self.values, 2, of_rows)

    def kernel(self, observed: Array) -> Float[Array, "fleet year"]:
        return self._each(lambda part, p, seen, at, _: part.log_density(p, seen, at), observed)

    def constant(self, observed: Array) -> Float[Array, "fleet year"]:
        return self._each(lambda part, p, seen, at, _: part.constant(seen, at), observed)

    def sample(self, key: PRNGKeyArray) -> Float[Array, "fleet age_bin year"]:
        def draw(part: AgeLikelihood, p: Own, _: Array, at: ExpectedAges, row: int) -> Array:
            return part.draw(p, jax.random.fold_in(key, row), at)

        return self._each(draw, self.predicted)


class LogScale(eqx.Module):
    """Logs about their predictions, under one component."""

    predicted: Array
    sd: Array
    part: LogErrors = eqx.field(static=True, default=LogErrors())
    own: Values = eqx.field(default_factory=dict)

    def kernel(self, observed: Array) -> Array:
        return self.part.log_density(Own(**self.own), observed - self.predicted, self.sd)

    def constant(self, observed: Array) -> Array:
        return jnp.zeros_like(observed)

    def at(self, noise: Array) -> Array:
        """The logs that standard normal noise leads to."""
        return self.predicted + self.part.error(Own(**self.own), noise, self.sd)

    def sample(self, key: PRNGKeyArray) -> Array:
        return self.at(jax.random.normal(key, self.predicted.shape))


class LogSeries(eqx.Module):
    """The logs of all surveys or of all catches, as (row, year)."""

    parts: tuple[SeriesLikelihood, ...] = eqx.field(static=True)
    prefix: str = eqx.field(static=True)
    values: Values
    degrees_of_freedom: Array
    predicted: Array
    sd: Array

    def _each(self, compute: Callable[..., Array]) -> Array:
        def of_rows(part: SeriesLikelihood, p: Own, rows: np.ndarray) -> Array:
            p = Own(**({"degrees_of_freedom": self.degrees_of_freedom} | vars(p)))
            return compute(part, p, rows, take(self.sd, rows))

        return _by_group(self.parts, self.prefix, self.values, 1, of_rows)

    def kernel(self, observed: Array) -> Array:
        residual = observed - self.predicted
        return self._each(lambda part, p, rows, sd: part.log_density(p, take(residual, rows), sd))

    def constant(self, observed: Array) -> Array:
        return jnp.zeros_like(observed)

    def sample(self, key: PRNGKeyArray) -> Array:
        def draw(part: SeriesLikelihood, p: Own, rows: np.ndarray, sd: Array) -> Array:
            return part.draw(p, jax.random.fold_in(key, rows[0]), sd)

        return self.predicted + self._each(draw)


class Given(eqx.Module):
    """A log density that a user's term has worked out for itself."""

    log_density: Array
    predicted: float = eqx.field(static=True, default=0.0)

    def kernel(self, observed: Array) -> Array:
        return self.log_density

    def constant(self, observed: Array) -> Array:
        return jnp.zeros(())
