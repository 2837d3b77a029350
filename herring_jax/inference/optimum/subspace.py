"""A target as a function of some of its coordinates, with matrices of just that size, in NumPy."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from herring_jax.execution.compiler import is_first_time, preparation
from herring_jax.execution.parallel_work import cores, meanwhile, placed
from herring_jax.inference.optimum import kernels
from herring_jax.inference.optimum.colouring import Colouring
from herring_jax.inference.optimum.curvature import FIRST_RIDGE, FORWARD_STEP, LARGEST_RIDGE
from herring_jax.inference.optimum.lbfgs import Descent
from herring_jax.inference.target import CENTRAL_STEP, Target
from herring_jax.inference.triangular import Triangle
from herring_jax.inference.whiteners import whitened_lengths, whitener_of

_FADED = 5
"""After this many times a target's reach, the plus group has next to nothing left of a cohort."""
_BAND_ERROR = 1e-6
"""As a share of the length of a row. One-sided differences alone give up to a third of this."""


class Subspace:
    """A target's gradients, curvature and descents in some of its coordinates.

    Args:
        target: The objective.
        moving: Marks the coordinates. Their `places` give the order of rows and columns.
        by_year: Order them by year, with those of no year last, so that matrices are banded.
    """

    def __init__(self, target: Target, moving: np.ndarray, by_year: bool = False) -> None:
        self.moving, self._years, self._reach = np.asarray(moving), target.years, target.reach
        self.places = np.flatnonzero(self.moving)
        if by_year:
            years = self._years[self.places]
            self.places = self.places[np.lexsort((years, years < 0))]
        self._guide_ridge = np.broadcast_to(target.guide_ridge(), self.moving.shape)[self.places]
        self.step, self.least_curvature = CENTRAL_STEP, target.least_curvature
        self.has_years = bool((self._years[self.places] >= 0).any())
        self._target = placed(target)

    def prepare(self, x: np.ndarray) -> None:
        """Compile or load the three kernels side by side, the first time that they are needed."""
        leaves, tree = jax.tree.flatten(self._target)
        if cores() == 1 or not is_first_time(hash((tree, *map(np.shape, leaves)))):
            return
        none = self._target, x, np.zeros((kernels.POINTS, len(x))), np.array(0)
        jobs = (
            preparation(kernels.gradients, *none, np.array(True)),
            preparation(kernels.reports, *none),
        )
        with meanwhile(jobs, threads=2):
            self.descend(x, np.eye(len(self.places)), np.inf, 0)

    def gradients(self, x: np.ndarray, shifts: np.ndarray, exact: Any = True) -> np.ndarray:
        """The gradient by all coordinates, at x plus each row of `shifts`."""
        flag = np.array(exact)
        return self._rows(lambda *points: kernels.gradients(self._target, x, *points, flag), shifts)  # type: ignore[call-arg]

    def _rows(self, kernel: Callable[..., Any], shifts: np.ndarray) -> Any:
        """Every call is sent off before the first is awaited, so that none waits for Python."""
        count, size = len(shifts), kernels.POINTS
        padded = np.zeros((max(-(-count // size), 1), size, len(self.moving)))
        padded.reshape(-1, len(self.moving))[:count, self.places] = shifts
        parts = [
            kernel(some, np.array(min(size, count - size * k))) for k, some in enumerate(padded)
        ]
        return jax.tree.map(lambda *each: np.concatenate(each)[:count], *parts)

    def bends(
        self, x: np.ndarray, directions: np.ndarray, step: float, central: bool, exact: Any = True
    ) -> np.ndarray:
        """The derivative of the whole gradient along each direction."""
        shifts = step * directions
        if central:
            up, down = np.split(self.gradients(x, np.vstack([shifts, -shifts]), exact), 2)
            return (up - down) / (2 * step)
        rows = self.gradients(x, np.vstack([shifts, np.zeros(len(self.places))]), exact)
        return (rows[:-1] - rows[-1]) / step

    def curvature(self, x: np.ndarray, exact: Any, rough: Any = False) -> np.ndarray:
        """The Hessian if `exact`, else the guide's.

        A `rough` Hessian gives errors to four digits and not six. A rough guide leaves out what
        distant years share.
        """
        if not exact:
            matrix = self._by_colours(x, self._colouring(self._reach if rough else None), False)
            np.fill_diagonal(matrix, matrix.diagonal() + self._guide_ridge)
            return matrix
        banded = self._banded(x, central=not rough)
        if banded is not None:
            return banded
        matrix = self._by_colours(x, self._colouring(None), True, not (rough or self.has_years))
        return self._refined(x, matrix) if self.has_years and not rough else matrix

    def _colouring(self, reach: int | None) -> Colouring:
        """With no `reach`, each coordinate has its own colour."""
        return Colouring(
            self._years, self.places, 2 * (len(self.moving) if reach is None else reach) + 1
        )

    def _by_colours(
        self, x: np.ndarray, colouring: Colouring, exact: bool, central: bool = False
    ) -> np.ndarray:
        step = self.step if central else FORWARD_STEP
        bends = self.bends(x, colouring.steps(), step, central, exact)
        return colouring.matrix(bends[:, self.places])

    def _banded(self, x: np.ndarray, central: bool = True) -> np.ndarray | None:
        """A long series' Hessian by colours, if that gives its product with a random vector.

        It does not if a mean over all the years enters the model.
        """
        colouring = self._colouring(_FADED * self._reach)
        if 2 * colouring.count >= len(self.places):
            return None
        matrix = self._by_colours(x, colouring, True, central)
        probe = np.random.default_rng(0).choice([-1.0, 1.0], len(matrix))
        miss = self.bends(x, probe[None], self.step, central=True)[0, self.places] - matrix @ probe
        lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
        return matrix if (abs(miss) < _BAND_ERROR * lengths).all() else None

    def _refined(self, x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """With central differences along each shared coordinate and along the level of each
        series. Data fix those directions least, so their errors would count the most."""
        axes = self._colouring(0).steps()
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        miss = self.bends(x, axes, self.step, central=True)[:, self.places] - axes @ matrix
        miss -= miss @ axes.T @ axes / 2
        return matrix + np.vstack([axes, miss]).T @ np.vstack([miss, axes])

    def borrowed(self, matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The whitener of an earlier problem's Hessian, which is already `cut`.

        Coordinates that were idle there get the guide's rows. The old ones keep their covariance,
        and the new ones are conditional on them.
        """
        new = np.flatnonzero((np.diag(matrix) == 1) & (np.count_nonzero(matrix, axis=1) == 1))
        if len(new):
            steps = np.eye(len(matrix))[new]
            rows = self.bends(x, steps, FORWARD_STEP, central=False, exact=False)[:, self.places]
            whitener = whitener_of(rows[:, new])
            if np.isfinite(rows).all() and whitener is not None:
                rows = whitener @ rows
                matrix = matrix - steps.T @ steps + rows.T @ rows
        return self.whiten(matrix)[0]

    def whiten(self, matrix: np.ndarray, ridge: Any = 0.0) -> tuple[np.ndarray, np.bool_]:
        """The whitener of the matrix plus a ridge, raised until there is one; and whether the
        matrix is positive definite without."""
        whitener = whitener_of(matrix, ridge)
        while whitener is None:
            if ridge >= LARGEST_RIDGE or not np.isfinite(matrix).all():
                return np.full(matrix.shape, np.nan), np.False_
            ridge = max(10 * ridge, FIRST_RIDGE)
            whitener = whitener_of(matrix, ridge)
        return whitener, (np.diag(whitener) ** -2 > self.least_curvature).all() & (ridge == 0)

    def descend(
        self, x: np.ndarray, whitener: np.ndarray, tolerance: float, budget: Any
    ) -> Descent:
        """L-BFGS from x, until the gradient is within `tolerance` or `budget` of them are spent."""
        padded = Triangle.of(whitener, self.places, len(x))
        limits = np.array(tolerance), np.array(budget, int)
        found = kernels.descent(self._target, x, padded, self.moving, *limits)  # type: ignore[arg-type]
        return jax.tree.map(np.asarray, found)

    def reported(self, x: np.ndarray, shifts: np.ndarray) -> dict[str, np.ndarray]:
        """The target's reported quantities at x plus each row of `shifts`, a row for each."""
        return self._rows(lambda *points: kernels.reports(self._target, x, *points), shifts)

    def errors(self, x: np.ndarray, whitener: np.ndarray) -> dict[str, Any]:
        """The delta method: sqrt(gᵀ H⁻¹ g) for the gradient g of each reported quantity."""
        size = len(self.places)

        def of_one(rows: np.ndarray) -> np.ndarray:
            changes = (rows[:-1] - rows[-1]).reshape(size, rows[-1].size)
            return whitened_lengths(whitener, changes).reshape(rows.shape[1:]) / FORWARD_STEP

        return jax.tree.map(of_one, self.reported(x, FORWARD_STEP * np.eye(size + 1, size)))

    def cut(self, matrix: Any) -> np.ndarray:
        """The rows and columns of the moving coordinates."""
        return np.asarray(matrix)[self.places][:, self.places]

    def padded(self, matrix: np.ndarray) -> np.ndarray:
        """With the identity for the other coordinates."""
        whole = np.eye(len(self.moving))
        whole[np.ix_(self.places, self.places)] = matrix
        return whole

    @staticmethod
    def repeat(going: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
        """`jax.lax.while_loop`, in Python."""
        while going(state):
            state = step(state)
        return state
