"""Trials of rules on operating models, in quick mode or as jobs with real refits."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from herring_jax.advice import replicates
from herring_jax.advice.closed_loop import StandIn
from herring_jax.advice.estimator import Assessor
from herring_jax.advice.harvest_rules import NO_FISHING, Rule
from herring_jax.advice.operating import Truth
from herring_jax.advice.procedure import Procedure
from herring_jax.advice.replicates import Arrays
from herring_jax.advice.stress import Stress
from herring_jax.assessment.same_equations import model_for_job
from herring_jax.data.stock import Floats
from herring_jax.execution.executor import Job, check_placement, run_jobs
from herring_jax.execution.parallel_work import in_threads
from herring_jax.execution.progress import track
from herring_jax.model.spec import Model


class Candidate(NamedTuple):
    """A rule on trial. One that is no procedure's is assessed by the model `assumed`, or else by
    that of each replicate's own draw."""

    rule: Rule
    procedure: Procedure | None = None
    assumed: Model | None = None


class Trial(NamedTuple):
    """One candidate's replicates on one part of an operating model, under one stress."""

    truth: Truth
    candidate: Candidate
    stress: Stress
    arrays: Arrays
    is_refitted: bool

    @property
    def key(self) -> tuple[str, str, str, str]:
        """The names of its stock, operating model, rule and stress."""
        return self.truth.stock.name, self.truth.name, self.candidate.rule.name, self.stress.name


def quick_trials(
    operating: Sequence[Truth],
    candidates: Sequence[Candidate],
    stresses: Sequence[Stress],
    stand_in: StandIn,
) -> list[Trial]:
    """With `stand_in` for every estimator."""
    found = []
    for truth in operating:
        by_cutoff: dict[tuple[float, float], list[Candidate]] = {}
        for each in candidates:
            by_cutoff.setdefault(truth.cutoff_for(each.procedure is not None), []).append(each)
        for cutoff, alike in by_cutoff.items():
            rules, own = [c.rule for c in alike], stand_in._replace(cutoff=np.array(cutoff))
            for stress in stresses:
                arrays = replicates.with_stand_in(truth, rules, stress, own)
                found += [
                    Trial(truth, c, stress, a, False) for c, a in zip(alike, arrays, strict=True)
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
        operating: Sequence[Truth],
        candidates: Sequence[Candidate],
        stresses: Sequence[Stress],
        title: str = "Closed loop",
    ) -> list[Trial]:
        """Every replicate of every candidate. Rules in Python run here, and are not kept."""
        assessed = [each for each in candidates if each.rule.needs_assessment]
        others = [each for each in candidates if not each.rule.needs_assessment]
        cases = [(t, c, s) for t in operating for c in assessed for s in stresses]
        pieces = [(case, inputs) for case in cases for inputs in self._inputs(*case)]
        refits = sum(len(truth.numbers) * truth.years for truth, *_ in cases)
        done = self._run(pieces, f"{title} with {refits:,} assessments") if pieces else []

        found = quick_trials(operating, others, stresses, StandIn.simple(0.0, 0.0))
        for case in cases:
            own = [each for (of, _), each in zip(pieces, done, strict=True) if of is case]
            found.append(Trial(*case, replicates.joined(own), True))
        return found

    def _inputs(self, truth: Truth, candidate: Candidate, stress: Stress) -> list[dict]:
        """The arguments of `with_refits`, for each job of one trial."""
        rule, procedure = candidate.rule, candidate.procedure
        # Assessments have the run's seed, so that `assess` with that seed repeats them.
        seed, holds_spreads = truth.assessment_seed, procedure is None
        if procedure is None:
            procedure = Procedure(candidate.assumed or truth.task.model, rule, name=rule.name)
        plain = replace(procedure, record=(), description="").to_dict()
        key = truth.stock, repr([plain["estimator"], plain.get("models")])
        if key not in self._solutions:
            first = Assessor.start(procedure, truth.stock, truth.years, seed, holds_spreads)
            self._solutions[key] = [each.last_converged.x for each in first.fits]
        cutoff_t, share = truth.cutoff_for(candidate.procedure is not None)
        shared = {
            "procedure": {"rule": {"kind": NO_FISHING}} | plain,
            "models": [model_for_job(each, truth.stock) for each in procedure.models],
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
                f"{truth.stock.name} {truth.task.model.name} {each.rule.name}",
                replicates.with_refits,
                inputs,
            )
            for place, ((truth, each, _), inputs) in enumerate(pieces)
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
