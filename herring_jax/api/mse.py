"""`mse`: closed-loop tests of rules and procedures, on operating models from saved posteriors."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from herring_jax import units
from herring_jax.advice.closed_loop import StandIn
from herring_jax.advice.harvest_rules import NO_FISHING, Rules, load_rules
from herring_jax.advice.levels import LevelLike
from herring_jax.advice.objectives import next_catches
from herring_jax.advice.operating import Covariates
from herring_jax.advice.procedure import Procedure, ProcedureLike, load_procedure
from herring_jax.advice.stress import Stresses, read_stresses
from herring_jax.advice.trials import Candidate, Refitting, quick_trials
from herring_jax.api.closed_loop_result import ClosedLoop
from herring_jax.api.operating_models import Design
from herring_jax.api.posterior_result import Posterior
from herring_jax.api.selection import members_of
from herring_jax.errors import InputError
from herring_jax.model.library import ModelLike, load_model

Posteriors = Posterior | str | os.PathLike[str] | Iterable[Posterior | str | os.PathLike[str]]

_FORECAST_SD = units.Measure("0 to 3, on the log scale", (0, 3))


def mse(
    posteriors: Posteriors,
    rules: Rules | None = None,
    *,
    procedures: ProcedureLike | Iterable[ProcedureLike] | None = None,
    replicates: int = 100,
    years: int = 15,
    stocks: Iterable[str] | None = None,
    models: Iterable[str] | None = None,
    weights: Mapping[str, float] | None = None,
    estimation_model: ModelLike | None = None,
    quick: bool = False,
    forecast_sd: float = 0.3,
    forecast_correlation: float = 0.4,
    future: Literal["recent", "average"] = "recent",
    upper: LevelLike | Mapping[str, LevelLike] | None = None,
    stress: Stresses | None = None,
    covariates: Covariates | None = None,
    intervals: bool = False,
    seed: int | None = None,
    resume: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> ClosedLoop:
    """Test harvest rules and procedures by simulation, with a new assessment in every year.

    Args:
        posteriors: One or several, or their run folders. Each stock and model is an operating
            model. The members of an ensemble, or models with `weights`, together make one.
        rules: A TOML file, or a mapping from names to tables or to functions that turn a `Status`
            into tonnes. With no `procedures`, the default is the cutoff rule at 20% and hockey
            sticks at 10% and 20%. No fishing is always tested too.
        procedures: One or several names, files or `Procedure`s, each with its own estimator.
        replicates: Each has one posterior draw. All rules get the same random numbers.
        years: The length of each replicate.
        stocks: Only these.
        models: Only these operating models, by name.
        weights: By model name. Replicates are shared out by weight, as one operating model.
        estimation_model: The model to refit for `rules`. By default, that of each replicate's draw.
        quick: No refits. The forecast is the expected run with lognormal error; SB0 is known.
        forecast_sd: Of that error, on the log scale.
        forecast_correlation: Of that error, from one year to the next.
        future: Weights and M are the means of `recent` years, or the `average` of all years.
        upper: The upper stock reference, for all stocks or by stock.
        stress: Stress tests to run beside the plain one: `"all"`, or any of `"q-drift"`,
            `"missed-survey"`, `"poor-recruitment"`, `"higher-m"` and `"over-quota"`. A size may
            follow, as in `"higher-m=0.3"`, and `+` joins stresses into one test.
        covariates: A table or file with `year, name, value`, for the years after the data.
        intervals: Also record a single model's interval for the true run, which is slower.
        seed: By default, the first posterior's.
        resume: A folder that keeps finished replicates, so that a rerun does only the rest.
        workers: Local processes. By default, threads of this process use every core.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`.
        progress: Report on stderr.

    Returns:
        A `ClosedLoop`, whose `table` scores each rule by the objectives.
    """
    replicates = units.REPLICATES.read(replicates, "The number of replicates")
    sd = _FORECAST_SD.read(forecast_sd, "The forecast SD")
    correlation = units.CORRELATION.read(forecast_correlation, "The forecast correlation")
    if quick and (estimation_model is not None or intervals):
        raise InputError(
            "Quick mode refits no estimation model, and so has no intervals. Leave out one option."
        )
    refitting = Refitting(resume, workers, scheduler, progress, bool(intervals))
    candidates, stresses = _candidates(rules, procedures, estimation_model), read_stresses(stress)
    members = members_of(posteriors, stocks, models)
    design = Design(members, years, weights, future, upper, covariates, seed)
    operating = design.operating(replicates)
    known = next_catches(operating, candidates)  # Also tries each rule before the long part.

    error = [sd, correlation] if quick else None
    if error:
        trials = quick_trials(operating, candidates, stresses, StandIn.simple(sd, correlation))
    else:
        trials = refitting.trials(operating, candidates, stresses)
    result = ClosedLoop._of(trials, candidates, known, design.settings(replicates), error)
    result._warn()
    return result


def _candidates(rules: Rules | None, procedures: Any, estimator: Any) -> list[Candidate]:
    """The rules, with no fishing among them, and then the procedures."""
    if isinstance(procedures, str | os.PathLike | Procedure):
        procedures = [procedures]
    tested = [load_procedure(each) for each in procedures or ()]
    if tested and rules is None:
        if estimator is not None:
            raise InputError(
                "A procedure has its own estimator, and the estimation model is only for a file of "
                "rules. Leave it out, or name it in the procedure's file."
            )
        rules = {NO_FISHING: {}}
    assumed = None if estimator is None else load_model(estimator)
    found = [Candidate(rule, None, assumed) for rule in load_rules(rules)]
    found += [Candidate(each.rule, each) for each in tested]
    names = [each.rule.name for each in found]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two rules or procedures are called {repeated[0]}. Rename or remove one.")
    return found
