"""The marginal objective of one model and any number of data sets, as the search asks for it."""

import time
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from herring_jax.execution.compiler import compiled_for_many_sums
from herring_jax.execution.machine import cores
from herring_jax.execution.parallel_work import in_threads
from herring_jax.inference.effects.laplace import Integrand, Point, evaluate
from herring_jax.inference.effects.sparse_cholesky import blank
from herring_jax.inference.effects.sparsity import Plan

_WORTH_A_THREAD = 3e-4
"""Seconds for one call."""


class PatternMissed(Exception):
    """The Hessian has entries that the plan lacks. `plan` has them."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan


class Marginal:
    """Each data set is a row. The search sees only the `places` of the outer vectors."""

    def __init__(
        self,
        integrands: Sequence[Integrand],
        plans: Sequence[Plan | None],
        outer: np.ndarray,
        places: np.ndarray,
        side_by_side: int = 0,
    ) -> None:
        """`side_by_side` rows run as one under `vmap`. With 0 there is one row, and no `vmap`."""
        self._integrands, self._plans, self._width = integrands, plans, side_by_side
        self._outer, self._places = outer, places
        # jaxlib shares a stack of matrices among its threads and waits for them. Two programs that
        # do so at once can leave every thread waiting for ever.
        self._may_share = cores() > 1 and integrands[0].matrix_axes + bool(side_by_side) <= 2
        self._is_trusted, self._seconds = np.zeros(len(outer), bool), 0.0
        sparsities = [plan and plan.sparsity for plan in plans]
        shared, self._own = _shared_and_own(list(zip(integrands, sparsities, strict=True)))
        self._shared = jax.device_put(shared)

    def begin(self, effects: np.ndarray, factor: Any = None) -> Point:
        """At the outer vectors as they were given, from these effects and perhaps a factor."""
        if factor is None:
            one = blank(self._plans[0].sparsity.fronts) if self._plans[0] else ()
            factor = tuple(np.broadcast_to(each, (len(effects), *each.shape)) for each in one)
        near = Point(*[None] * len(Point._fields))._replace(effects=effects, factor=factor)
        return self(np.arange(len(effects)), self._outer[:, self._places], near)

    def __call__(self, rows: np.ndarray, x: np.ndarray, near: Point, brief: bool = False) -> Point:
        """At each of `x`, for that of `rows`, from that row of `near`. A `brief` answer has only
        the value, the gradient and the effects."""
        outer = self._outer[rows]
        outer[:, self._places] = x

        def run(first: int) -> Point:
            began = time.perf_counter()
            some: Any = first
            if self._width:
                some = np.minimum(first + np.arange(self._width), len(rows) - 1)
            own, *start = jax.tree.map(
                lambda leaf: leaf[rows[some]], (self._own, near.effects, near.factor)
            )
            kernel = _evaluate_many if self._width else _evaluate_one
            point = kernel(self._shared, own, outer[some], *start)
            if brief:
                point = point._replace(factor=(), variances=None, skew=None, residual=None)
            kept = slice(len(rows) - first) if self._width else None
            point = jax.tree.map(lambda leaf: np.asarray(leaf)[kept], point)
            self._seconds = time.perf_counter() - began
            return point

        firsts = range(0, len(rows), self._width or 1)
        is_long = len(firsts) > 1 and self._may_share and self._seconds > _WORTH_A_THREAD
        parts = list((in_threads if is_long else map)(run, firsts))
        point = jax.tree.map(lambda *each: np.concatenate(each), *parts)
        self._check_pattern(rows, outer, point)
        return point._replace(gradient=point.gradient[:, self._places])

    def _check_pattern(self, rows: np.ndarray, outer: np.ndarray, point: Point) -> None:
        """A failed trial may be only rounding. Then a new look at the pattern adds nothing."""
        plan = first = self._plans[0]
        for at in np.flatnonzero(point.is_pattern_wrong & ~self._is_trusted[rows]):
            assert plan is not None
            plan = plan.widened(self._integrands[rows[at]], outer[at], point.effects[at])
            self._is_trusted[rows[at]] = True
        if plan is not first and plan is not None:
            raise PatternMissed(plan)


def _shared_and_own(models: Sequence[Any]) -> tuple[Any, Any]:
    """A tree of the arrays that all the models hold in common, and one of the others, stacked."""
    tree: Any = jax.tree.structure(models[0])
    shared, own = [], []
    for leaves in zip(*map(jax.tree.leaves, models), strict=True):
        is_shared = all(leaf is leaves[0] for leaf in leaves)
        shared.append(leaves[0] if is_shared else None)
        own.append(None if is_shared else np.stack(leaves))
    return tree.unflatten(shared), tree.unflatten(own)


@compiled_for_many_sums
def _evaluate_one(shared: Any, own: Any, outer: Any, effects: Any, factor: Any) -> Point:
    return evaluate(*eqx.combine(shared, own), outer, effects, factor)  # type: ignore[call-arg]


@compiled_for_many_sums
def _evaluate_many(shared: Any, own: Any, outer: Any, effects: Any, factor: Any) -> Point:
    def one(own: Any, *start: Any) -> Point:
        return evaluate(*eqx.combine(shared, own), *start)

    return jax.vmap(one)(own, outer, effects, factor)
