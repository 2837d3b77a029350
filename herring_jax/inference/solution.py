"""Fitting a user's density to one or many data sets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from herring_jax.execution.algebra import plain_algebra
from herring_jax.inference.effects.laplace import Point
from herring_jax.inference.effects.marginal import Marginal, PatternMissed
from herring_jax.inference.effects.sparsity import Plan
from herring_jax.inference.named_values import Naming
from herring_jax.inference.optimum import quadratic
from herring_jax.inference.optimum.joint_mode import GRADIENT_TOLERANCE
from herring_jax.inference.optimum.quasi_newton import MOST_STEPS, Search

_WORK_SIDE_BY_SIDE, _MOST_SIDE_BY_SIDE = 2**20, 64


@dataclass(frozen=True)
class Start:
    """Where a search begins, and what it may borrow from an earlier one."""

    outer: np.ndarray
    effects: np.ndarray
    plan: Plan | None = None
    factor: Any = None
    curvature: np.ndarray | None = None


@plain_algebra()
def solve(
    densities: Sequence[Any],
    naming: Naming,
    start: Start,
    *,
    stacked: bool = False,
    most_steps: int = MOST_STEPS,
    report: Callable[..., None] | None = None,
) -> list["Solution"]:
    """The mode of each density; or if there are random parameters, the mode of its marginal.

    The densities differ only in their data. There may be several only if they are `stacked`.
    """
    count, (is_free, is_effect) = len(densities), naming.parts(naming.is_free)
    plan, places, work = start.plan, np.flatnonzero(is_free), densities[0].code.work
    if plan is None and is_effect.any():
        plan = Plan.found(densities[0], is_effect, _points_near(naming, start), work)
    bounds = tuple(naming.parts(ends)[0][places] for ends in (naming.lower, naming.upper))

    def rows(value: Any) -> Any:
        return jax.tree.map(lambda leaf: np.repeat(leaf[None], count, axis=0), value)

    while True:
        size = work * plan.sparsity.seeds.shape[1] + plan.layout.size if plan else work
        size += sum(np.size(each) for each in jax.tree.leaves(densities[0]))
        width = int(np.clip(_WORK_SIDE_BY_SIDE // (size + 1), 2, _MOST_SIDE_BY_SIDE)) * stacked
        marginal = Marginal(densities, [plan] * count, rows(start.outer), places, width)
        try:
            here = marginal.begin(rows(start.effects), rows(start.factor))
            first = np.array(here.value)
            search = Search(
                marginal, rows(start.outer[places]), here, bounds, guess=rows(start.curvature)
            )
            search.run(most_steps, report)
        except PatternMissed as missed:
            plan, start = missed.plan, replace(start, factor=None)
        else:
            return _solutions(densities, naming, plan, start.outer, search, first)


def _solutions(
    densities: Sequence[Any],
    naming: Naming,
    plan: Plan | None,
    outer: np.ndarray,
    search: Search,
    first_values: np.ndarray,
) -> list["Solution"]:
    """The algebra is done for all the rows at once."""
    count = len(densities)
    values = naming.joined(np.tile(outer, (count, 1)), search.here.effects)
    values[:, naming.is_free & ~naming.is_random] = search.x
    axes = quadratic.axes(quadratic.among(search.curvature, search.moving), search.x)
    rows = zip(
        densities, values, axes, search.distance(np.arange(count)), first_values, strict=True
    )
    return [Solution(naming, plan, search, row, *own) for row, own in enumerate(rows)]


def _points_near(naming: Naming, start: Start) -> list[tuple[np.ndarray, np.ndarray]]:
    """Points with no zeros by accident, such as a correlation of 0 would put in the Hessian."""
    x, random = naming.joined(start.outer, start.effects), np.random.default_rng(0)
    shake = naming.is_free * random.uniform(0.02, 0.1, len(x)) * random.choice([-1, 1], len(x))
    shake *= np.where(x == 0, 1.0, np.minimum(abs(x), 1.0))
    shake = np.where((x + shake < naming.lower) | (x + shake > naming.upper), -shake, shake)
    shares = (1, 1e-3, 1e-6, 0)
    return [naming.parts(np.clip(x + each * shake, naming.lower, naming.upper)) for each in shares]


@dataclass(frozen=True, eq=False)
class Solution:
    """One row of a finished search. Masks and vectors are as long as the naming's vector."""

    naming: Naming
    plan: Plan | None
    search: Search
    row: int
    density: Any
    values: np.ndarray
    axes: np.ndarray
    """Independent steps of one standard error in the coordinates of the search."""
    distance: float
    """From the optimum, in standard errors."""
    first_value: float
    refusal: str = ""
    """What is wrong with the data, if anything."""

    @cached_property
    def point(self) -> Point:
        return jax.tree.map(lambda leaf: leaf[self.row], self.search.here)

    @cached_property
    def places(self) -> np.ndarray:
        """Of the coordinates of the search."""
        return np.flatnonzero(self.naming.is_free & ~self.naming.is_random)

    @property
    def converged(self) -> bool:
        return bool(self.distance < GRADIENT_TOLERANCE and not self.doubt.any())

    @property
    def has_mode(self) -> bool:
        """Whether the search could begin."""
        return bool(np.isfinite(self.first_value) and not self.refusal)

    @cached_property
    def doubt(self) -> np.ndarray:
        doubt = self.search.doubt[self.row] if self.has_mode else np.ones(len(self.places) or 1)
        # With no variance to vanish, a value that grows for ever shows that there is no maximum.
        is_growing = self.search.at_limit[self.row] & (self.search.x[self.row] > 0)
        return doubt if self.plan else np.maximum(doubt, is_growing)

    @cached_property
    def at_edge(self) -> np.ndarray:
        """The values that are at a bound or have run off, and so count as known."""
        found = np.zeros(len(self.values), bool)
        found[self.places] = self.search.at_bound[self.row] | self.search.at_limit[self.row]
        return found

    @property
    def has_vanished(self) -> bool:
        """Whether a value has gone to where the density is not defined, as a variance of zero."""
        return bool(self.search.has_vanished[self.row].any())

    @property
    def curvature(self) -> np.ndarray:
        """The marginal's Hessian, among the `places` that are not at an edge."""
        is_inside = ~self.at_edge[self.places]
        return self.search.curvature[self.row][np.ix_(is_inside, is_inside)]

    @property
    def path(self) -> np.ndarray:
        """How the whole vector moves with each of those."""
        path = np.zeros((len(self.places), len(self.values)))
        path[np.arange(len(path)), self.places] = 1.0
        path[:, self.naming.is_random] = self.search.path[self.row]
        return path[~self.at_edge[self.places]]

    @cached_property
    def spread(self) -> np.ndarray:
        """Rows whose products add up to the covariance that the outer values' errors cause."""
        if not self.converged:
            return np.full((1, len(self.values)), np.nan)
        is_inside = ~self.at_edge[self.places]
        return self.axes[is_inside][:, is_inside] @ self.path

    @cached_property
    def errors(self) -> np.ndarray:
        variances = (self.spread**2).sum(axis=0)
        variances[self.naming.is_random] += self.search.here.variances[self.row]
        return np.where(self.at_edge, np.nan, np.where(self.naming.is_free, np.sqrt(variances), 0))

    def as_start(self) -> Start:
        """For a search with other data, or with another value held."""
        is_whole = self.converged and not self.at_edge.any()
        factor = self.point.factor if self.converged else None
        values = self.naming.parts(self.values)
        return Start(*values, self.plan, factor, self.curvature if is_whole else None)

    def marginal_at(self, outer: np.ndarray) -> Point:
        """The marginal objective and its gradient by the `places`, at another outer vector."""
        plan, places = self.plan, np.flatnonzero(self.naming.parts(self.naming.is_free)[0])
        while True:
            try:
                marginal = Marginal([self.density], [plan], outer[None], places)
                return jax.tree.map(lambda leaf: leaf[0], marginal.begin(self.point.effects[None]))
            except PatternMissed as missed:
                plan = missed.plan


def profile(best: Solution, place: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The objective with one element held at each value, and whether each fit converged."""
    naming = replace(
        best.naming, is_free=best.naming.is_free & (np.arange(len(best.values)) != place)
    )
    objective, converged = np.empty(len(values)), np.empty(len(values), bool)
    known = {best.values[place]: replace(best.as_start(), curvature=None)}
    for at in np.argsort(abs(values - best.values[place])):
        start = known[min(known, key=lambda value: abs(value - values[at]))]
        vector = naming.joined(start.outer, start.effects)
        vector[place] = values[at]
        (found,) = solve([best.density], naming, replace(start, outer=naming.parts(vector)[0]))
        objective[at], converged[at] = found.point.value, found.converged
        if found.converged and not found.has_vanished:
            known[values[at]] = replace(found.as_start(), factor=None)
    return objective, converged
