"""Fitting again after a small change in the data, from the last solution and its Hessian.

The old Hessian whitens the new problem well enough for L-BFGS to finish in one go. The new one is
then needed only to test convergence, for which one-sided differences will do. There are no
standard errors.
"""

import numpy as np

from herring_jax.execution.algebra import plain_algebra
from herring_jax.inference.factoring import cholesky
from herring_jax.inference.optimise import GRADIENT_TOLERANCE
from herring_jax.inference.subspace import Subspace
from herring_jax.inference.target import Coordinates, Target

_EVALUATIONS = 200


@plain_algebra()
def refit(
    problem: Target, start: Coordinates, root: np.ndarray | None
) -> tuple[Coordinates, np.ndarray, bool]:
    """The solution, the Cholesky factor of its Hessian, and whether it passes a fit's checks.

    `root` is such a factor from the last solution. A `start` that is the solution needs none.
    """
    space = Subspace(problem, np.asarray(problem.is_free))
    start, whitener = np.where(space.moving, start, 0.0), np.eye(len(space.places))
    if root is not None:
        rows = root[space.places]
        whitener = space.borrowed(rows @ rows.T, start)
    found = space.descend(start, whitener, GRADIENT_TOLERANCE / 2, _EVALUATIONS)
    factor = cholesky(space.curvature(np.asarray(found.x), exact=True, rough=True))
    if factor is None:
        return found.x, np.full((len(start),) * 2, np.nan), False
    definite = np.diag(factor).min() ** 2 > space.least_curvature
    arrived = abs(found.gradient).max() < GRADIENT_TOLERANCE
    return found.x, space.padded(factor), bool(definite and arrived)
