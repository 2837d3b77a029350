"""What `mse` and `tune` share: operating models from posteriors, and trials of rules on them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from herring_jax import units
from herring_jax.advice import paths, replicates
from herring_jax.advice.closed_loop import StandIn
from herring_jax.advice.estimator import Assessor
from herring_jax.advice.harvest_rules import NO_FISHING, Rule
from herring_jax.advice.harvest_table import cutoff_of
from herring_jax.advice.levels import LIMIT, Level, LevelLike, upper_reference, years_within
from herring_jax.advice.operating import Covariates, Truth, with_future_covariates
from herring_jax.advice.procedure import Procedure
from herring_jax.advice.reference_points import upper_by_stock
from herring_jax.advice.replicates import Arrays
from herring_jax.advice.rules import CUTOFF_SHARE
from herring_jax.advice.stress import Stress
from herring_jax.api.selection import Member
from herring_jax.assessment.ensembles import WEIGHTED, ensembles_of
from herring_jax.assessment.same_equations import model_for_job
from herring_jax.assessment.solve import Task
from herring_jax.data.stock import Floats
from herring_jax.errors import InputError
from herring_jax.execution.batching import in_threads
from herring_jax.execution.executor import Job, check_placement, run_jobs
from herring_jax.execution.progress import track
from herring_jax.model.problem import Problem
from herring_jax.model.spec import Model

TESTING, TUNING, CONFIRMING = 1, 3, 4
"""Streams of random numbers. The last two also take different halves of the posterior's draws."""
_ORDER_STREAM = 2


class Candidate(NamedTuple):
    """A rule on trial. One that is no procedure's is assessed by the model `assumed`, or else by
    that of each replicate's own draw."""

    rule: Rule
    procedure: Procedure | None = None
    assumed: Model | None = None


@dataclass(frozen=True, eq=False)
class Operating:
    """One posterior's part of an operating model."""

    name: str
    member: Member
    truth: Truth
    upper: Level

    @cached_property
    def cutoff_t(self) -> float:
        """Today's."""
        return cutoff_of(self.member.assessment, self.member.posterior.options)[0]

    @cached_property
    def levels_t(self) -> dict[str, Floats]:
        """The reference points of each replicate."""
        start, stock = self.truth.start, self.truth.task.stock
        past = stock, start.spawning_biomass_t, start.unfished_t, self.cutoff_t
        levels = {"limit_t": LIMIT, "upper_reference_t": self.upper}
        return {n: each.by_draw(*past)[: len(self.truth.numbers)] for n, each in levels.items()}  # type: ignore[arg-type]

    def cutoff_for(self, is_procedure: bool) -> tuple[float, float]:
        """In tonnes, or as a share of each year's estimate of SB0, as `assess` would set it."""
        stock, given = self.truth.task.stock, self.member.posterior.options.cutoff_t
        is_estimated = is_procedure and stock.name not in given and stock.cutoff_t is None
        return (0.0, CUTOFF_SHARE) if is_estimated else (self.cutoff_t, 0.0)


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

    def operating(self, count: int, stream: int = TESTING) -> list[Operating]:
        """Each posterior's part, with `count` replicates in each operating model."""
        uppers = upper_by_stock(self.upper, [each.assessment.stock.name for each in self.members])
        found = []
        for name, member, numbers in _share_out(self.members, self.weights, count):
            task, points = self._draws[member.assessment]
            random = paths.random_numbers(self.seed, task.stock.name, _ORDER_STREAM)
            order = random.permutation(len(points))
            if stream != TESTING:
                order = np.array_split(order, 2)[stream == CONFIRMING]
            points = points[np.resize(order, max(len(numbers), paths.BLOCK))]
            settings = int(self.years), self.seed, stream, self.future == "recent"
            span = member.posterior.options.reference_years
            truth = Truth(task, points, np.array(numbers), *settings, span and list(span))
            level = upper_reference(task.stock, uppers.get(task.stock.name))
            if level.years:
                years_within(task.stock, level.years)  # Refuses them now, before the long part.
            found.append(Operating(name, member, truth, level))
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
        if self.covariates is not None:
            stocks = with_future_covariates([each.stock for each in found], self.covariates)
            for (each, (task, points)), stock in zip(list(found.items()), stocks, strict=True):
                problem = Problem.build(stock, task.model, len(task.problem.observed.is_year))
                found[each] = Task(stock, task.model, problem), points
        return found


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


class Trial(NamedTuple):
    """One candidate's replicates on one part of an operating model, under one stress."""

    part: Operating
    candidate: Candidate
    stress: Stress
    arrays: Arrays
    is_refitted: bool


def quick_trials(
    operating: Sequence[Operating],
    candidates: Sequence[Candidate],
    stresses: Sequence[Stress],
    stand_in: StandIn,
) -> list[Trial]:
    """With `stand_in` for every estimator."""
    found = []
    for part in operating:
        by_cutoff: dict[tuple[float, float], list[Candidate]] = {}
        for each in candidates:
            by_cutoff.setdefault(part.cutoff_for(each.procedure is not None), []).append(each)
        for cutoff, alike in by_cutoff.items():
            rules, own = [c.rule for c in alike], stand_in._replace(cutoff=np.array(cutoff))
            for stress in stresses:
                arrays = replicates.with_stand_in(part.truth, rules, stress, own)
                found += [
                    Trial(part, c, stress, a, False) for c, a in zip(alike, arrays, strict=True)
                ]
    return found


@dataclass(frozen=True)
class Refitting:
    """How and where trials with real refits run. `mse` describes each option."""

    resume: str | Path | None = None
    workers: int | None = None
    scheduler: Any = None
    progress: bool = False
    intervals: bool = False
    _solutions: dict[Any, list[Floats]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_placement(self.workers, self.scheduler)

    def trials(
        self,
        operating: Sequence[Operating],
        candidates: Sequence[Candidate],
        stresses: Sequence[Stress],
        title: str = "Closed loop",
    ) -> list[Trial]:
        """Every replicate of every candidate. Rules in Python run here, and are not kept."""
        assessed = [each for each in candidates if each.rule.needs_assessment]
        others = [each for each in candidates if not each.rule.needs_assessment]
        cases = [(p, c, s) for p in operating for c in assessed for s in stresses]
        pieces = [(case, inputs) for case in cases for inputs in self._inputs(*case)]
        refits = sum(len(part.truth.numbers) * part.truth.years for part, *_ in cases)
        done = self._run(pieces, f"{title} with {refits:,} assessments") if pieces else []

        found = quick_trials(operating, others, stresses, StandIn.simple(0.0, 0.0))
        for case in cases:
            own = [each for (of, _), each in zip(pieces, done, strict=True) if of is case]
            arrays = {name: np.concatenate([each[name] for each in own]) for name in own[0]}
            found.append(Trial(*case, arrays, True))
        return found

    def _inputs(self, part: Operating, candidate: Candidate, stress: Stress) -> list[dict]:
        """The arguments of `with_refits`, for each job of one trial."""
        truth, rule, procedure = part.truth, candidate.rule, candidate.procedure
        # Assessments have the run's seed, so that `assess` with that seed repeats them.
        seed, holds_spreads = int(part.member.posterior.seed), procedure is None
        if procedure is None:
            procedure = Procedure(candidate.assumed or truth.task.model, rule, name=rule.name)
        plain = replace(procedure, record=(), description="").to_dict()
        key = truth.task.stock, repr([plain["estimator"], plain.get("models")])
        if key not in self._solutions:
            first = Assessor.start(procedure, truth.task.stock, truth.years, seed, holds_spreads)
            self._solutions[key] = [each.last_converged.x for each in first.fits]
        cutoff_t, share = part.cutoff_for(candidate.procedure is not None)
        shared = {
            "procedure": {"rule": {"kind": NO_FISHING}} | plain,
            "models": [model_for_job(each, truth.task.stock) for each in procedure.models],
            "stress": [list(pair) for pair in stress.sizes.items()],
            "solutions": self._solutions[key],
            "cutoff_t": None if share else cutoff_t,
            "seed": seed,
            "holds_spreads": holds_spreads,
            "intervals": self.intervals,
        }
        count, size = len(truth.numbers), replicates.REFITTED_BLOCK
        rows = [slice(at, min(at + size, count)) for at in range(0, count, size)]
        return [shared | {"truth": truth.to_dict(each)} for each in rows]

    def _run(self, pieces: list[tuple[Any, dict]], title: str) -> list[Arrays]:
        jobs = {
            place: Job(
                f"{part.member.assessment.label} {each.rule.name}", replicates.with_refits, inputs
            )
            for place, ((part, each, _), inputs) in enumerate(pieces)
            if each.rule.function is None
        }
        workers = 0 if self.workers is None and self.scheduler is None else self.workers
        where = {"workers": workers, "scheduler": self.scheduler, "progress": self.progress}
        outcomes = run_jobs(jobs.values(), self.resume, title=title, **where)
        if failed := [outcome for outcome in outcomes if outcome.error]:
            raise ChildProcessError(
                f"{len(failed)} of {len(outcomes)} jobs failed; the first is {failed[0].job.name}: "
                + failed[0].error
                + (f" The others are kept in {self.resume}." if self.resume else "")
            )
        found = {place: outcome.result() for place, outcome in zip(jobs, outcomes, strict=True)}

        def here(place: int) -> Arrays:
            (_, candidate, _), inputs = pieces[place]
            return replicates.with_refits(**inputs, function=candidate.rule.function)

        own = [place for place in range(len(pieces)) if place not in jobs]
        with track("Rules in Python", len(own), show=self.progress and bool(own)) as advance:
            for place, result in zip(own, in_threads(here, own), strict=True):
                found[place] = result
                advance(pieces[place][0][1].rule.name)
        return [found[place] for place in range(len(pieces))]
