"""L-BFGS in whitened coordinates, in the compact form of Byrd, Nocedal and Schnabel (1994).

The JAX libraries' solvers evaluate the objective in their start-up, their step and their line
search, and so compile it three times over. This loop evaluates it in one place.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import export
from jaxtyping import Array, Bool, Float

from herring_jax.inference.triangular import Triangle

_HISTORY = 10
_BACKTRACK = 0.3
_SHORTEST_STEP = 1e-9
_ROUNDING = 1e-13
"""Near the optimum the objective moves by less than this share of itself, which is its rounding
error. Steps within that are accepted, so that the gradient can go on shrinking."""
NEAR = 0.3
"""In standard errors. This close to the optimum, going on costs less than a new matrix does."""
_LONGER_WHEN_NEAR = 3


class Descent(NamedTuple):
    x: Float[Array, " parameter"]
    objective: Float[Array, ""]
    gradient: Float[Array, " parameter"]
    travelled: Float[Array, ""]
    """From the start, in whitened coordinates: standard errors, if the Hessian whitens."""
    remaining: Float[Array, ""]
    """The length of the whitened gradient, which is about the distance still to go."""
    evaluations: Array


export.register_namedtuple_serialization(Descent, serialized_name="herring_jax.Descent")


class _Memory(NamedTuple):
    """The last few steps s and changes of gradient y, in a ring."""

    steps: Float[Array, "history parameter"]
    changes: Float[Array, "history parameter"]
    products: Float[Array, " history"]
    """Each s·y."""
    inverse: Float[Array, "history history"]
    """Of the triangle that holds sᵢ·yⱼ wherever i is no later than j."""
    scale: Float[Array, ""]
    count: Array

    def direction(self, slope: Array) -> Array:
        weights = _times(self.inverse, _times(self.steps, slope))
        rest = self.scale * (slope - _times(self.changes.T, weights))
        back = _times(self.inverse.T, self.products * weights - _times(self.changes, rest))
        return -rest - _times(self.steps.T, back)

    def adding(self, step: Array, change: Array, wanted: Array) -> "_Memory":
        """A pair that shows negative curvature is left out."""
        product = (step * change).sum()
        wanted &= product > 0
        slot = (jnp.arange(_HISTORY) == self.count % _HISTORY) & wanted
        kept = jnp.where(slot[:, None] | slot, 0.0, self.inverse)
        column = (slot - _times(kept, _times(self.steps, change))) / product
        return _Memory(
            jnp.where(slot[:, None], step, self.steps),
            jnp.where(slot[:, None], change, self.changes),
            jnp.where(slot, product, self.products),
            jnp.where(slot, column[:, None], kept),
            jnp.where(wanted, product / (change * change).sum(), self.scale),
            self.count + wanted,
        )


class _Progress(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    slope: Array
    """The whitened gradient."""
    moved: Array
    memory: _Memory
    length: Array
    evaluations: Array


def _times(matrix: Array, vector: Array) -> Array:
    return jnp.dot(matrix, vector, precision="highest")


def descend(
    objective: Callable[[Array], Array],
    start: Array,
    whitener: Triangle,
    moving: Bool[Array, " parameter"],
    tolerance: Array | float,
    budget: Array | int,
) -> Descent:
    """Descend in the z of x = start + z whitener, until the gradient by the `moving` coordinates
    is within `tolerance` or `budget` evaluations are spent.

    In double precision the whitening would cost several gradients. Each step is measured from the
    last point, so single precision blurs only its direction, and not x.
    """

    def going(now: _Progress) -> Array:
        arrived = jnp.where(moving, abs(now.gradient), 0.0).max() < tolerance
        longer = (jnp.linalg.norm(now.slope) < NEAR) & (budget > 1)
        allowed = budget * jnp.where(longer, _LONGER_WHEN_NEAR, 1)
        wanted = ~arrived & (now.evaluations < allowed) & (now.length > _SHORTEST_STEP)
        return wanted | (now.evaluations == 0)

    def attempt(now: _Progress) -> _Progress:
        # With no gradient yet, the first step has length zero and only evaluates the start.
        first = now.evaluations == 0
        z = now.length * now.memory.direction(now.slope)
        move = whitener.by_coordinate(whitener.after(z))
        x = now.x + jnp.where(first, 0.0, move)
        value, gradient = jax.value_and_grad(objective)(x)
        slope = whitener.times(whitener.by_row(jnp.where(moving, gradient, 0.0)))

        enough = now.value + 1e-4 * (now.slope * z).sum() + _ROUNDING * abs(now.value)
        good = (value <= enough) & jnp.isfinite(value + slope.sum())
        pairs = zip((x, value, gradient, slope, now.moved + z), now, strict=False)
        x, value, gradient, kept, moved = (jnp.where(good | first, *pair) for pair in pairs)
        memory = now.memory.adding(z, slope - now.slope, good)
        length = jnp.where(good, 1.0, jnp.where(first, 0.0, now.length * _BACKTRACK))
        return _Progress(x, value, gradient, kept, moved, memory, length, now.evaluations + 1)

    zero, one, none = jnp.zeros_like(start), jnp.ones(()), jnp.zeros((), int)
    past = jnp.zeros((_HISTORY, len(start)))
    memory = _Memory(past, past, jnp.zeros(_HISTORY), jnp.zeros((_HISTORY,) * 2), one, none)
    begin = _Progress(start, one * jnp.inf, zero, zero, zero, memory, one, none)
    end = jax.lax.while_loop(going, attempt, begin)
    travelled, remaining = jnp.linalg.norm(end.moved), jnp.linalg.norm(end.slope)
    return Descent(end.x, end.value, end.gradient, travelled, remaining, end.evaluations)
