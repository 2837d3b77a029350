"""A user's log density of named parameters, as a target.

Values come from coordinates in two steps. A linear map gives the working values, and is refitted
as the search goes on, so that one unit of any coordinate is about one standard error. Then a bend
keeps each value within its bounds. For a fit the bend is a square or a squared sine, as in MINUIT
(James & Roos 1975): it moves no optimum, and makes a bound an ordinary minimum. For a posterior it
is an exponential or a logistic curve, with its Jacobian.
"""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.errors import InputError
from herring_jax.inference.naming import Naming
from herring_jax.inference.target import Coordinates, Target
from herring_jax.wording import some_of

_OFF_BOUND = 1e-3
"""A start on a bound is moved this far inside, on the working scale."""
_NOT_JAX = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


def traced(function: Any, naming: Naming, what: str) -> Callable[[Array], Any]:
    """The function of the flat vector, with its code and data as they are now."""
    if not callable(function):
        raise InputError(f"{what} is {function!r:.60}. Give a function of a dict of parameters.")

    def of_vector(vector: Array) -> Any:
        result = function(jax.tree.map(jnp.asarray, naming.named(vector)))
        return OrderedDict(result) if isinstance(result, dict) else result  # JAX sorts a plain one.

    try:
        converted = eqx.filter_closure_convert(of_vector, jnp.zeros(len(naming.is_free)))
    except KeyError as error:
        known = some_of(naming.start, 12)
        raise InputError(f"{what} asks for {error}, but the start has only {known}.") from error
    except _NOT_JAX as error:
        raise InputError(
            f"{what} must be written in JAX. Use jax.numpy for numpy and math, and jnp.where for "
            "an `if` or a mask that depends on a parameter."
        ) from error
    return jax.tree.map(lambda leaf: jnp.array(leaf) if eqx.is_array(leaf) else leaf, converted)


@dataclass(frozen=True, eq=False, repr=False)
class _Code:
    """Equal only to itself, so that nothing compiled for one function ever serves another."""

    tree: Any
    rest: Any
    is_bounded: bool
    mixed: np.ndarray
    """The places of the parameters that are not random."""


class Density(Target):
    code: _Code = eqx.field(static=True)
    data: list[Array]
    lower: Any
    upper: Any
    free: Any
    centre: Any
    """Working values at x = 0."""
    scale: Any
    mixing: Any
    """Working values are centre + scale (mixing x), where only the places `code.mixed` mix."""
    is_posterior: Any = np.False_
    is_precise: Any = np.True_

    @classmethod
    def build(cls, log_density: Any, naming: Naming) -> "Density":
        """Centred on the start. Raises `InputError` for a function that is no log density."""
        function = traced(log_density, naming, "The log density")
        result = jax.eval_shape(function, jnp.zeros(len(naming.is_free)))
        if getattr(result, "shape", None) != () or result.dtype != np.float64:
            found = (
                f"{result.dtype} of shape {result.shape}" if hasattr(result, "shape") else result
            )
            raise InputError(
                f"The log density returns {found}. It must return one float64 number that depends "
                "on the parameters: the sum of the log densities of all observations and priors."
            )
        arrays, rest = eqx.partition(function, eqx.is_array)
        data, tree = jax.tree.flatten(arrays)
        bounded = bool(np.isfinite([naming.lower, naming.upper]).any())
        code = _Code(tree, rest, bounded, np.flatnonzero(~naming.is_random))
        zeros, mixing = np.zeros(len(naming.is_free)), np.eye(len(code.mixed))
        bare = cls(code, data, naming.lower, naming.upper, naming.is_free, zeros, zeros, mixing)
        return bare.at(naming.flat(naming.start))

    @property
    def is_free(self) -> Any:
        return self.free

    @property
    def is_random(self) -> np.ndarray:
        return np.asarray(self.free) & ~np.isin(np.arange(len(self.free)), self.code.mixed)

    @property
    def is_outer(self) -> np.ndarray:
        return np.asarray(self.free) & ~self.is_random & self.is_random.any()

    @property
    def wants_precision(self) -> bool:
        return bool(self.is_precise)

    @property
    def difference_step(self) -> float:
        return 2e-4

    @property
    def least_curvature(self) -> float:
        """Next to none, since the scale may be stale. `standardising` makes the real test."""
        return 1e-10

    def objective(self, x: Coordinates) -> Array:
        values, log_jacobian = self.values(x)
        idle = (jnp.where(self.free, 0.0, x) ** 2).sum() / 2
        return idle - self.log_density(values) - log_jacobian

    def log_density(self, values: Array) -> Array:
        return eqx.combine(self.code.tree.unflatten(self.data), self.code.rest)(values)

    def working(self, x: Any) -> Any:
        """For NumPy or JAX arrays, with any leading axes, as is `values`."""
        xp, places = x.__array_namespace__(), self.code.mixed
        others = np.setdiff1d(np.arange(x.shape[-1]), places)
        mixed = xp.concatenate([x[..., places] @ self.mixing.T, x[..., others]], axis=-1)
        mixed = mixed[..., np.argsort(np.append(places, others))]
        return self.centre + xp.where(self.free, self.scale * mixed, 0.0)

    def values(self, x: Any) -> tuple[Any, Any]:
        """The values, and the log Jacobian of the bend if this is a posterior."""
        xp, working = x.__array_namespace__(), self.working(x)
        if not self.code.is_bounded:
            return working, xp.zeros(x.shape[:-1])
        bent, both, edge, width = self._bounds(xp)
        angle = xp.where(bent & ~self.is_posterior, working, 0.0)
        log = xp.where(bent & self.is_posterior, working, 0.0)
        log_share = log - both * xp.logaddexp(0.0, log)
        square = xp.where(both, xp.sin(angle), angle) ** 2
        share = xp.where(self.is_posterior, xp.exp(log_share), square)
        log_slopes = log_share - both * xp.logaddexp(0.0, log)
        log_jacobian = self.is_posterior * log_slopes.sum(axis=-1)
        return xp.where(bent, edge + width * share, working), log_jacobian

    def _bounds(self, xp: Any) -> tuple[Any, Any, Any, Any]:
        """Which values are bent, and which at both ends. They are edge + width × a positive."""
        below, above = (self.free & xp.isfinite(end) for end in (self.lower, self.upper))
        edge = xp.where(below, self.lower, xp.where(above, self.upper, 0.0))
        width = xp.where(below, xp.where(above, self.upper - edge, 1.0), -1.0)
        return below | above, below & above, edge, width

    def at(self, values: np.ndarray, **changes: Any) -> Self:
        """Centred on `values`, with a rough scale."""
        changed = replace(self, **changes)
        bent, both, edge, width = changed._bounds(np)
        share = np.where(bent, (values - edge) / width, 0.5)
        share = np.where(share <= 0, _OFF_BOUND**2, share)
        share = np.where(both & (share >= 1), 1 - _OFF_BOUND**2, share)
        if changed.is_posterior:
            working = np.log(share) - np.log1p(-share * both)
        else:
            working = np.where(both, np.arcsin(np.sqrt(share * both)), np.sqrt(share))
        centre = np.where(bent, working, values)
        scale = np.where(centre == 0, 1.0, abs(centre))
        return replace(changed, centre=centre, scale=scale, mixing=np.eye(len(self.mixing)))

    def linear_map(self) -> np.ndarray:
        """The derivatives of the working values (rows) by the coordinates."""
        matrix = np.eye(len(self.free))
        matrix[np.ix_(self.code.mixed, self.code.mixed)] = self.mixing
        return (self.scale * self.free)[:, None] * matrix

    def bend(self) -> tuple[np.ndarray, np.ndarray]:
        """At the centre of a fit: each value's derivative by its working value, and the working
        value's distance from a bound."""
        bent, both, _, width = self._bounds(np)
        slope = width * np.where(both, np.sin(2 * self.centre), 2 * self.centre)
        gap = np.where(both, (self.centre + np.pi / 4) % (np.pi / 2) - np.pi / 4, self.centre)
        return np.where(bent, slope, 1.0), np.where(bent, abs(gap), np.inf)
