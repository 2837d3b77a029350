"""`tune`: the rule with the largest mean catch that meets the objectives, and its test."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from herring_jax import units
from herring_jax.advice import objectives, tuning
from herring_jax.advice.harvest_rules import NO_FISHING, Rule
from herring_jax.advice.levels import LevelLike
from herring_jax.advice.objectives import OBJECTIVES, Aims, next_catches, paths_of
from herring_jax.advice.operating import Covariates
from herring_jax.advice.procedure import Procedure, ProcedureLike, load_procedure
from herring_jax.advice.stress import Stress
from herring_jax.advice.trials import Candidate, Refitting, Trial
from herring_jax.advice.tuning import AAV, CATCH, RATE, Sample, Search, Shape
from herring_jax.api.mse import Posteriors
from herring_jax.api.operating_models import CONFIRMING, TUNING, Design
from herring_jax.api.selection import members_of
from herring_jax.api.tuning_result import RIVAL, TUNED, Tuning
from herring_jax.data.stock import Floats
from herring_jax.errors import InputError
from herring_jax.execution.progress import track

_DFO = "dfo-2024"
_ROUNDS = 3
_SLACK = 0.01
"""A rule that meets every objective by more than this gives up catch, and is adjusted again."""
_ANY_AAV = 100.0
_UNSTRESSED = [Stress({})]
_CLOSED = Candidate(Rule(NO_FISHING, {"kind": NO_FISHING}))
_AAV = units.Measure("a share above 0: 0.25 for 25%", (0, 2), is_open=True)


def tune(
    posteriors: Posteriors,
    procedure: ProcedureLike | None = None,
    *,
    p_above_limit: float = objectives.LEAST_ABOVE_LIMIT,
    p_above_upper: float | None = None,
    aav: float | None = objectives.MOST_AAV,
    replicates: int = 500,
    years: int = 15,
    stock: str | None = None,
    models: Iterable[str] | None = None,
    weights: Mapping[str, float] | None = None,
    future: Literal["recent", "average"] = "recent",
    upper: LevelLike | Mapping[str, LevelLike] | None = None,
    covariates: Covariates | None = None,
    seed: int | None = None,
    resume: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Tuning:
    """Find the rule with the largest mean catch that meets the objectives, for one stock.

    A gradient search finds it, real refits adjust it, and real refits on fresh draws then score it.

    Args:
        posteriors: One or several, or their run folders. Their models make one operating model:
            by an ensemble's weights, by `weights`, or else in equal shares.
        procedure: The start, whose estimator and kind of rule are kept. The tuned rule never closes
            at a lower level, or has a higher cap. By default DFO's hockey stick, on `siscah` for
            operating models of that family and otherwise on the first operating model.
        p_above_limit: The least share of years with spawning biomass at or above 0.3 SB0.
        p_above_upper: The least share at or above the upper stock reference. None only reports it.
        aav: The largest average annual variability of catch, as a share. None only reports it.
        replicates: In the final test. Each adjustment has two fifths as many.
        years: The length of each replicate.
        stock: Needed only if the posteriors have several.
        models: Only these operating models, by name.
        weights: By model name.
        future: Weights and M are the means of `recent` years, or the `average` of all years.
        upper: The upper stock reference.
        covariates: A table or file with `year, name, value`, for the years after the data.
        seed: By default, the first posterior's.
        resume: A folder that keeps finished replicates, so that a rerun does only the rest.
        workers: Local processes. By default, threads of this process use every core.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`.
        progress: Report on stderr.

    Returns:
        A `Tuning`, with the `procedure`, its `frontier`, and the `table` of its final test.
    """
    wanted = Aims(
        units.CHANCE.read(p_above_limit, "The aim for P(SB ≥ limit)"),
        None
        if p_above_upper is None
        else units.CHANCE.read(p_above_upper, "The aim for P(SB ≥ upper)"),
        None if aav is None else _AAV.read(aav, "The aim for AAV"),
    )
    replicates = units.Count(10, units.REPLICATES.most).read(replicates, "The number of replicates")
    units.Count(2, units.YEARS_AHEAD.most).read(years, "The number of years")
    refitting = Refitting(resume, workers, scheduler, progress)
    members = members_of(posteriors, stock, models)
    if len(stocks := dict.fromkeys(each.assessment.stock.name for each in members)) > 1:
        raise InputError(f"A rule is tuned for one stock. Name one of {', '.join(stocks)}.")
    design = Design(members, years, weights, future, upper, covariates, seed)
    if len({part.name for part in design.operating(replicates)}) > 1:
        design = replace(design, weights={each.assessment.model.name: 1.0 for each in members})
    start = _start(procedure, members[0].assessment.model)

    tuner = _Tuner(design, start, refitting, replicates)
    rules = tuner.rules(wanted)
    candidates = [_CLOSED, *(tuner.candidate(rule) for rule in rules)]
    fresh = design.operating(replicates, CONFIRMING)
    trials = refitting.trials(fresh, candidates, _UNSTRESSED, "Final test, on fresh draws,")
    settings = design.settings(replicates) | {
        "aims": {name: aim for name, aim in wanted._asdict().items() if aim is not None},
        "start": replace(start, record=()).to_dict(),
        "notes": tuner.notes,
    }
    result = Tuning._of(trials, candidates, next_catches(fresh, candidates), settings)
    result = replace(result, frontier=tuner.frontier(wanted))
    result._warn()
    return result


def _start(given: ProcedureLike | None, model: Any) -> Procedure:
    start = load_procedure(_DFO if given is None else given)
    if given is None and model.family != start.models[0].family:
        start = Procedure(model, start.rule, name="hockey-stick")
    if "rate" not in start.rule.table:
        raise InputError(
            f"The rule of {start.name} has no harvest rate to tune. Start from one of the kinds "
            "hockey-stick, cutoff or minimum-escapement, or test this one with `herring mse`."
        )
    return start


@dataclass(eq=False)
class _Tuner:
    """The steps before the final test. They see only the first half of the posterior's draws."""

    design: Design
    start: Procedure
    refitting: Refitting
    replicates: int
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._few = self.design.operating(
            max(2 * self.replicates // 5, min(self.replicates, 50)), TUNING
        )
        self._many = self.design.operating(max(4 * self.replicates, 200), TUNING)
        self._unfished = _scored(self.refitting.trials(self._many, [_CLOSED], _UNSTRESSED))

        pilot = self._refitted(self.start.rule, "Measuring the estimator's errors")
        true_t: Any = [part.start.unfished_t[: len(part.numbers)] for part in self._few]
        cutoff = np.array(self._few[0].cutoff_for(is_procedure=True))
        stand_in = tuning.measured_stand_in([each.arrays for each in pilot], true_t)
        if not np.isfinite(stand_in.first_t).all():
            raise InputError(
                f"The estimator of {self.start.name} does not converge on the real data, so no "
                "rule can be tuned on it. Start from a procedure with another."
            )
        unfished_t = float(stand_in.first_t[1])
        self._shape = Shape(self.start.rule, unfished_t, float(cutoff @ [1, unfished_t]))
        self._paired = Sample(self._few, stand_in._replace(cutoff=cutoff), self._shape)
        self._sample = replace(self._paired, parts=self._many)
        self._numbers = self._shape.first
        self._correction, scores = self._measured(self._numbers, pilot)
        # A rule that only just met an objective would fail half of all final tests.
        errors = scores[[f"{name}_se" for name in OBJECTIVES[:CATCH]]].to_numpy(float)
        self._errors = errors * np.sqrt(scores["replicates"] / self.replicates)

    def candidate(self, rule: Rule) -> Candidate:
        procedure = replace(self.start.with_rule(rule), name=rule.name)
        return Candidate(procedure.rule, procedure)

    def rules(self, wanted: Aims) -> list[Rule]:
        """The start at its best rate, if there is one, and then the tuned rule."""
        aims = Aims(wanted.p_above_limit, wanted.p_above_upper or 0.0, wanted.aav or _ANY_AAV)
        for name, level in {"p_above_limit": "limit", "p_above_upper": "upper reference"}.items():
            if self._unfished[name] < getattr(aims, name):
                self.notes.append(
                    f"No rule can keep spawners at or above the {level} in "
                    f"{getattr(aims, name):.0%} of years. With no fishing they are there in "
                    f"{self._unfished[name]:.1%}."
                )
                aims = aims._replace(**{name: 0.0})
        closed = replace(_CLOSED.rule, name=TUNED)
        if not aims.p_above_limit:
            return [closed]

        rival = self._adjusted(aims, RIVAL)
        if rival is None and aims.aav < _ANY_AAV:
            self.notes.append(
                f"With its rate alone tuned, {self.start.name} cannot keep AAV under "
                f"{aims.aav:.0%}. `{RIVAL}` has the largest rate that meets the other objectives."
            )
        shown = rival or self._adjusted(aims._replace(aav=_ANY_AAV), RIVAL)
        tuned, asked = self._adjusted(aims, TUNED), aims.aav
        while tuned is None and aims.aav < 2:
            aims = aims._replace(aav=1.25 * aims.aav)
            tuned = self._adjusted(aims, TUNED)
        if tuned and aims.aav > asked:
            self.notes.append(
                f"No rule of this kind was found that fishes with AAV under {asked:.0%}. The "
                f"tuned one aims at {aims.aav:.0%}. No fishing has an AAV of 0."
            )
        found = [each for each in (tuned, rival) if each]
        if not found:
            self.notes.append(
                "No rule that fishes was found to meet the objectives. With no fishing, spawners "
                f"are at or above the limit in {self._unfished['p_above_limit']:.1%} of years."
            )
            return [closed]
        self._numbers, self._correction = max(found, key=lambda each: self._catch_t(*each))
        others = [self._shape.rule(shown[0], RIVAL)] if shown else []
        return [*others, self._shape.rule(self._numbers, TUNED)]

    def frontier(self, wanted: Aims) -> pd.DataFrame:
        """The best rule for other aims, scored by the corrected stand-in on the fresh draws."""
        aims = Aims(wanted.p_above_limit, wanted.p_above_upper or 0.0, wanted.aav or _ANY_AAV)
        safest, shape = self._unfished["p_above_limit"], self._shape
        chances = np.arange(np.floor(20 * safest - 0.2), 0, -1)[:7] / 20
        asked = [("risk", each, aims._replace(p_above_limit=each)) for each in chances]
        asked += [
            ("variability", each, aims._replace(aav=each))
            for each in (0.1, 0.15, 0.2, 0.25, 0.35, 0.5)
        ]
        points = []
        with track("Tracing the frontier", len(asked), show=self.refitting.progress) as advance:
            for name, aim, own in asked:
                search = Search(self._sample, self._correction, own)
                numbers = search.best([self._numbers])
                points.append(
                    (name, aim, search.best(search.starts()) if numbers is None else numbers)
                )
                advance(name)
        rates = np.linspace(0.025, 0.3, 12)
        points += [(RIVAL, np.nan, np.append(rate, shape.first[RATE + 1 :])) for rate in rates]

        parts = self.design.operating(max(4 * self.replicates, 200), CONFIRMING)
        judge, rows = Search(replace(self._sample, parts=parts), self._correction, aims), []
        for name, aim, numbers in points:
            if numbers is not None:
                scores = dict(zip(OBJECTIVES, judge.scores(numbers), strict=True))
                labels = {"stock": parts[0].stock.name, "frontier": name, "aim": aim}
                rows.append(labels | scores | shape.rule(numbers, name).table)
        return pd.DataFrame(rows).assign(assessment="stand-in, corrected by refits")

    def _adjusted(self, aims: Aims, name: str) -> tuple[Floats, Floats] | None:
        """A rule's numbers and their correction, searched for again until real refits agree."""
        room = (self._unfished[OBJECTIVES[:AAV]].to_numpy(float) - aims[:AAV]) / 2
        margins = np.minimum(self._errors, [*room, aims.aav / 10]) * (np.array(aims) > 0)
        aims = Aims(*(aims + margins * [1, 1, -1]))
        search, numbers, tried = Search(self._sample, self._correction, aims), None, []
        for _ in range(_ROUNDS):
            if name == RIVAL:
                numbers = search.best_rate()
            else:
                numbers = search.best(search.starts() if numbers is None else [numbers])
            if numbers is None:
                break
            trials = self._refitted(self._shape.rule(numbers, name), f"Adjusting `{name}`")
            search = search._replace(correction=self._measured(numbers, trials)[0])
            # Half the margin may be spent on what the refits show.
            spare = (search.margins(numbers) + margins / 2).min()
            merit = min(spare, 0.0), search.scores(numbers)[CATCH]
            tried.append((merit, (numbers, search.correction)))
            if spare >= 0 and search.margins(numbers).min() < _SLACK:
                break
        return max(tried, key=itemgetter(0))[1] if tried else None

    def _catch_t(self, numbers: Floats, correction: Floats) -> float:
        return float((correction @ self._sample.scores(numbers)[0])[CATCH])

    def _refitted(self, rule: Rule, title: str) -> list[Trial]:
        return self.refitting.trials(self._few, [self.candidate(rule)], _UNSTRESSED, title)

    def _measured(self, numbers: Floats, trials: Sequence[Trial]) -> tuple[Floats, Any]:
        """The stand-in's correction near one rule, and that rule's scores with real refits."""
        real, simulated = _scored(trials), self._paired.scores(numbers)[0]
        scores = real[OBJECTIVES].to_numpy(float)
        return tuning.correction(scores, simulated, self._shape.unfished_t), real


def _scored(trials: Sequence[Trial]) -> Any:
    """The row of the decision table for one rule."""
    return objectives.score(paths_of(trials), trials[0].truth.years).iloc[0]
