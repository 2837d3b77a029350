"""A user's model with the options of its search, ready to be fitted to any data."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from herring_jax.errors import InputError
from herring_jax.execution.compiler import require_double_precision
from herring_jax.inference.density import Density, Reader
from herring_jax.inference.density_checks import check_start, explained, suspects
from herring_jax.inference.optimum.quasi_newton import Search
from herring_jax.inference.solution import Solution, Start, solve


@dataclass(frozen=True)
class Fitter:
    reader: Reader
    max_steps: int
    progress: bool

    def __post_init__(self) -> None:
        require_double_precision()
        if not isinstance(self.max_steps, Integral) or self.max_steps < 0:
            raise InputError(f"max_steps is {self.max_steps!r}. Give a whole number from 0 up.")

    @cached_property
    def start(self) -> Start:
        naming = self.reader.naming
        return Start(*naming.parts(naming.flat(naming.start)))

    def fit(self, data: tuple[Any, ...], near: Solution | None = None) -> Solution:
        """`data` holds the density's second argument, if it has one.

        The search begins at a sound solution that is `near`, and if that fails, at the start.
        """
        density = self.reader.density(*data)
        cold = replace(self.start, plan=near.plan if near else None)
        self._check(density)
        if near is None or not near.converged or near.has_vanished:
            return self._solve([density], cold)[0]
        (warm,) = self._solve([density], near.as_start())
        if warm.converged:
            return warm
        (again,) = self._solve([density], replace(cold, plan=warm.plan))
        return again if again.converged or not again.point.value > warm.point.value else warm

    def fit_each(self, data_sets: Sequence[Any]) -> list[Solution]:
        """Data that are refused give an unconverged solution, unless all are refused."""
        densities = [self.reader.density(data) for data in data_sets]
        groups: dict[int, list[int]] = {}
        for place, density in enumerate(densities):
            groups.setdefault(id(density.code), []).append(place)
        refusals: dict[int, InputError] = {}
        for places in groups.values():
            refused = self._refusals([densities[place] for place in places])
            refusals |= {places[at]: error for at, error in refused.items()}
        if refusals and len(refusals) == len(densities):
            raise refusals[0]
        found: dict[int, Any] = {}
        for places in groups.values():
            places.sort(key=refusals.__contains__)  # The first gives the pattern.
            alike = [densities[place] for place in places]
            found.update(zip(places, self._solve(alike, self.start, stacked=True), strict=True))
        for place, error in refusals.items():
            found[place] = replace(found[place], refusal=str(error))
        return [found[place] for place in sorted(found)]

    def _refusals(self, alike: Sequence[Density]) -> dict[int, InputError]:
        with explained(self.reader.naming, "The log density"):
            places = suspects(alike, self.start.outer, self.start.effects)
        found = {}
        for place in places:
            try:
                self._check(alike[place])
            except InputError as error:
                found[place] = error
        return found

    def _check(self, density: Density) -> None:
        with explained(self.reader.naming, "The log density"):
            check_start(density, self.reader.naming, self.start.outer, self.start.effects)

    def _solve(
        self, densities: Sequence[Density], start: Start, *, stacked: bool = False
    ) -> list[Solution]:
        def report(search: Search, going: np.ndarray) -> None:
            line = f"{len(densities) - len(going):,} of {len(densities):,} fits are done"
            if not stacked:
                away = search.distance(np.arange(1))[0]
                line = f"objective {search.here.value[0]:.10g}, {away:.1e} standard errors to go"
            print(f"Step {search.steps.max()}: {line}", file=sys.stderr)

        options: Any = {"most_steps": self.max_steps, "report": report if self.progress else None}
        with explained(self.reader.naming, "The log density"):
            return solve(densities, self.reader.naming, start, stacked=stacked, **options)
