"""`run_experiment`: scenarios × replicates × models."""

from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from herring_jax import notices, units
from herring_jax.api.experiment_result import Experiment
from herring_jax.assessment.fit_tasks import assess
from herring_jax.assessment.same_equations import model_for_job
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.data.load import load
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.execution.compiler import unchanging_code
from herring_jax.execution.executor import Job, check_count, check_placement, run_jobs
from herring_jax.execution.progress import track
from herring_jax.files.folder import check_writable
from herring_jax.model.library import ModelLike, load_model, load_models
from herring_jax.model.spec import Model
from herring_jax.simulation.basis import BLOCK, Basis
from herring_jax.simulation.estimation import QUANTITIES, fit_replicates
from herring_jax.simulation.scenario import NAMED_SCENARIOS, Scenario, ScenarioLike, load_scenarios

REPORT_MODELS = ("nasm-1", "nasm-2", "nasm-3", "nasm-4", "easm-1", "easm-2")
REPORT_LAST_YEAR = 2003

_MOST_YEARS = 500


def run_experiment(
    data: Any = None,
    *,
    stock: str | None = None,
    scenarios: ScenarioLike | Iterable[ScenarioLike] = NAMED_SCENARIOS,
    models: ModelLike | Iterable[ModelLike] = REPORT_MODELS,
    replicates: int = 50,
    last_year: int | None = None,
    basis_model: ModelLike = "easm-2",
    seed: int = 0,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Experiment:
    """Simulate data from a known stock, fit each model to them, and measure the errors.

    Fits that fail are listed in the result, with a `ConvergenceWarning`.

    Args:
        data: What `load` returns, or anything that it reads. Default: `bc1991`.
        stock: The stock whose fitted fisheries and recruitment are simulated. Default: the first.
        scenarios: Numbers of Fu et al.'s (2004) scenarios, TOML files, or dictionaries.
        models: The models to compare.
        replicates: Data sets for each scenario.
        last_year: The last simulated year. Default: 2003, or the data's last year if later.
        basis_model: The EASM that is fitted to the real stock.
        seed: Of the simulated data.
        out: A folder for the results. Finished fits are kept there, and are not done again.
        workers: Local processes; by default one for each core. 0 works in this process.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to use instead.
        progress: Report on stderr.

    Returns:
        Each fit's errors, and the models' ranking in each scenario.
    """
    units.Count(1, 2**32 - 1).read(replicates, "replicates")
    units.SEED.read(seed, "seed")
    check_placement(workers, scheduler)
    chosen, estimators = load_scenarios(scenarios), load_models(models)
    sizes = f"{replicates:,} replicates × {len(chosen)} scenarios × {len(estimators)} models"
    check_count(int(replicates) * len(chosen) * len(estimators), sizes)
    real = load(data, stocks=stock, last_year=last_year)[0]
    if out is not None:
        check_writable(out)
    last_year = last_year or max(REPORT_LAST_YEAR, int(real.years[-1]))
    basis = _fit_basis(real, load_model(basis_model), last_year, progress)

    jobs = _jobs(basis, chosen, estimators, int(replicates), int(seed))
    outcomes = run_jobs(
        jobs.values(),
        None if out is None else Path(out, "jobs"),
        workers=workers,
        scheduler=scheduler,
        title=f"Making {len(chosen) * len(estimators) * replicates:,} fits in {len(jobs)} jobs",
        progress=progress,
    )
    fits = _no_fits(basis, chosen, estimators, replicates)
    for (scenario, model, first), outcome in zip(jobs, outcomes, strict=True):
        if outcome.error:
            fits["failure"].values[scenario, model, first : first + BLOCK] = outcome.error
            continue
        for replicate, result in enumerate(outcome.result(), first):
            for name, value in result.items():
                fits[name].values[scenario, model, replicate] = value

    experiment = Experiment(fits, basis, tuple(chosen), tuple(estimators), int(seed))
    if out is not None:
        experiment.save(out)
    if not experiment.converged:
        notices.warn(experiment._failure_note())
    return experiment


def _fit_basis(stock: Stock, model: Model, last_year: int, progress: bool) -> Basis:
    n_years = int(last_year - stock.years[0] + 1)
    if n_years > _MOST_YEARS:
        raise InputError(
            f"The last year, {last_year}, gives {n_years} years. Simulate at most {_MOST_YEARS}."
        )
    if model.family != "easm":
        raise InputError(
            f"The basis model {model.name} is not an EASM, as the operating model is. Use one "
            "such as easm-2."
        )
    # With room for the simulated years, this fit compiles what the later ones need.
    task = Task.build(stock, model, n_years)
    with track(f"Fitting {model.name} to {stock.name}, as the basis", 1, show=progress) as advance:
        fitted = assess(task, solve_task(task))
        advance()
    if not fitted.converged:
        raise InputError(
            f"{fitted.label} does not converge, so it cannot be the basis of a simulation. "
            "`herring assess` says why. Choose another stock or basis model."
        )
    return Basis.of(fitted, last_year)


@unchanging_code()
def _jobs(
    basis: Basis, scenarios: Sequence[Scenario], models: Sequence[Model], replicates: int, seed: int
) -> dict[tuple[int, int, int], Job]:
    """By the places of scenario, model and first replicate. A model that cannot fit is refused."""
    examples = [_example(basis, scenario, seed) for scenario in scenarios]
    structures = [Task.build(examples[0], model).problem.structure for model in models]
    # Models of different structure go first, so that two workers do not compile the same one.
    order = sorted(range(len(models)), key=lambda m: structures[:m].count(structures[m]))

    shared = {"basis": basis.to_dict(), "seed": seed}
    scenario_tables = [scenario.to_dict() for scenario in scenarios]
    model_tables = [[model_for_job(model, each) for model in models] for each in examples]
    jobs = {}
    for first, s, m in product(range(0, replicates, BLOCK), range(len(scenarios)), order):
        block = {"first": first + 1, "last": min(first + BLOCK, replicates)}
        name = f"scenario {scenarios[s].name}, {models[m].name}, to replicate {block['last']}"
        inputs = shared | block | {"scenario": scenario_tables[s], "model": model_tables[s][m]}
        jobs[s, m, first] = Job(name, fit_replicates, inputs)
    return jobs


def _example(basis: Basis, scenario: Scenario, seed: int) -> Stock:
    """The first replicate's data, if the scenario gives any."""
    stock, truth = next(basis.simulate(scenario, seed, range(1, 2)))
    if not (alive := truth["spawning_biomass_t"] > 1e-3).all():
        raise InputError(
            f"In scenario {scenario.name} no spawners are left in {basis.years[alive.argmin()]}. "
            "Lower its mortality or fishing, or raise its recruitment, availability or maturity."
        )
    return stock


def _no_fits(
    basis: Basis, scenarios: Sequence[Scenario], models: Sequence[Model], replicates: int
) -> xr.Dataset:
    labels: dict[str, Any] = {
        "scenario": [scenario.name for scenario in scenarios],
        "model": [model.name for model in models],
        "replicate": np.arange(1, replicates + 1),
        "quantity": list(QUANTITIES),
        "year": basis.years,
    }
    dims, shape = tuple(labels), tuple(map(len, labels.values()))
    variables = {
        "bias": (dims, np.full(shape, np.nan)),
        "max_gradient": (dims[:3], np.full(shape[:3], np.nan)),
        "failure": (dims[:3], np.full(shape[:3], "", object)),
    }
    return xr.Dataset(variables, labels)
