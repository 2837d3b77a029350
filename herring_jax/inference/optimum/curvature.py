"""Second derivatives inside `jit` and `vmap`: the Hessian or its guide, and the delta method.

Both matrices are differences of the exact gradient, as in ADMB and TMB. Central differences agree
with automatic second derivatives to about eight digits and run about as fast, and a fit compiles
in half the time and memory without them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from herring_jax.inference.optimum.lbfgs import Descent, descend
from herring_jax.inference.target import CENTRAL_STEP, Coordinates, Target
from herring_jax.inference.triangular import Triangle, cholesky, solve_lower

Matrix = Float[Array, "parameter parameter"]

FORWARD_STEP = 1e-7
FIRST_RIDGE = 0.1
LARGEST_RIDGE = 1e12


def points_at_once() -> int:
    """How many points to evaluate side by side. A CPU gains nothing from more than one."""
    return 1 if jax.default_backend() == "cpu" else 64


def _differences(
    function: Callable[[Array], Array], x: Array, free: Array, size: int, central: Array
) -> Float[Array, "parameter size"]:
    """Derivatives of a vector function by each free coordinate; zero for the others."""
    # Points 0 to n − 1 step each free coordinate up. The next n step them down; or for one-sided
    # differences, the next one is x itself. One loop takes all, so `function` is compiled once.
    n, rank, width = free.sum(), (jnp.cumsum(free) - 1) * free, points_at_once()
    up, down = jnp.where(central, CENTRAL_STEP, FORWARD_STEP), central * CENTRAL_STEP

    def at_point(point: Array) -> Array:
        return function(x + free * (up * (rank == point) - down * (rank == point - n)))

    def more(batch: Array, rows: Array) -> Array:
        points = batch * width + jnp.arange(width)
        new = jax.vmap(at_point)(points) if width > 1 else at_point(batch)[None]
        return jax.lax.dynamic_update_slice_in_dim(rows, new, batch * width, axis=0)

    batches = -(-jnp.where(central, 2 * n, n + 1) // width)
    rows = jax.lax.fori_loop(0, batches, more, jnp.zeros((2 * len(x) + width, size)))
    return jnp.where(free[:, None], (rows[rank] - rows[n + rank * central]) / (up + down), 0.0)


class Traced:
    """The methods of `Subspace`, in JAX and at full size, so that a stack of fits runs as one."""

    repeat = staticmethod(jax.lax.while_loop)
    has_years = False

    def __init__(self, target: Target) -> None:
        self._target, self.moving = target, target.is_free
        self.places = range(len(self.moving))

    def curvature(self, x: Coordinates, exact: Bool[Array, ""], rough: Array) -> Matrix:
        gradient = jax.grad(self._target.guide(x, exact))
        matrix = _differences(gradient, x, self.moving, len(x), central=exact)
        added = jnp.where(self.moving, ~exact * self._target.guide_ridge(), 1.0)
        return (matrix + matrix.T) / 2 + jnp.diag(added)

    def whiten(self, matrix: Matrix, ridge: Array) -> tuple[Matrix, Array]:
        identity = jnp.eye(len(matrix))

        def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            ridge = carry[2]
            return cholesky(matrix + ridge * identity), ridge, jnp.maximum(10 * ridge, FIRST_RIDGE)

        def failed(carry: tuple[Array, Array, Array]) -> Array:
            return ~jnp.isfinite(carry[0][-1, -1]) & (carry[1] < LARGEST_RIDGE)

        root, ridge, _ = jax.lax.while_loop(failed, attempt, (matrix * jnp.nan, ridge, ridge))
        definite = (ridge == 0) & (jnp.diag(root).min() ** 2 > self._target.least_curvature)
        return solve_lower(root, identity), definite

    def descend(self, x: Coordinates, whitener: Matrix, tolerance: float, budget: Array) -> Descent:
        single = Triangle.whole(whitener * self.moving)
        return descend(self._target.objective, x, single, self.moving, tolerance, budget)

    def errors(self, x: Coordinates, whitener: Matrix) -> dict[str, Array]:
        reported = self._target.reported(x)
        flat, by_name = ravel_pytree(reported(x))
        slopes = _differences(
            lambda x: ravel_pytree(reported(x))[0], x, self.moving, len(flat), jnp.array(False)
        )
        return by_name(jnp.linalg.norm(whitener @ slopes, axis=0))

    def padded(self, matrix: Matrix) -> Matrix:
        return matrix
