"""From saved posteriors to the operating models on which `mse` and `tune` try rules."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from herring_jax import units
from herring_jax.advice import paths
from herring_jax.advice.equilibrium import failed_sb0
from herring_jax.advice.harvest_table import cutoff_of
from herring_jax.advice.levels import LevelLike, upper_reference, years_within
from herring_jax.advice.operating import Covariates, Truth, with_future_covariates
from herring_jax.advice.reference_points import upper_by_stock
from herring_jax.api.selection import Member
from herring_jax.assessment.ensembles import WEIGHTED, ensembles_of
from herring_jax.assessment.solve import Task
from herring_jax.data.plausibility import doubt_about_parts
from herring_jax.data.stock import PARTS, SPAWN_SURVEYS, Floats, Stock
from herring_jax.errors import InputError
from herring_jax.model.parts import surveys_of

TESTING, TUNING, CONFIRMING = 1, 3, 4
"""Streams of random numbers. The last two also take different halves of the posterior's draws."""
_ORDER_STREAM = 2


@dataclass(frozen=True)
class Design:
    """The options that say what the true stocks are. `mse` describes each."""

    members: Sequence[Member]
    years: int
    weights: Mapping[str, float] | None
    future: str
    upper: LevelLike | Mapping[str, LevelLike] | None
    covariates: Covariates | None
    given_seed: int | None

    def __post_init__(self) -> None:
        units.YEARS_AHEAD.read(self.years, "The number of years")
        units.one_of(self.future, ("recent", "average"), "The future")
        if self.given_seed is not None:
            units.SEED.read(self.given_seed, "The seed")

    @property
    def seed(self) -> int:
        return int(self.members[0].posterior.seed if self.given_seed is None else self.given_seed)

    def operating(self, count: int, stream: int = TESTING) -> list[Truth]:
        """Each posterior's part, with `count` replicates in each operating model."""
        uppers = upper_by_stock(self.upper, [each.assessment.stock.name for each in self.members])
        found = []
        for name, (posterior, assessment), numbers in _share_out(self.members, self.weights, count):
            task, points = self._draws[assessment]
            stock, options = task.stock, posterior.options
            random = paths.random_numbers(self.seed, stock.name, _ORDER_STREAM)
            order = random.permutation(len(points))
            if stream != TESTING:  # By chain, since neighbouring draws are alike.
                order = order[(order >= len(order) // 2) == (stream == CONFIRMING)]
            upper = upper_reference(stock, uppers.get(stock.name))
            if upper.years:
                years_within(stock, upper.years)  # Refuses them now, before the long part.
            # Next year's catch is the median over a whole block of draws.
            rows = np.resize(order, max(len(numbers), -(-paths.BLOCK * len(numbers) // count)))
            truth = Truth(
                task,
                points[rows],
                np.array(numbers),
                years=int(self.years),
                seed=self.seed,
                stream=stream,
                is_recent=self.future == "recent",
                reference_years=options.reference_years and list(options.reference_years),
                name=name,
                converged=assessment.converged,
                assessment_seed=int(posterior.seed),
                upper=upper,
                cutoff_t=cutoff_of(assessment, options)[0],
                is_cutoff_given=stock.name in options.cutoff_t or stock.cutoff_t is not None,
            )
            failure = failed_sb0(truth.start.reference, truth.start.unfished_t)
            if failure:
                raise InputError(f"{assessment.label}: {failure}")
            found.append(truth)
        return found

    def settings(self, count: int) -> dict[str, Any]:
        """For the record of a run."""
        stocks = {task.stock.name: task.stock for task, _ in self._draws.values()}
        ahead = {
            name: each.to_dict()["covariates_ahead"]
            for name, each in stocks.items()
            if each.covariates_ahead
        }
        return {
            "replicates": count,
            "years": int(self.years),
            "seed": self.seed,
            "data": sorted({member.assessment.stock.source for member in self.members}),
            "future": self.future,
            "cutoff_t": {
                name: float(tonnes)
                for each in self.members
                for name, tonnes in each.posterior.options.cutoff_t.items()
            },
            "weights": self.weights and {name: float(w) for name, w in self.weights.items()},
        } | ({"future_covariates": ahead} if ahead else {})

    @cached_property
    def _draws(self) -> dict[Any, tuple[Task, Floats]]:
        found = {each.assessment: each.posterior._points(each.assessment) for each in self.members}
        stocks = [_as_the_model_reads_it(task) for task, _ in found.values()]
        if self.covariates is not None:
            stocks = with_future_covariates(stocks, self.covariates)
        for (each, (task, points)), stock in zip(list(found.items()), stocks, strict=True):
            if stock is not task.stock:
                problem = task.problem.with_data(stock, task.model)
                found[each] = Task(stock, task.model, problem), points
        return found


def _as_the_model_reads_it(task: Task) -> Stock:
    """What is true of the spawn surveys in an operating model is true for every estimator too."""
    surface, dive = (surveys_of(task.model)[name].part_of for name in SPAWN_SURVEYS)
    if not (surface and surface == dive and doubt_about_parts(task.stock)):
        return task.stock
    return replace(task.stock, surface_and_dive=PARTS)


def _share_out(
    members: Sequence[Member], weights: Mapping[str, float] | None, count: int
) -> Iterable[tuple[str, Member, range]]:
    """The name of each posterior's operating model, and the numbers of its replicates."""
    by_assessment = {member.assessment: member for member in members}
    groups = [
        (each.name, dict(zip(each.members, each.weights, strict=True)))
        for each in ensembles_of(by_assessment)
    ]
    if weights:
        if not all(map(units.POSITIVE.allows, weights.values())):
            raise InputError(f"The weights are {dict(weights)}. Give numbers above zero.")
        groups = []
        for stock in dict.fromkeys(each.stock.name for each in by_assessment):
            own = [each for each in by_assessment if each.stock.name == stock]
            names = [each.model.name for each in own]
            if set(names) != set(weights):
                raise InputError(
                    f"The weights are for {', '.join(weights)}, and {stock} has "
                    f"{', '.join(names)}. Give a weight for each model, or choose fewer models."
                )
            if len({each.stock.years[-1] for each in own}) > 1:
                raise InputError(f"The posteriors of {stock} end in different years. Weigh others.")
            groups.append((WEIGHTED, {each: weights[each.model.name] for each in own}))
    mixed = {each for _, group in groups for each in group}
    groups += [(each.model.name, {each: 1.0}) for each in by_assessment if each not in mixed]

    for name, group in groups:
        running = np.cumsum([0, *group.values()])
        edges = np.round(count * running / running[-1]).astype(int).tolist()
        for each, first, last in zip(group, edges, edges[1:], strict=False):
            if first == last:
                raise InputError(
                    f"With {count} replicates, {each.label} would get none. Ask for more, or raise "
                    "its weight."
                )
            yield name, by_assessment[each], range(first, last)
