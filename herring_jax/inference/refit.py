"""Fitting again after a small change in the data, from the last solution and its Hessian.

The old Hessian whitens the new problem well enough for L-BFGS to finish in one go. The new one is
then needed only to test convergence, for which one-sided differences will do. There are no
standard errors.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.execution.compiling import compiled
from herring_jax.inference.curvature import Matrix, hessian
from herring_jax.inference.lbfgs import descend
from herring_jax.inference.optimise import _LEAST_CURVATURE, GRADIENT_TOLERANCE
from herring_jax.inference.target import Coordinates, Target
from herring_jax.inference.triangular import cholesky

_EVALUATIONS = 500


@compiled
def refit(
    problem: Target, start: Coordinates, root: Matrix | np.ndarray
) -> tuple[Coordinates, Matrix, Array]:
    """The solution, the Cholesky factor of its Hessian, and whether it passes a fit's checks."""
    tolerance = GRADIENT_TOLERANCE / 2
    found = descend(
        problem.objective,
        start,
        jnp.asarray(root),
        tolerance=tolerance,
        budget=lambda _: _EVALUATIONS,
    )
    x, gradient = found.x, found.gradient
    free = problem.is_free
    factor = cholesky(hessian(problem.objective, x, free, central=jnp.array(False)))
    definite = jnp.diag(factor).min() ** 2 > _LEAST_CURVATURE
    return x, factor, definite & (abs(gradient).max() < GRADIENT_TOLERANCE)
