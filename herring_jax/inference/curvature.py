"""Second derivatives: the Hessian or the Fisher matrix, its factor, and the delta method.

Both matrices are differences of the exact gradient, as in ADMB and TMB. Central differences agree
with automatic second derivatives to about eight digits and run about as fast, and a fit compiles
in half the time and memory without them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from herring_jax.inference.target import Coordinates, Target
from herring_jax.inference.triangular import cholesky, solve_lower

Matrix = Float[Array, "parameter parameter"]

_CENTRAL_STEP = 1e-5
_FORWARD_STEP = 1e-7
_FIRST_RIDGE = 0.1
_LARGEST_RIDGE = 1e12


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
    up, down = jnp.where(central, _CENTRAL_STEP, _FORWARD_STEP), central * _CENTRAL_STEP

    def at_point(point: Array) -> Array:
        return function(x + free * (up * (rank == point) - down * (rank == point - n)))

    def more(batch: Array, rows: Array) -> Array:
        points = batch * width + jnp.arange(width)
        new = jax.vmap(at_point)(points) if width > 1 else at_point(batch)[None]
        return jax.lax.dynamic_update_slice_in_dim(rows, new, batch * width, axis=0)

    batches = -(-jnp.where(central, 2 * n, n + 1) // width)
    rows = jax.lax.fori_loop(0, batches, more, jnp.zeros((2 * len(x) + width, size)))
    return jnp.where(free[:, None], (rows[rank] - rows[n + rank * central]) / (up + down), 0.0)


def hessian(objective: Callable[[Array], Array], x: Array, free: Array, central: Array) -> Matrix:
    """Second derivatives by the free coordinates; the identity for the others."""
    matrix = _differences(jax.grad(objective), x, free, len(x), central)
    return (matrix + matrix.T) / 2 + jnp.diag(1.0 - free)


def curvature(problem: Target, x: Coordinates, exact: Bool[Array, ""]) -> Matrix:
    """The Hessian if `exact`, else the Fisher matrix.

    One piece of compiled code gives both, as Fisher's is the Hessian of a problem whose residuals
    are zero. It only guides the search, so one-sided differences are enough for it.
    """
    return hessian(problem.guide(x, exact), x, problem.is_free, central=exact)


def factor(matrix: Matrix, ridge: Array) -> tuple[Matrix, Array]:
    """The Cholesky factor of the matrix plus a ridge, raised until it exists; and that ridge."""

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ridge = carry[2]
        root = cholesky(matrix + ridge * jnp.eye(len(matrix)))
        return root, ridge, jnp.maximum(10 * ridge, _FIRST_RIDGE)

    def failed(carry: tuple[Array, Array, Array]) -> Array:
        return ~jnp.isfinite(carry[0][-1, -1]) & (carry[1] < _LARGEST_RIDGE)

    root, ridge, _ = jax.lax.while_loop(failed, attempt, (matrix * jnp.nan, ridge, ridge))
    return root, ridge


def delta_method(problem: Target, x: Coordinates, root: Matrix) -> dict[str, Array]:
    """sqrt(gᵀ H⁻¹ g) for the gradient g of each log headline, with H = root rootᵀ."""
    reported = problem.reported(x)
    flat, by_name = ravel_pytree(reported(x))

    def logs(x: Coordinates) -> Array:
        return ravel_pytree(reported(x))[0]

    slopes = _differences(logs, x, problem.is_free, len(flat), jnp.array(False))
    return by_name(jnp.linalg.norm(solve_lower(root, slopes), axis=0))
