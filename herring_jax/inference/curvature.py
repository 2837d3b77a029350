"""Second derivatives: the Hessian or the Fisher matrix, its factor, and the delta method.

Both matrices are differences of the exact gradient, as in ADMB and TMB. Central differences agree
with automatic second derivatives to about eight digits and run about as fast, and a fit compiles
in half the time and memory without them.
"""

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from herring_jax.inference.quantities import headline
from herring_jax.model.problem import Coordinates, Problem

Matrix = Float[Array, "parameter parameter"]
Slopes = Float[Array, "parameter quantity"]

_CENTRAL_STEP = 1e-5
_FORWARD_STEP = 1e-7
_FIRST_RIDGE = 0.1
_LARGEST_RIDGE = 1e12


def points_at_once() -> int:
    """How many gradients to compute side by side. A CPU is fastest with one."""
    return 1 if jax.default_backend() == "cpu" else 64


def curvature(problem: Problem, x: Coordinates, exact: Bool[Array, ""]) -> tuple[Matrix, Slopes]:
    """The Hessian if `exact`, else the Fisher matrix; and the gradients of the log headlines.

    One piece of compiled code gives both matrices, as Fisher's is the Hessian of a problem whose
    residuals are zero. It only guides the search, so one-sided differences are enough for it.
    """
    terms = problem.terms(problem.population(x))
    offsets = {name: (1.0 - exact) * term.residual() for name, term in terms.items()}

    def objective(x: Coordinates) -> tuple[Array, Array]:
        population = problem.population(x)
        shifted = [term.less(offsets[name]) for name, term in problem.terms(population).items()]
        return problem.total(x, shifted), jnp.log(ravel_pytree(headline(problem, population))[0])

    # Points 0 to n − 1 step each free coordinate up. The next n step them down; or for the Fisher
    # matrix, the next one is x itself.
    size, free, width = len(x), problem.parameters.is_free, points_at_once()
    n, rank = free.sum(), jnp.where(free, jnp.cumsum(free) - 1, 2 * size)
    up, down = jnp.where(exact, _CENTRAL_STEP, _FORWARD_STEP), exact * _CENTRAL_STEP

    def at_point(point: Array) -> Array:
        moved = x + up * (rank == point) * free - down * (rank == point - n) * free
        return jnp.concatenate(jax.grad(objective, has_aux=True)(moved))

    def more(batch: Array, rows: Array) -> Array:
        new = jax.vmap(at_point)(batch * width + jnp.arange(width))
        return jax.lax.dynamic_update_slice_in_dim(rows, new, batch * width, axis=0)

    rows = jnp.zeros((2 * size + width, size + n_headlines(problem, x)))
    rows = jax.lax.fori_loop(0, -(-jnp.where(exact, 2 * n, n + 1) // width), more, rows)
    change = rows[rank * free] - rows[n + rank * free * exact]
    matrix, slopes = jnp.split(jnp.where(free[:, None], change / (up + down), 0.0), [size], axis=1)
    return (matrix + matrix.T) / 2 + jnp.diag(1.0 - free), slopes


def _blank_headlines(problem: Problem, x: Coordinates) -> dict[str, Array]:
    shapes = jax.eval_shape(lambda x: headline(problem, problem.population(x)), x)
    return jax.tree.map(lambda part: jnp.zeros(part.shape), shapes)


def n_headlines(problem: Problem, x: Coordinates) -> int:
    return sum(part.size for part in _blank_headlines(problem, x).values())


def factor(matrix: Matrix, ridge: Array) -> tuple[Matrix, Array]:
    """The Cholesky factor of the matrix plus a ridge, raised until it exists; and that ridge."""

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ridge = carry[2]
        root = jnp.linalg.cholesky(matrix + ridge * jnp.eye(len(matrix)), symmetrize_input=False)
        return root, ridge, jnp.maximum(10 * ridge, _FIRST_RIDGE)

    def failed(carry: tuple[Array, Array, Array]) -> Array:
        return ~jnp.isfinite(carry[0][-1, -1]) & (carry[1] < _LARGEST_RIDGE)

    root, ridge, _ = jax.lax.while_loop(failed, attempt, (matrix * jnp.nan, ridge, ridge))
    return root, ridge


def delta_method(
    problem: Problem, x: Coordinates, root: Matrix, slopes: Slopes
) -> dict[str, Array]:
    """sqrt(gᵀ H⁻¹ g) for the gradient g of each log headline, with H = root rootᵀ."""
    errors = jnp.linalg.norm(solve_triangular(root, slopes, lower=True), axis=0)
    return ravel_pytree(_blank_headlines(problem, x))[1](errors)
