"""A search within bounds for a stack of problems, when each evaluation is dear.

It serves the marginal objective and any user's density. BFGS begins from a measured Hessian, and no
step goes beyond a reach that grows with success. A bound takes no part until a step meets it. Each
turn asks for one point of every problem that is still going, so one that fails holds up no other.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from herring_jax.inference.optimum import differences, quadratic
from herring_jax.inference.optimum.quadratic import dot, typical_size

MOST_STEPS = 500

_FINE, _QUICK = (1e-6, 3e-5), (3e-5, 5e-4)
"""In standard errors: the distance at which to stop, and within which the last Hessian holds."""
_THERE = 1e-9
_AT_BOUND = 1e-3
_STEPS = (1e-3, 1e-3, 1e-2, 1e-2, 1e-3)
"""In standard errors, for each try at the last Hessian. Longer ones overcome rounding."""
_SHORTEST = 1e-8
_ALMOST, _LONG_WAY, _FAR, _BACK = 3e-3, 0.02, 12.0, -4.0
_FLAT = 1e-5


class Search:
    """Arrays have a row for each problem. `run` leaves its results in them.

    `evaluate(rows, x, here, brief)` returns a tree with `value`, `gradient` and `effects`.
    """

    def __init__(
        self,
        evaluate: Callable[..., Any],
        x: np.ndarray,
        here: Any,
        bounds: tuple[Any, Any] = (-np.inf, np.inf),
        free: Any = True,
        guess: np.ndarray | None = None,
        quick: bool = False,
    ) -> None:
        """A `quick` search takes half the work for its last Hessian, and gets four digits."""
        self._central, self._began_positive = not quick, x > 0
        self._aim, self._same_place = _QUICK if quick else _FINE
        self._evaluate, self.x, self.here = evaluate, np.array(x), here
        count, size = x.shape
        self._lower, self._upper, self.free = (np.broadcast_to(a, x.shape) for a in (*bounds, free))
        self._guess = np.tile(np.eye(size), (count, 1, 1)) if guess is None else np.array(guess)
        self._has_guess = guess is not None
        self._reach, self._share = np.ones(count), np.ones(count)
        self._unmeasured, self._tries = np.zeros((2, count), int)
        self._is_stuck, self._may_stop = np.zeros(count, bool), np.ones(count, bool)
        self._is_open = np.zeros(x.shape, bool)
        """Whether the objective is not finite on the bound itself, as at a variance of zero."""
        self.steps, self.evaluations = np.zeros((2, count), int)
        self.curvature = np.full((count, size, size), np.nan)
        self.path = np.zeros((count, size, here.effects.shape[1]))
        self.doubt = np.ones(x.shape)
        """As in `differences.Measured`. All zeros show a minimum."""
        self.at_bound, self.at_limit = np.zeros((2, *x.shape), bool)
        """A coordinate at its limit has run off towards infinity, or has lost all its effect."""
        self.is_cut_short = np.zeros(count, bool)

    @property
    def moving(self) -> np.ndarray:
        return self.free & ~self.at_bound & ~self.at_limit

    @property
    def has_vanished(self) -> np.ndarray:
        """At a limit, or at a bound on which the objective is not defined."""
        return self.at_limit | (self.at_bound & self._is_open)

    @property
    def scaled_gradient(self) -> np.ndarray:
        return self.moving * self.here.gradient / np.sqrt(quadratic.diagonal(self._guess))

    def run(self, most_steps: int = MOST_STEPS, report: Callable[..., None] | None = None) -> None:
        """`report` is given the search after each turn, and the rows that are still going."""
        rows = np.flatnonzero(np.isfinite(self.here.value + self.here.gradient.sum(axis=1)))
        if not self._has_guess:
            self._renew(rows, np.where(self.x[rows] == 0, 1.0, abs(self.x[rows])))
        patience = np.clip(2 * self.x.shape[1], 8, 30)
        while len(rows):
            self._hold_at_bounds(rows)
            step, distance = self._newton(rows)
            self.is_cut_short[rows] = (self.steps[rows] >= most_steps) & ~(
                distance < self._same_place
            )
            is_over = (distance < self._aim) & self._may_stop[rows] | ~(distance > 0)
            is_stale = self._unmeasured[rows] >= np.where(self._is_stuck[rows], 1, patience)
            is_over |= self._is_stuck[rows] & (~is_stale | (distance < self._same_place))
            is_over |= self.steps[rows] >= most_steps
            has_run_off = self._hold_at_limits(rows, step, distance)
            self._renew(rows[has_run_off | (is_stale & ~is_over)])
            self._advance(rows[~is_over & ~has_run_off])
            ending = rows[is_over & ~has_run_off]
            self._undo_flips(ending)
            rows = np.setdiff1d(rows, ending[self._finish(ending, most_steps)])
            if report:
                report(self, rows)

    def distance(self, rows: np.ndarray) -> np.ndarray:
        """From the optimum, in standard errors."""
        return self._newton(rows)[1]

    def _newton(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradient = self.here.gradient[rows]
        step = quadratic.newton_step(self._guess[rows], gradient, self.moving[rows])
        return step, np.sqrt(abs(dot(step, gradient)))

    def _at(self, rows: np.ndarray, x: np.ndarray, brief: bool = False) -> Any:
        self.evaluations += np.bincount(rows, minlength=len(self.x))
        return self._evaluate(rows, x, self.here, brief)

    def _probe(self, rows: np.ndarray) -> differences.Probe:
        return lambda some, moves: self._at(rows[some], self.x[rows[some]] + moves, brief=True)

    def _accept(self, rows: np.ndarray, x: np.ndarray, there: Any, is_good: np.ndarray) -> None:
        self.x[rows[is_good]] = x[is_good]
        for old, new in zip(jax.tree.leaves(self.here), jax.tree.leaves(there), strict=True):
            old[rows[is_good]] = new if is_good.all() else new[is_good]

    def _gaps(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.x[rows] - self._lower[rows], self._upper[rows] - self.x[rows]

    def _hold_at_bounds(self, rows: np.ndarray) -> None:
        (below, above), gradient = self._gaps(rows), self.here.gradient[rows]
        gap = np.where(gradient > 0, below, np.where(gradient < 0, above, np.minimum(below, above)))
        errors = gap * np.sqrt(quadratic.diagonal(self._guess[rows]))
        is_near = self._is_open[rows] & (errors < _AT_BOUND / 10) & (gap * abs(gradient) < 1e-8)
        self.at_bound[rows] = self.free[rows] & ((gap == 0) | is_near)

    def _renew(self, rows: np.ndarray, scale: np.ndarray | None = None) -> None:
        """Measure the curvature roughly, in place of what has been learnt."""
        self._unmeasured[rows], self._is_stuck[rows], self._share[rows] = 0, False, 1.0
        wanted = self.free[rows] & ~self.at_limit[rows]
        if not wanted.any():
            return
        x, (below, above) = self.x[rows], self._gaps(rows)
        if scale is None:
            scale = np.minimum(
                10 * quadratic.diagonal(self._guess[rows]) ** -0.5, 10 * typical_size(x)
            )
        room, gradient = np.where(above > below, above, -below), self.here.gradient[rows]
        matrix = differences.rough_curvature(self._probe(rows), x, gradient, wanted, room, scale)
        self._guess[rows] = quadratic.positive(matrix, x)

    def _advance(self, rows: np.ndarray) -> None:
        """Try one step of each."""
        if not len(rows):
            return
        x, gradient, value = self.x[rows], self.here.gradient[rows], self.here.value[rows]
        size, (newton, distance) = typical_size(x), self._newton(rows)
        whole = self._bounded_step(rows, size)
        tried = np.where(
            self._share[rows, None] == 1, whole, x + self._share[rows, None] * (whole - x)
        )
        step, there = tried - x, self._at(rows, tried)
        slope, rise = dot(step, gradient), there.value - value
        is_finite = np.isfinite(there.value + there.gradient.sum(axis=1))

        # Where rounding hides the change in the objective, the gradient must shrink instead.
        slopes = np.where(is_finite[:, None], there.gradient, 0.0)
        left = -dot(slopes, quadratic.newton_step(self._guess[rows], slopes, self.moving[rows]))
        noise = 1e-13 * abs(value) + 1e-10
        is_better = (rise < 1e-4 * np.minimum(slope, 0) - noise) | (
            (rise < 100 * noise)
            & (-slope < 100 * noise)
            & ((left < distance**2) | (dot(step, slopes) < 0.9 * slope))
        )
        is_good = is_finite & is_better
        is_lesson = is_good | (is_finite & (rise < -slope + noise))
        learnt = quadratic.updated(self._guess[rows], step, slopes - gradient)
        self._guess[rows[is_lesson]] = learnt[is_lesson]
        self._accept(rows, tried, there, is_good)

        is_met = ((tried == self._lower[rows]) | (tried == self._upper[rows])) & (step != 0)
        self._is_open[rows] |= is_met & ~is_finite[:, None]
        length = np.linalg.norm(step / size, axis=1)
        reach, share = self._reach[rows], self._share[rows]
        is_cramped = (np.linalg.norm(newton / size, axis=1) > reach) & (rise < 0.3 * slope)
        kept = np.where(share < 1, np.clip(2 * length, reach / 3, reach), reach * (1 + is_cramped))
        self._reach[rows] = np.where(is_good, np.maximum(kept, 1e-3), reach)
        cut = np.clip(np.nan_to_num(-slope / (2 * (rise - slope))), 0.1, 0.5)
        self._share[rows] = np.where(is_good, np.minimum(1.0, 10 * share), share * cut)
        self._is_stuck[rows] = ~is_good & (
            (self._share[rows] < _SHORTEST) | (abs(slope) < noise / 100)
        )
        self._may_stop[rows] = True
        self._unmeasured[rows] += is_good
        self.steps[rows] += 1

    def _bounded_step(self, rows: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Where a whole step leads. Coordinates stop at their bounds, and the rest adapt."""
        x, gradient, guess = self.x[rows], self.here.gradient[rows], self._guess[rows]
        (below, above), is_open = self._gaps(rows), self._is_open[rows]
        lower = np.where(is_open, x - 0.9 * below, self._lower[rows])
        upper = np.where(is_open, x + 0.9 * above, self._upper[rows])
        moving, reach = self.moving[rows], self._reach[rows]
        plain = x + quadratic.step_within(reach, size, guess, gradient, moving)
        whole = np.clip(plain, lower, upper)
        if not (is_stopped := whole != plain).any():
            return whole
        stopped = np.where(is_stopped, whole - x, 0.0)
        pulled = gradient + quadratic.times(guess, stopped)
        rest = quadratic.step_within(reach, size, guess, pulled, moving & ~is_stopped)
        adapted = np.where(is_stopped, whole, np.clip(x + rest, lower, upper))
        # That may lead uphill. A step along the gradient never does.
        own = np.where(moving, -gradient / quadratic.diagonal(guess), 0.0)
        safe = np.clip(
            x + np.clip(own, -reach[:, None] * size, reach[:, None] * size), lower, upper
        )
        return np.where(dot(adapted - x, gradient)[:, None] < 0, adapted, safe)

    def _hold_at_limits(
        self, rows: np.ndarray, step: np.ndarray, distance: np.ndarray
    ) -> np.ndarray:
        """Find coordinates whose steps stay long though next to nothing is left to gain.

        If the slope dies away ahead and steepens behind, the best value is infinite.
        """
        is_long = abs(step) > _LONG_WAY * typical_size(self.x[rows])
        ahead = self.x[rows] + _FAR * step
        is_long &= (
            (distance < _ALMOST)[:, None]
            & (ahead > self._lower[rows])
            & (ahead < self._upper[rows])
        )
        found = np.zeros(len(rows), bool)
        for column in np.flatnonzero(is_long.any(axis=0)):
            at = np.flatnonzero(is_long[:, column] & ~found)
            if not len(at):
                continue
            some, move = rows[at], step[at] * (np.arange(step.shape[1]) == column)
            far, slope = self.x[some] + _FAR * move, self.here.gradient[some, column]
            there = self._at(some, far)
            back = np.clip(self.x[some] + _BACK * move, self._lower[some], self._upper[some])
            behind = self._at(some, back, brief=True).gradient[:, column] / slope
            found[at] = (abs(there.gradient[:, column] / slope) < 0.1) & ~(abs(behind) < 2.5)
            found[at] &= there.value < self.here.value[some] + 1e-9
            self._accept(some, far, there, found[at])
            self.at_limit[some, column] = found[at]
        return found

    def _undo_flips(self, rows: np.ndarray) -> None:
        """A step may carry a standard deviation past zero, where JAX's densities mirror it."""
        is_flipped = self._began_positive[rows] & (self.x[rows] < 0)
        is_flipped &= -self.x[rows] <= self._upper[rows]
        for column in np.flatnonzero(is_flipped.any(axis=0)):
            some = rows[is_flipped[:, column]]
            signs = np.where(np.arange(self.x.shape[1]) == column, -1.0, 1.0)
            there = self._at(some, self.x[some] * signs)
            is_same = np.isclose(there.value, self.here.value[some], rtol=1e-12, atol=1e-10)
            self._accept(some, self.x[some] * signs, there, is_same)
            self._guess[some[is_same]] *= np.outer(signs, signs)

    def _finish(self, rows: np.ndarray, most_steps: int) -> np.ndarray:
        """Measure the Hessian well. Returns which searches are over; the others go on from it."""
        if not len(rows):
            return np.zeros(0, bool)
        x, moving, gap = self.x[rows], self.moving[rows], np.minimum(*self._gaps(rows))
        if not moving.any():
            self.curvature[rows], self.doubt[rows] = np.eye(x.shape[1]), 0.0
            return np.ones(len(rows), bool)
        here = differences.Found(
            self.here.value[rows], self.here.gradient[rows], self.here.effects[rows]
        )
        steps = np.take(_STEPS, self._tries[rows], mode="clip")
        found = differences.measure(
            self._probe(rows), x, here, self._guess[rows], moving, gap, steps, self._central
        )
        self.curvature[rows], self.path[rows], self.doubt[rows] = found
        self._guess[rows] = quadratic.positive(found.curvature, x)
        self._tries[rows] += 1
        self._unmeasured[rows], self._share[rows] = 0, 1.0
        self._is_stuck[rows] = self._may_stop[rows] = False

        # With a variance at zero, the correlation of the same effects no longer matters.
        size, own = typical_size(x), abs(quadratic.diagonal(found.curvature))
        is_flat = moving & (own * size**2 < _FLAT) & (abs(here.gradient) * size < _FLAT)
        self.at_limit[rows] |= is_flat & self.has_vanished[rows].any(axis=1, keepdims=True)
        is_pressed = (
            moving & (gap * np.sqrt(own) < _AT_BOUND) & (gap < _AT_BOUND * size) & (own > 0)
        )

        step, distance = self._newton(rows)
        is_found = ~found.doubt.any(axis=1) & (distance < self._same_place)
        self.at_bound[rows] |= is_pressed & is_found[:, None]
        if (last := is_found & (distance > _THERE)).any():
            some = rows[last]
            tried = np.clip(x[last] + step[last], self._lower[some], self._upper[some])
            there = self._at(some, tried)
            is_closer = abs(dot(step[last], there.gradient)) < distance[last] ** 2
            self._accept(some, tried, there, is_closer & np.isfinite(there.value))
        return is_found | (self._tries[rows] >= len(_STEPS)) | (self.steps[rows] >= most_steps)
